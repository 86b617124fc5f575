"""Registers the template filter of the composer."""

from django import template

from users.actions.workspace import version_of

register = template.Library()
register.filter(version_of)
