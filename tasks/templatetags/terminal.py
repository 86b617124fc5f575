from django import template

from tasks.core.access import may_execute

register = template.Library()
register.filter(may_execute)
