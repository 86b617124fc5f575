import re

from django import forms
from django.core.exceptions import ValidationError

from organizations.forms import VERBATIM
from users.forms import Form

LONGEST_APP_NAME = 34
ACCOUNT = re.compile(
    r"(?:@|(?:https?://[^/]+|[\w-]+\.[\w.-]+)/(?:orgs/|organizations/)?)?(\w[\w-]*)(?:[/?].*)?",
    re.ASCII,
)


class AppForm(Form):
    name = forms.CharField(
        max_length=LONGEST_APP_NAME,
        help_text="It must be unique on GitHub. You can still change it there.",
        widget=forms.TextInput(VERBATIM),
    )
    owner = forms.CharField(
        label="GitHub organization that owns it (optional)",
        required=False,
        max_length=200,
        help_text="Leave this empty to create the App under your personal account.",
        widget=forms.TextInput({**VERBATIM, "placeholder": "acme"}),
    )
    public = forms.BooleanField(
        label="Let other GitHub accounts install it and connect",
        required=False,
        initial=True,
        help_text="Otherwise only its owner, or that organization’s members, can. "
        "Neither lets a stranger into Foundry.",
    )
    workflows = forms.BooleanField(
        label="Let tasks change GitHub Actions workflows",
        required=False,
        help_text="An agent could then rewrite your CI, and reach the secrets that it uses.",
    )

    def clean_owner(self) -> str:
        if not (typed := self.cleaned_data["owner"]):
            return ""
        if not (found := ACCOUNT.fullmatch(typed)):
            raise ValidationError("Enter the name in the organization’s address, such as acme.")
        return found[1]
