"""The form for a repository's check."""

from typing import Any

from django import forms

from tasks.checks.actions import MOST_FIXES


class CheckForm(forms.Form):
    command = forms.CharField(required=False)
    after_turns = forms.BooleanField(required=False)
    fixes = forms.IntegerField(
        required=False,
        error_messages={"invalid": f"The number of failures is from 0 to {MOST_FIXES}."},
    )
    required = forms.BooleanField(required=False)

    def clean(self) -> dict[str, Any]:
        # Emptying the command is how a person removes the check, whatever is still ticked.
        if not self.cleaned_data.get("command"):
            self.cleaned_data["required"] = False
        return self.cleaned_data
