"""A page that applies each frame shows what rendering the transcript from scratch gives."""

import json
import re
from html import escape
from random import Random

import pytest
from django.core.serializers.json import DjangoJSONEncoder

from foundry.core import live
from tasks.api.stream import events_after
from tasks.transcript.appending import plain_addition
from tasks.transcript.frames import MOST_EVENT_BYTES, frame_since
from tasks.transcript.markdown import render
from tests.support.tasks import begin, fresh

WORDS = ["word", " word", " a", "b", " ", ", so", "\n\nNext"]
MARKUP = [
    *("  ", "    ", "\t", "\n", "\n\n", "\r", "\n```\n", "\n~~~", "\n# ", "\n> ", "\n- ", "\n1. "),
    *("\na|b\n-|-\n", "\n[a]: b ", "[a]", "[a](b ", "\n" + "- " * 11, "\x1b[", "**", "~~", "&amp"),
    *(" http://a.com", " mailto", ":a@b.com", "<b>", *"*_`[]()!<>1.#-=|&;\\/\"'é修🚀\xa0\u2028"),
]
CLOSING_TAGS = re.compile(r"(</\w+>|\s)*\Z")
PROSE = re.compile(r'(?s)(?<=<div class="prose">).*?(?=</div>)|(?<=thought">).*?(?=</div>)')


def random_chunk(random):
    return "".join(random.choice(random.choice([WORDS, WORDS, MARKUP])) for _ in range(2))


def appended(html, parts):
    """Does what static/js/transcript.js does."""
    words, *paragraphs = (escape(part, quote=False) for part in parts)
    end = CLOSING_TAGS.search(html).start()
    return html[:end] + words + html[end:] + "".join(f"<p>{each}</p>\n" for each in paragraphs)


class Page:
    def __init__(self):
        self.entries = {}

    def receive(self, frame):
        _, *found = re.split(r'id="entry-(\d+)"[^>]* data-version="(\d+)"', frame.get("html", ""))
        for seq, version, html in zip(found[::3], found[1::3], found[2::3], strict=True):
            if int(version) > self.entries.get(int(seq), (0, ""))[0]:
                self.entries[int(seq)] = int(version), "".join(PROSE.findall(html))
        if append := frame.get("append"):
            version, html = self.entries[append["entry"]]
            if version < append["version"]:
                assert version == append["to"]
                self.entries[append["entry"]] = append["version"], appended(html, append["parts"])
        return self


@pytest.fixture
def agent(session):
    return begin(session)


@pytest.mark.parametrize("seed", range(3))
def test_what_counts_as_plain_renders_as_appended_text(seed):
    random, plain = Random(seed), 0
    for _ in range(300):
        before = ""
        for _ in range(10):
            after = before + random_chunk(random)
            if parts := plain_addition(before, after):
                assert appended(render(before), parts) == render(after), (before, after)
                plain += 1
            before = after
    assert plain > 500


@pytest.mark.parametrize(
    ("before", "added", "parts"),
    [
        ("It works ", "well, doesn't it? ", [" well, doesn't it?"]),
        ("```\nx\n```\n1. **Run** the", " tests.\n\nThen stop", [" tests.", "Then stop"]),
        ("它可以", "运行。", ["运行。"]),
        ("It is *very", " good*", None),
        ("See https://example.com/a", "b", None),
        ("```python\n\nimport", " os", None),
        ("[a]\n\n[a]: https://example.com 'The", " title'", None),
        ("\x1b[1 ", "q", None),
    ],
)
def test_words_are_appended_unless_they_could_be_markup(before, added, parts):
    assert plain_addition(before, before + added) == parts


@pytest.mark.parametrize("kind", ["agent_text", "thinking"])
def test_frames_give_the_reloaded_page_wherever_a_viewer_joins(agent, session, frames_to, kind):
    random, pages = Random(kind), [Page().receive(frame_since(session.pk, 0))]
    with frames_to(live.group("session", session.pk)) as frames:
        for number in range(120):
            text = random_chunk(random) + " and more words" * 3
            agent.does((kind, {"text": text, "begins": number % 100 == 99}))
            if number % 20 == 0:
                # It reads the database, and then gets frames that are older than what it read.
                pages.append(Page().receive(frame_since(session.pk, 0)))

    reloaded = Page().receive(frame_since(session.pk, 0))
    for page in pages:
        for frame in frames:
            page.receive(frame)
        assert page.entries == reloaded.entries
    assert 0 < sum("html" in frame for frame in frames) < len(frames)


def test_long_prose_goes_on_in_a_new_entry_and_is_never_sent_again(agent, session, frames_to):
    agent.says("word " * 500)
    with frames_to(live.group("session", session.pk)) as frames:
        agent.says("end.\n\nNext")

    first, second = session.entries.filter(kind="text").order_by("seq")
    assert first.data["text"] == "word " * 500 + "end.\n\n"
    assert second.data == {"text": "Next", "continued": True}
    assert frames[0]["append"]["parts"] == [" end."]
    assert re.findall(r"<p>.*</p>", frames[0]["html"]) == ["<p>Next</p>"]


def test_a_frame_holds_its_events_as_the_api_gives_them_unless_they_are_large(
    agent, session, frames_to
):
    seen = fresh(session).last_seq
    with frames_to(live.group("session", session.pk)) as frames:
        agent.does(("agent_text", {"text": "Hi"}), ("tool_call", {"call": "1", "title": "ls"}))
        stored, _ = events_after(session.pk, seen)
        agent.does(("tool_output", {"call": "1", "text": "x" * MOST_EVENT_BYTES}))

    assert frames[0]["events"] == json.loads(json.dumps(stored, cls=DjangoJSONEncoder))
    assert "events" not in frames[1]
