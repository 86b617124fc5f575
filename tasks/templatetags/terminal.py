from django import template

from tasks.access import may_execute

register = template.Library()
register.filter(may_execute)
