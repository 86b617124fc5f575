"""Registers the template filters of the review pane."""

from django import template

from tasks.git import encoding
from tasks.review import markup, viewed

register = template.Library()
register.filter(markup.indent_of)
register.filter(markup.line_html)
register.filter(encoding.readable)
register.filter(viewed.digest_of)
register.filter(markup.folder_and_name)
