"""The form of a repository's environment page."""

from typing import Any

from django import forms

from sandboxes.agents import AGENTS
from tasks.core.widgets import CODE_INPUT_ATTRS


class EnvironmentForm(forms.Form):
    setup_script = forms.CharField(
        required=False,
        widget=forms.Textarea(
            {**CODE_INPUT_ATTRS, "rows": 6, "placeholder": "npm ci", "wrap": "off"}
        ),
        help_text="Bash runs it in each new clone, and stops at the first command that fails.",
    )
    keep_exports = forms.BooleanField(
        label="Keep what the script exports or activates",
        required=False,
        help_text="Agents, terminals, hooks, services and the check get its PATH and variables.",
    )
    instructions = forms.CharField(
        required=False,
        widget=forms.Textarea({"rows": 4, "placeholder": "Run the tests before you finish."}),
        help_text="Every agent is told these, besides the repository’s CLAUDE.md or AGENTS.md.",
    )
    default_agent = forms.ChoiceField(
        required=False,
        choices=[("", "Each person’s own"), *((name, each.label) for name, each in AGENTS.items())],
    )
    image = forms.CharField(
        label="Sandbox image",
        required=False,
        widget=forms.TextInput({**CODE_INPUT_ATTRS, "placeholder": "The server’s own"}),
        help_text="Build it on Foundry’s sandbox image. Only a server administrator can change it.",
    )

    def __init__(
        self, *args: Any, editable: bool, has_images: bool, is_admin: bool, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        for name, field in self.fields.items():
            field.disabled = not editable or (name == "image" and not is_admin)
        if editable and not self.initial.get("setup_script"):
            self.initial["keep_exports"] = True
        if not has_images:
            del self.fields["image"]
