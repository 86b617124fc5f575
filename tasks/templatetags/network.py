"""Registers the template filters for a task's Network tab."""

from django import template

from tasks.network.selectors import authority_of, count_blocked

register = template.Library()
register.filter(authority_of)
register.filter(count_blocked)


@register.filter
def times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"
