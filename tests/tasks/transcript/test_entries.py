from itertools import pairwise
from random import Random

import pytest
from django.template.loader import render_to_string

from foundry.core.text import strip_ansi
from tasks.api.stream import PAGE_CHARACTERS, events_after
from tasks.transcript import entries as folding
from tasks.transcript.frames import MOST_ENTRIES, frame_since
from tasks.transcript.reading import WINDOW, whole_output, window_after, window_before
from tests.support.tasks import begin, events, fresh

BLOCKS = [
    "A paragraph with **bold** words, `code` and 修复 🚀. " * 6,
    "# A heading",
    "- one\n- two\n\n- three\n  continued",
    "```python\n" + "print('a')\n\n" * 20 + "```",
    "| a | b |\n| - | - |\n" + "| 1 | 2 |\n" * 10,
    "> quoted\r\n> twice",
    "\x1b[31mred\x1b[0m",
]
HOSTILE = "a\x00b \ud800 \x1b[31mred\x1b[0m <script>alert(1)</script> [link](javascript:alert(1))"
CALL = {"call": "1", "title": "make", "status": "running", "tool": "execute"}


@pytest.fixture
def agent(session):
    return begin(session)


def chunks(text, random, count=30):
    cuts = sorted(random.sample(range(1, len(text)), count))
    return [text[start:end] for start, end in pairwise([0, *cuts, len(text)])]


def texts(session, kind="text"):
    return [entry.data["text"] for entry in session.entries.filter(kind=kind).order_by("seq")]


def page(session):
    return render_to_string("transcript/entries.html", {"entries": session.entries.order_by("seq")})


@pytest.mark.parametrize("seed", range(6))
def test_any_chunking_gives_the_same_text_cut_only_between_blocks(agent, session, seed):
    random = Random(seed)
    whole = "\n\n".join(random.choices(BLOCKS, k=80))
    pieces = [("agent_text", {"text": text}) for text in chunks(whole, random)]
    while pieces:
        count = random.randint(1, 4)
        agent.does(*pieces[:count])
        del pieces[:count]
    assert "".join(piece["text"] for piece in events(session, "agent_text")) == whole
    assert "".join(parts := texts(session)) == whole
    assert len(parts) > 1
    assert all(part.count("```") % 2 == 0 for part in parts)


@pytest.mark.parametrize("unit", ["x", "word ", "line\n", "- item\n", "\n", "\x1b[31mx", "> "])
@pytest.mark.parametrize(("kind", "shown"), [("agent_text", "text"), ("thinking", "thinking")])
def test_entries_are_bounded_whatever_the_text(agent, session, unit, kind, shown):
    whole = unit * (30_000 // len(unit))
    agent.does((kind, {"text": whole}))
    parts = texts(session, shown)
    assert max(map(len, parts)) <= folding.HARD_TEXT_LIMIT + 4_000
    assert "".join(map(strip_ansi, parts)) == strip_ansi(whole)


def test_a_code_block_that_is_too_long_goes_on_as_code(agent, session):
    agent.says("```python\n" + "print('a')\n" * 2_000 + "```\n")
    first, second = texts(session)
    assert second.startswith("```python\n")
    assert (first + second).count("print('a')\n") == 2_000


def test_a_long_line_after_a_code_block_does_not_become_code(agent, session):
    agent.says("```\ncode\n```\n" + "word " * 4_000)
    assert "".join(texts(session)).count("```") == 2


def test_halves_of_a_character_that_arrive_together_are_joined(agent, session):
    agent.does(("agent_text", {"text": "Go \ud83d"}), ("agent_text", {"text": "\ude80!"}))
    assert texts(session) == ["Go 🚀!"]


def test_hostile_text_is_stored_and_shown_as_text_wherever_it_appears(agent, session):
    diffs = [{"path": HOSTILE, "old": "", "new": HOSTILE}]
    agent.does(
        ("agent_text", {"text": HOSTILE}),
        ("thinking", {"text": HOSTILE}),
        ("notice", {"text": HOSTILE}),
        ("plan", {"items": [{"text": HOSTILE, "status": "pending"}]}),
        ("tool_call", CALL | {"title": HOSTILE, "input": HOSTILE, "diffs": diffs}),
        ("tool_output", {"call": "1", "text": HOSTILE}),
    )
    agent.asks_permission(HOSTILE)
    agent.asks_question(HOSTILE)
    waiting = page(session)
    agent.ends("failed", HOSTILE)
    assert texts(session) == [HOSTILE.replace("\x00", "�").replace("\ud800", "�")]
    for html in (waiting, page(session)):
        assert html.count("&lt;script&gt;alert(1)&lt;/script&gt;") >= 8
        assert "<script" not in html
        assert 'href="javascript' not in html


@pytest.mark.parametrize("seed", range(3))
def test_output_loses_its_colours_wherever_it_is_cut(agent, session, seed):
    whole = "\x1b[1;32mok\x1b[0m \x1b]8;;file:///a\x1b\\a\x1b]8;;\x07\n" * 1_000
    agent.does(("tool_call", CALL))
    for text in chunks(whole, Random(seed)):
        agent.does(("tool_output", {"call": "1", "text": text}))
    entry, plain = session.entries.get(kind="tool"), "ok a\n" * 1_000
    assert (entry.data["head"], entry.data["tail"]) == (plain[:2_000], plain[-2_000:])
    assert entry.data["omitted"] == 1_000
    assert "".join(map(strip_ansi, whole_output(entry))) == plain


def test_huge_output_is_folded_but_can_all_be_had_a_page_at_a_time(agent, session):
    output = {"call": "1", "text": "0123456789" * 300_000}
    agent.does(("tool_call", CALL), ("tool_output", output))
    assert len(page(session)) < 10_000
    assert "".join(whole_output(session.entries.get(kind="tool"))) == output["text"]
    first, more = events_after(session.pk, 0)
    assert more
    assert len(str(first)) < 1.1 * PAGE_CHARACTERS


def test_calls_in_parallel_keep_their_own_output_and_title(agent, session):
    agent.does(("tool_call", CALL), ("tool_call", CALL | {"call": "2", "title": "ls"}))
    for call in "1212":
        agent.does(("tool_output", {"call": call, "text": call}))
    agent.does(("tool_call", {"call": "1", "status": "done"}))
    agent.ends("cancelled")
    entries = session.entries.filter(kind="tool").order_by("seq")
    shown = [(entry.data["status"], "".join(whole_output(entry))) for entry in entries]
    assert shown == [("done", "11"), ("stopped", "22")]
    assert events(session, "tool_call")[-1]["title"] == "make"


def test_calls_that_share_an_id_each_get_their_line(agent, session):
    for title in ("make", "ls", "pwd"):
        agent.does(("tool_call", CALL | {"title": title}))
        agent.does(("tool_output", {"call": "1", "text": f"{title} ran"}))
        agent.does(("tool_call", {"call": "1", "status": "done"}))
    entries = session.entries.filter(kind="tool").order_by("seq")
    assert ["".join(whole_output(entry)) for entry in entries] == ["make ran", "ls ran", "pwd ran"]


def test_a_browser_catches_up_on_what_changed_or_reloads_if_that_is_much(agent, session):
    agent.does(("tool_call", CALL), ("agent_text", {"text": "Seen"}))
    seen = fresh(session).last_seq
    assert frame_since(session.pk, seen) is None
    agent.does(("tool_call", {"call": "1", "status": "done"}))
    html = frame_since(session.pk, seen)["html"]
    assert ("make" in html, "Seen" in html) == (True, False)
    agent.does(*[("notice", {"text": "Again"})] * MOST_ENTRIES)
    assert frame_since(session.pk, seen)["reload"]


def test_windows_and_pages_cover_a_long_transcript_once(agent, session):
    agent.does(*[("notice", {"text": "Again"})] * 600)
    last = window_before(session)
    earlier = window_before(session, last.entries[0].seq)
    assert (len(last.entries), last.has_older) == (WINDOW, True)
    assert window_after(session, earlier.entries[-1].seq).entries == last.entries

    first, more = events_after(session.pk, 0)
    rest, still_more = events_after(session.pk, first[-1]["seq"])
    assert [event["seq"] for event in first + rest] == list(range(1, fresh(session).last_seq + 1))
    assert (len(first), more, still_more) == (500, True, False)


def test_a_field_is_cut_past_200000_characters(agent, session):
    agent.does(*[("notice", {"text": "é" * size}) for size in (200_000, 200_001)])
    stored = [notice["text"] for notice in events(session, "notice")]
    assert stored == ["é" * 200_000, "é" * 199_999 + "…"]


@pytest.mark.parametrize(("size", "last"), [(4_000, "é"), (4_001, "…")])
def test_an_error_is_cut_past_4000_characters(agent, session, size, last):
    turn = agent.ends("failed", "é" * size)
    assert turn.error == events(session, "turn_end")[0]["error"] == "é" * 3_999 + last


def test_a_full_page_of_events_promises_more_only_if_there_is_more(agent, session):
    seen = fresh(session).last_seq
    for count, expected in ((500, False), (1, True)):
        agent.does(*[("notice", {"text": "Again"})] * count)
        found, more = events_after(session.pk, seen)
        assert (len(found), more) == (500, expected)


def test_storing_a_batch_costs_the_same_however_long_the_turn(agent, django_assert_num_queries):
    agent.does(*[("notice", {"text": "Again"})] * 100, ("agent_text", {"text": "One "}))
    with django_assert_num_queries(11):
        agent.does(*[("agent_text", {"text": "more "})] * 50)
