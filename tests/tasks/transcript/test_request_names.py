"""A permission request names its files, however the agent titles it."""

import io

import pytest
from django.template.loader import render_to_string
from django.utils.html import strip_tags

from foundry.client.screen import Screen
from foundry.client.transcript import print_request
from sandboxes.acp.agent_requests import read_permission
from tasks.turns.agent_requests import answer_permission
from tests.support.tasks import OPTIONS, begin

PATH = f"src/{'deeply-nested/' * 25}Totals.java"
EDIT = {"content": [{"type": "diff", "path": f"/w/{PATH}", "newText": "a"}]}


def shown(session):
    entries = session.entries.filter(kind="permission")
    return strip_tags(render_to_string("transcript/entries.html", {"entries": entries}))


def ask(session, call):
    agent = begin(session)
    asked = read_permission({"toolCall": call}, "/w") | {"request": "played:1", "options": OPTIONS}
    agent.does(("permission", asked))
    return agent.turn.requests.get()


@pytest.mark.parametrize(
    ("call", "headline"),
    [
        ({"title": f"Write /w/{PATH}", **EDIT}, "Write …/Totals.java"),
        ({"title": PATH, **EDIT}, "…/Totals.java"),
        ({"title": "Edit files", **EDIT}, "Edit files: …/Totals.java"),
        ({"title": "Edit files", "locations": [{"path": PATH}]}, "Edit files: …/Totals.java"),
    ],
)
def test_it_names_its_file_before_and_after_the_answer(session, owner, call, headline):
    request = ask(session, call)
    assert (headline in shown(session), PATH in shown(session)) == (True, True)
    assert owner.notifications.get().text == headline
    print_request(Screen(printed := io.StringIO()), request.asked)
    assert printed.getvalue().startswith(f"? {headline}\n")

    answer_permission(request, "yes", by=owner)
    assert (headline in shown(session), PATH in shown(session)) == (True, True)


def test_an_open_request_names_every_one_of_many_files(session):
    diffs = [{"type": "diff", "path": f"{number}.py", "newText": "a"} for number in range(12)]
    request = ask(session, {"title": "Edit files", "content": diffs})
    assert request.summary == "Edit files: 0.py, 1.py, 2.py and 9 more"
    assert "11.py" in shown(session)


def test_an_answered_request_still_shows_its_command(session, owner):
    request = ask(session, {"title": "Run command", "rawInput": {"command": "rm -r build"}})
    answer_permission(request, "no", by=owner)
    assert "rm -r build" in shown(session)
