import io
import re

import pytest

from foundry.client.screen import Screen
from foundry.client.transcript import Transcript

TRICKS = "[red]a[/] :smile: \x1b[2J\x1b]0;title\x07\x9b1m\r\x08\u202e\ud83d"
AS_TEXT = "[red]a[/] :smile: ␛[2J␛]0;title␇\ufffd1m␍␈\ufffd\ufffd"
OUR_STYLES = re.compile(r"\x1b\[[\d;]+m")


def screen_on(terminal, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    file = io.StringIO()
    file.isatty = lambda: terminal
    return Screen(file)


def printed(screen, *events, verbose=False):
    transcript = Transcript(screen, verbose)
    for kind, data in events:
        transcript.show({"kind": kind, "turn": "1", **data})
    return screen.file.getvalue()


@pytest.mark.parametrize("terminal", [True, False])
def test_foreign_text_stays_text_in_every_place(terminal, monkeypatch):
    diff = {"path": "a", "old": "", "new": TRICKS}
    events = [
        ("user_message", {"text": TRICKS, "withdrawn": False}),
        ("agent_text", {"text": TRICKS}),
        ("thinking", {"text": TRICKS}),
        ("step", {"name": "clone", "label": TRICKS}),
        ("tool_call", {"call": "1", "title": TRICKS, "status": "running"}),
        ("plan", {"items": [{"text": TRICKS, "status": "done"}]}),
        ("permission", {"title": TRICKS, "input": f"{TRICKS}!", "diffs": [diff]}),
        ("question", {"message": TRICKS}),
        ("answer", {"label": TRICKS, "author": "owner@example.com"}),
        ("notice", {"text": TRICKS}),
        ("turn_end", {"outcome": "failed", "error": TRICKS, "seconds": 1}),
    ]
    screen = screen_on(terminal, monkeypatch)
    screen.table(["Title"], [[(TRICKS, "")]])
    text = printed(screen, *events, verbose=True)
    assert OUR_STYLES.sub("", text).count(AS_TEXT) == len(events) + 3
    assert "\x1b" not in OUR_STYLES.sub("", text)
    assert terminal or "\x1b" not in text


def test_a_turn_reads_plainly(monkeypatch):
    events = [
        ("user_message", {"text": "Fix it\n\nsoon", "withdrawn": False}),
        *[("step", {"name": "clone", "label": "Cloning"})] * 2,
        ("agent_text", {"text": "Let me "}),
        ("agent_text", {"text": "look."}),
        ("tool_call", {"call": "1", "title": "Terminal", "status": "pending"}),
        ("tool_call", {"call": "1", "title": "make test"}),
        ("tool_call", {"call": "1", "status": "running"}),
        ("tool_output", {"call": "1", "text": "\x1b[3"}),
        ("tool_output", {"call": "1", "text": "1m1 failed"}),
        ("tool_call", {"call": "1", "status": "failed"}),
        ("of_a_later_version", {}),
        ("turn_end", {"outcome": "done", "error": "", "seconds": 61.2}),
    ]
    lines = ["> Fix it", "> ", "> soon", "· Cloning", "Let me look.", "▸ make test", "1 failed"]
    lines += ["✗ make test", "✓ Done after 1 min 1 s"]
    assert printed(screen_on(False, monkeypatch), *events, verbose=True).splitlines() == lines
    assert "1 failed" not in printed(screen_on(False, monkeypatch), *events)
