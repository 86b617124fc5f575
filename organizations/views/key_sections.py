"""What the pages of an organization's keys and of a person's keys share."""

from collections.abc import Iterable
from dataclasses import dataclass

from django.core.exceptions import ValidationError
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

from organizations.key_forms import ModelKeyForm
from organizations.key_trials.report import Report
from organizations.models import Provider
from organizations.models.keys import SavedKey
from organizations.selectors import header_names


@dataclass(frozen=True)
class Section:
    provider: Provider
    saved: SavedKey | None
    on_server: bool
    form: ModelKeyForm


def sections(
    keys: Iterable[SavedKey], refused: dict[str, ModelKeyForm], on_server: Iterable[str] = ()
) -> list[Section]:
    saved = {key.provider: key for key in keys}
    return [
        Section(
            provider,
            saved.get(provider),
            provider in on_server,
            refused.get(provider)
            or ModelKeyForm(None, provider=provider, saved=saved.get(provider)),
        )
        for provider in Provider
    ]


def posted_provider(request: HttpRequest) -> Provider:
    if (name := request.POST.get("provider")) not in Provider.values:
        raise ValidationError(f"The provider is one of: {', '.join(Provider.values)}.")
    return Provider(name)


def saved_message(provider: Provider, form: ModelKeyForm, earlier: SavedKey | None) -> str:
    had = header_names(earlier) if earlier else []
    dropped = ", ".join(name for name in had if name not in form.cleaned_data["headers"])
    return f"{provider.label} key saved" + (f", without the earlier {dropped}" if dropped else "")


def show_report(request: HttpRequest, report: Report) -> HttpResponse:
    return render(request, "organizations/key_report.html", {"report": report})
