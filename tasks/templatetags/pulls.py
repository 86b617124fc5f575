"""Registers the template tag for a task's pull request."""

from django import template

from tasks.pages.task import pull_standing

register = template.Library()
register.simple_tag(pull_standing)
