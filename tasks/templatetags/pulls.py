from django import template

from tasks.pages.task import pull_standing

register = template.Library()
register.simple_tag(pull_standing)
