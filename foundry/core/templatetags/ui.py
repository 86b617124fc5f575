"""Tags and filters that every template has without loading them."""

from datetime import datetime
from functools import cache

from django import template
from django.utils.html import format_html
from django.utils.safestring import SafeString, mark_safe
from lucide.templatetags.lucide import lucide

register = template.Library()


@register.simple_tag
@cache
def icon(name: str, css: str = "") -> SafeString:
    attributes = {"class": f"icon {css}".strip(), "aria-hidden": "true"}
    return mark_safe(lucide(name, size=16, **attributes))


@register.filter
def age(moment: datetime) -> SafeString:
    """A `<time>` element. The browser shows it as "8m" and updates it, so the HTML stays valid."""
    return format_html(
        '<time class="age" datetime="{}">{}</time>', moment.isoformat(), f"{moment:%Y-%m-%d}"
    )


@register.filter
def duration(seconds: float) -> str:
    if seconds < 10:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"
