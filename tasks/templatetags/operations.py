"""Registers the template filters for a task's operations."""

from django import template

from tasks.operations.selectors import awaits_worker

register = template.Library()
register.filter(awaits_worker)
