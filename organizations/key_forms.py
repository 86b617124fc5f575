from django import forms
from django.http import QueryDict

from organizations.forms import SECRET, VERBATIM, AddressInput
from organizations.key_headers import clean_headers
from organizations.models import Provider
from organizations.models.keys import SavedKey
from organizations.selectors import header_names
from users.forms import Form

EXAMPLE_HEADERS = {"anthropic": "anthropic-workspace-id", "openai": "openai-project"}


class SecretLines(forms.Textarea):
    def format_value(self, value: str | None) -> None:
        """A refused form comes back without them."""


class ModelKeyForm(Form):
    key = forms.CharField(
        label="API key",
        widget=forms.PasswordInput(SECRET),
        error_messages={
            "required": "Enter the key. A base URL and headers are only saved with it."
        },
    )
    base_url = forms.CharField(
        label="Base URL (optional)",
        required=False,
        help_text="For a proxy or your own model server. Changing it needs the key again.",
        widget=AddressInput(VERBATIM),
    )
    headers = forms.CharField(
        label="Extra headers (optional)",
        required=False,
        strip=False,  # so that an error counts lines as the person sees them
        widget=SecretLines({**VERBATIM, "rows": 2, "data-secret": True}),
    )

    def __init__(
        self, data: QueryDict | None, *, provider: str, saved: SavedKey | None = None
    ) -> None:
        super().__init__(data, auto_id=f"{provider}_%s")
        headers = self.fields["headers"]
        headers.widget.attrs["placeholder"] = "Name: value"
        headers.help_text = (
            f"One on each line, such as {EXAMPLE_HEADERS[provider]}. Values are never shown again."
        )
        if saved:
            self.initial["base_url"] = saved.base_url
            self.fields["key"].widget.attrs["placeholder"] = "Saved, and never shown again"
            if names := ", ".join(header_names(saved)):
                headers.widget.attrs["placeholder"] = "Saved, and never shown again"
                headers.help_text = (
                    f"Saved: {names}. To keep them with a new key, enter them again."
                )
        self.fields["base_url"].widget.attrs["placeholder"] = (
            "https://api.anthropic.com"
            if provider == Provider.ANTHROPIC
            else "https://api.openai.com/v1"
        )

    def clean_headers(self) -> dict[str, str]:
        return clean_headers(self.cleaned_data["headers"])
