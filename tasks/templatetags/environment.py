"""Registers the template filters for a task's setup."""

from django import template

from tasks.core.access import may_configure
from tasks.environment.mending import Standing
from tasks.environment.selectors import goes_without, setup_is_due
from tasks.environment.suggested import open_offer

register = template.Library()
register.filter(setup_is_due)
register.filter(goes_without)
register.filter(may_configure)
register.filter(open_offer)
register.simple_tag(lambda task: Standing.of(task), name="standing_of_setup")
