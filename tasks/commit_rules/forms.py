"""The form on a repository's page of commit rules."""

from typing import Any

from django import forms

from tasks.core.widgets import CODE_INPUT_ATTRS
from tasks.models import CommitRules
from users.forms import Form


class CommitRulesForm(Form):
    hooks = forms.BooleanField(
        label="Run the commit hooks",
        required=False,
        help_text=(
            "The repository’s own hooks run in the task’s sandbox. Push, Merge and Open pull "
            "request start with this ticked, and the command line and automatic fixes run them."
        ),
    )
    sign_off = forms.BooleanField(
        label="Add Signed-off-by",
        required=False,
        help_text="Each commit that is not pushed yet gets the line of whoever pushes.",
    )
    sign = forms.BooleanField(
        label="Sign commits",
        required=False,
        help_text="With the SSH key of whoever pushes. Their Account page shows its public half.",
    )
    co_author = forms.ChoiceField(
        label="The agent’s Co-authored-by line",
        choices=[
            (CommitRules.CoAuthor.KEEP, "Leave it as the agent wrote it"),
            (CommitRules.CoAuthor.ADD, "Put it on every commit"),
            (CommitRules.CoAuthor.NONE, "Remove it"),
        ],
    )
    branch_pattern = forms.CharField(
        label="Pattern for branch names",
        required=False,
        widget=forms.TextInput(
            {**CODE_INPUT_ATTRS, "placeholder": "{slug}", "autocapitalize": "off"}
        ),
        help_text=(
            "{slug} is words from the task’s title, {user} who starts it, and {date} the day. "
            "A random suffix follows. A name that a person chooses must keep the fixed parts."
        ),
    )
    sync_method = forms.ChoiceField(
        label="Sync",
        choices=[
            (CommitRules.SyncMethod.MERGE, "Merges the base into the task"),
            (CommitRules.SyncMethod.REBASE, "Rebases the task onto the base"),
        ],
    )

    def __init__(self, *args: Any, editable: bool, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for field in self.fields.values():
            field.disabled = not editable
