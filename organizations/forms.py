from django import forms
from django.http import QueryDict

from organizations import networks
from organizations.actions.organizations import LONGEST_NAME
from organizations.models import Membership, Network, Organization
from organizations.remotes import without_credential
from users.forms import Form

VERBATIM = {"autocomplete": "off", "autocapitalize": "off", "spellcheck": "false"}
# "off" does not stop browsers from filling in the person's own password.
SECRET = {"autocomplete": "new-password"}


class OrganizationForm(Form):
    name = forms.CharField(max_length=LONGEST_NAME, widget=forms.TextInput({"autocomplete": "off"}))


class DeletionForm(Form):
    confirmation = forms.CharField(
        label="Type its name to confirm",
        widget=forms.TextInput(VERBATIM),
        error_messages={"required": "Type the organization’s name to delete it."},
    )


class AddressInput(forms.TextInput):
    def format_value(self, value: str | None) -> str | None:
        """A refused address comes back without the token that was inside it."""
        return without_credential(value) if value else None


class RepositoryForm(Form):
    url = forms.CharField(
        label="Address",
        help_text="An HTTPS or SSH URL. For SSH, Foundry makes a deploy key.",
        widget=AddressInput({**VERBATIM, "placeholder": "https://github.com/owner/name"}),
    )
    token = forms.CharField(
        label="Access token (optional)",
        required=False,
        help_text="Over HTTPS, to read a private repository and to push. Agents never see it.",
        widget=forms.PasswordInput(SECRET),
    )

    def __init__(self, data: QueryDict | None, *, accepts_paths: bool) -> None:
        super().__init__(data)
        if accepts_paths:
            self.fields[
                "url"
            ].help_text = "An HTTPS or SSH URL, or a folder on this server such as ~/code/app."


class NewRepositoryForm(RepositoryForm):
    network = forms.CharField(
        required=False,
        help_text="What its tasks can reach. You can change it later, on its Environment page.",
    )

    def __init__(
        self, data: QueryDict | None, *, accepts_paths: bool, organization: Organization
    ) -> None:
        super().__init__(data, accepts_paths=accepts_paths)
        self.organization, field = organization, self.fields["network"]
        self.initial["network"] = suggested = networks.suggested_network(organization)
        offered = networks.available_networks(organization) or [suggested]
        field.widget = forms.Select(choices=networks.described(offered))
        if obstacle := networks.isolation_obstacle():
            field.help_text = obstacle
        elif organization.network_ceiling != Network.OPEN:
            field.help_text = f"{field.help_text} The organization’s ceiling is {offered[0].label}."

    def clean_network(self) -> str:
        """The action checks this too, but its refusal would show under the address."""
        if typed := str(self.cleaned_data["network"]):
            networks.require_available(self.organization, networks.clean_network(typed))
        return typed


class AddressForm(RepositoryForm):
    def __init__(self, data: QueryDict | None, *, accepts_paths: bool, current: str) -> None:
        super().__init__(data, accepts_paths=accepts_paths)
        self.initial["url"] = current
        self.fields["url"].label = "New address"
        self.fields["token"].help_text = (
            "Over HTTPS. A saved token is kept while the protocol, host and port stay the same. "
            "Otherwise it is deleted, so enter one for the new server."
        )


class InvitationForm(Form):
    note = forms.CharField(
        label="For (optional)",
        required=False,
        max_length=100,
        widget=forms.TextInput({"autocomplete": "off", "placeholder": "A name, as a reminder"}),
    )
    role = forms.ChoiceField()
    days = forms.TypedChoiceField(
        label="Expires in",
        coerce=int,
        initial=7,
        choices=[(1, "1 day"), (7, "7 days"), (30, "30 days")],
    )

    def __init__(self, data: QueryDict | None, *, roles: list[Membership.Role]) -> None:
        super().__init__(data)
        self.fields["role"] = forms.ChoiceField(choices=[(role, role.label) for role in roles])
