import json
import re
from datetime import datetime
from typing import Any
from uuid import UUID

from django import template
from django.core.serializers.json import DjangoJSONEncoder
from django.urls import reverse
from django.utils.html import format_html
from django.utils.safestring import SafeString

from foundry.core.templatetags.ui import duration
from foundry.inspector.actors import KINDS
from foundry.inspector.tables import Reference

register = template.Library()

TONES = {
    **dict.fromkeys(["running", "working", "starting"], "accent"),
    **dict.fromkeys(["done", "ready", "active"], "good"),
    **dict.fromkeys(["needs_input", "cancelling", "backing off"], "warning"),
    **dict.fromkeys(["failed", "unreachable"], "danger"),
}
ONE_LINE = 60


@register.filter
def cell(value: Any, name: str = "") -> SafeString:
    """Any value of a report, as HTML."""
    if value in (None, "", [], {}):
        return format_html('<span class="muted">{}</span>', "–")
    if isinstance(value, Reference):
        short = str(value.id)[:8] if isinstance(value.id, UUID) else value.id
        return format_html(
            '<a class="mono" href="{}" title="{}">{}</a>', _url(value), value.id, short
        )
    if isinstance(value, datetime):
        return format_html(
            '<time datetime="{}">{}</time>', value.isoformat(), f"{value:%Y-%m-%d %H:%M:%S}"
        )
    if isinstance(value, dict | list):
        options: dict[str, Any] = {"cls": DjangoJSONEncoder, "ensure_ascii": False}
        if len(text := json.dumps(value, **options)) > ONE_LINE:
            text = json.dumps(value, indent=2, **options)
        return format_html('<code class="json">{}</code>', text)
    if name == "status":
        return format_html('<span class="badge {}">{}</span>', TONES.get(value, ""), value)
    return format_html("{}", ("no", "yes")[value] if isinstance(value, bool) else value)


@register.filter
def standing(job: dict[str, Any]) -> SafeString:
    """A job's status as a badge, with "scheduled", "backing off" and the like told apart."""
    word = job["status"]
    if job["cancellation"] and word != "done":
        word = "cancelled" if word == "failed" else "cancelling"
    elif job["place"] == "later":
        word = "scheduled"
    elif word == "queued" and job["error"]:
        word = "backing off"
    return cell(word, "status")


@register.filter
def short_key(key: str) -> str:
    return re.sub(r"(-[0-9a-f]{4}){3}-[0-9a-f]{12}", "…", key)


@register.filter
def timing(seconds: float) -> str:
    return f"{seconds * 1000:.0f} ms" if seconds < 1 else duration(seconds)


@register.simple_tag
def actor_kinds() -> list[dict[str, str]]:
    return [
        {"kind": each.kind, "plural": each.plural, "icon": each.icon} for each in KINDS.values()
    ]


@register.filter
def kind_icon(kind: str) -> str:
    return KINDS[kind].icon


@register.filter
def interval(seconds: float) -> str:
    for size, unit in [(3600, "h"), (60, "min")]:
        if seconds % size == 0:
            return f"{seconds / size:g} {unit}"
    return f"{seconds:g} s"


def _url(reference: Reference) -> str:
    if reference.table == "core.job":
        return reverse("admin:job", args=[reference.id])
    for kind in KINDS.values():
        if kind.model._meta.label_lower == reference.table:
            return reverse("admin:actor", args=[kind.kind, reference.id])
    return reverse("admin:row", args=[reference.table, reference.id])
