from django import template

from tasks.git import encoding
from tasks.review import markup, viewed

register = template.Library()
register.filter(markup.indent_of)
register.filter(markup.line_html)
register.filter(encoding.readable)
register.filter(viewed.digest_of)


@register.filter
def folder_and_name(path: str) -> tuple[str, str]:
    folder, slash, name = encoding.readable(path).rpartition("/")
    return folder + slash, name
