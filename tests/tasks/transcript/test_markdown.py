from html.parser import HTMLParser
from random import Random

import pytest

from tasks.transcript.markdown import render

HOSTILE = [
    "<script>alert(1)</script>",
    "<img src=x onerror=alert(1)>",
    "[a](javascript:alert(1))",
    "[a](JaVa&#x09;Script:alert(1))",
    "[a](java\x1b[0mscript:alert(1))",
    "<javascript:alert(1)>",
    "[a](data:image/png;base64,AAAA)",
    "[a](/sign-out/)",
    "[a](//example.com)",
    "![a](https://example.com/?secret)",
    '[a](https://example.com "x\\" onclick=\\"alert(1)")',
    '```"><svg onload=alert(1)>\n<b hx-post="/">\n```',
    "```html\n<script>alert(1)</script>\n```",
    "| a |\n| :-: |\n| <iframe> |",
    "[a]: javascript:alert(1)\n\n[a]",
]
TAGS = "a p br hr pre code span em strong s ul ol li blockquote table thead tbody tr th td h1 h2"
ATTRIBUTES = {"href", "title", "rel", "target", "class", "tabindex", "start"}


class Inspector(HTMLParser):
    def handle_starttag(self, tag, attributes):
        assert tag in TAGS.split()
        assert dict(attributes).keys() <= ATTRIBUTES
        assert dict(attributes).get("href", "https:").startswith("https:")


@pytest.mark.parametrize("text", HOSTILE)
def test_nothing_runs_loads_or_leads_into_foundry(text):
    Inspector().feed(render(text))


def test_nor_does_any_splice_of_those():
    random = Random(0)
    for _ in range(300):
        parts = random.choices(HOSTILE, k=4)
        Inspector().feed(render("".join(part[random.randrange(4) :] for part in parts)))


def test_links_open_apart_from_the_page_and_images_become_links():
    assert render("![chart](https://example.com/a.png)").strip() == (
        '<p><a href="https://example.com/a.png" target="_blank" rel="noopener noreferrer">'
        "chart</a></p>"
    )


def test_code_is_highlighted_if_its_language_is_known_and_kept_if_not():
    assert '<span class="k">def</span>' in render("```python\ndef f(): ...\n```")
    assert "a &lt; b" in render("```no-such-language\na < b\n```")


def test_colours_are_dropped_and_html_shows_as_typed():
    assert render("\x1b[31m<b>red</b>\x1b[0m").strip() == "<p>&lt;b&gt;red&lt;/b&gt;</p>"
