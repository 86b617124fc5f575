"""Registers the form for default agents, so that the account page need not import `tasks`."""

from django import template

from tasks.inbox.selectors import agent_defaults

register = template.Library()
register.inclusion_tag("inbox/defaults.html")(agent_defaults)
