from typing import Any

from django import forms
from django.contrib.auth.password_validation import validate_password

from users.models import User

LONGEST_PASSWORD = 1_000


class Form(forms.Form):
    def add_error(self, field: str | None, error: Any) -> None:
        """Also focus the field, because a refused form comes back scrolled to the top."""
        super().add_error(field, error)
        if field:
            self.fields[field].widget.attrs["autofocus"] = True


class PasswordField(forms.CharField):
    autocomplete = "current-password"

    def __init__(self, **options: Any) -> None:
        widget = forms.PasswordInput({"autocomplete": self.autocomplete})
        super().__init__(widget=widget, strip=False, max_length=LONGEST_PASSWORD, **options)


class NewPasswordField(PasswordField):
    autocomplete = "new-password"
    default_validators = [validate_password]


class SignInForm(Form):
    email = forms.EmailField(
        widget=forms.EmailInput({"autocomplete": "username", "autofocus": True})
    )
    password = PasswordField()


class NameForm(Form):
    name = forms.CharField(
        max_length=100,
        help_text="Teammates see it, and your commits carry it.",
        widget=forms.TextInput({"autocomplete": "name"}),
    )


class NewAccountForm(NameForm):
    email = forms.EmailField(widget=forms.EmailInput({"autocomplete": "username"}))
    password = NewPasswordField(help_text="At least 8 characters.")


class FirstRunForm(NewAccountForm):
    password = NewPasswordField(
        label="Password (optional)",
        required=False,
        help_text="Without one, you sign in with a link from the command line.",
    )


class PasswordForm(Form):
    current_password = PasswordField()
    new_password = NewPasswordField(help_text="At least 8 characters.")

    def __init__(self, *args: Any, needs_current: bool) -> None:
        super().__init__(*args)
        if not needs_current:
            del self.fields["current_password"]


class CommitsForm(Form):
    commit_email = forms.CharField(
        label="Email address in commits",
        required=False,
        # Not of the type "email", which would refuse an address that is pasted with its name.
        widget=forms.TextInput({"inputmode": "email", "spellcheck": "false"}),
        help_text="Whoever can read the repository sees it. Empty means the one you sign in with.",
    )
    signs_commits = forms.BooleanField(
        label="Sign my commits in every repository",
        required=False,
        help_text="Otherwise they are signed only where the repository’s commit rules ask for it.",
    )

    def __init__(self, *args: Any, user: User) -> None:
        super().__init__(*args)
        self.initial = {"commit_email": user.commit_email, "signs_commits": user.signs_commits}
        self.fields["commit_email"].widget.attrs["placeholder"] = user.email
        # Save it only if the person changed it. Foundry may have set a noreply address meanwhile.
        self.fields["commit_email"].show_hidden_initial = True


class ApiTokenForm(Form):
    token_name = forms.CharField(
        label="Token name", max_length=100, widget=forms.TextInput({"placeholder": "My laptop"})
    )
    days = forms.TypedChoiceField(
        label="Expires",
        coerce=int,
        required=False,
        empty_value=None,
        initial=90,
        choices=[
            (7, "In 7 days"),
            (30, "In 30 days"),
            (90, "In 90 days"),
            (365, "In a year"),
            ("", "Never"),
        ],
    )
