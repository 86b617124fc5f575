"""Replaces Django's `{% csrf_token %}` with a tag that also adds the form's idempotency token."""

import secrets

from django import template
from django.template.defaulttags import CsrfTokenNode
from django.utils.html import format_html

from foundry.core.idempotency import FIELD

register = template.Library()


@register.simple_tag(takes_context=True)
def csrf_token(context: template.Context) -> str:
    return format_html(
        '{}<input type="hidden" name="{}" value="{}">',
        CsrfTokenNode().render(context),
        FIELD,
        secrets.token_urlsafe(16),
    )
