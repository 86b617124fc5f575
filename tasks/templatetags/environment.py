"""Registers the template filters for a task's setup."""

from django import template

from tasks.environment.selectors import goes_without, setup_is_due

register = template.Library()
register.filter(setup_is_due)
register.filter(goes_without)
