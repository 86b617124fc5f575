from django import forms
from django.http import QueryDict

from organizations.forms import SECRET, VERBATIM, AddressInput
from organizations.models import Provider, ProviderKey
from users.forms import Form


class ModelKeyForm(Form):
    key = forms.CharField(
        label="API key",
        widget=forms.PasswordInput(SECRET),
        error_messages={"required": "Enter the key. A base URL is only saved together with it."},
    )
    base_url = forms.CharField(
        label="Base URL (optional)",
        required=False,
        help_text="For a gateway or your own model server. Changing it needs the key again.",
        widget=AddressInput(VERBATIM),
    )

    def __init__(
        self, data: QueryDict | None, *, provider: str, saved: ProviderKey | None = None
    ) -> None:
        super().__init__(data, auto_id=f"{provider}_%s")
        if saved:
            self.initial["base_url"] = saved.base_url
            self.fields["key"].widget.attrs["placeholder"] = "Saved, and never shown again"
        self.fields["base_url"].widget.attrs["placeholder"] = (
            "https://api.anthropic.com"
            if provider == Provider.ANTHROPIC
            else "https://api.openai.com/v1"
        )
