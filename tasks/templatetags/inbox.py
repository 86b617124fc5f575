"""Lets the account page offer what belongs to `tasks` without importing it."""

from django import template

from tasks.inbox.selectors import agent_defaults

register = template.Library()
register.inclusion_tag("inbox/defaults.html")(agent_defaults)
