"""Registers the tags that show a repository's check in the pages of other features."""

from django import template

from tasks.checks.views import line_context, settings_context

register = template.Library()
register.inclusion_tag("checks/line.html", name="check_line")(line_context)
register.inclusion_tag("checks/repository.html", name="check_settings")(settings_context)
