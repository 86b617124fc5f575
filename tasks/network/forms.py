"""The form for an organization's default network and ceiling."""

from django import forms
from django.http import QueryDict

from organizations.models import Network, Organization
from organizations.networks import described, isolation_obstacle
from users.forms import Form


class NetworkLimitsForm(Form):
    # The action checks both, and its refusal names the cause.
    default = forms.CharField(
        label="Default for new repositories",
        required=False,
        help_text="If it is not set, the page that adds a repository suggests Listed, and "
        "repositories from GitHub or the API are Open.",
    )
    ceiling = forms.CharField(
        help_text="No repository gets more than this. Lowering it narrows every repository that "
        "has more, and raising it gives each its own setting back.",
    )

    def __init__(
        self, data: QueryDict | None, *, organization: Organization, editable: bool
    ) -> None:
        saved = {"default": organization.default_network, "ceiling": organization.network_ceiling}
        super().__init__(data, initial=saved)
        possible = [Network.OPEN] if isolation_obstacle() else list(Network)
        for name, unset in (("default", [("", "Not set")]), ("ceiling", [])):
            offered = [each for each in Network if each in (*possible, saved[name])]
            self.fields[name].widget = forms.Select(choices=[*unset, *described(offered)])
            self.fields[name].disabled = not editable
