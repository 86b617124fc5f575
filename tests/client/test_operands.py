"""Which of a command's words are its task, its text and its options."""

import io
import os

import pytest

from foundry.client.clone import Clone
from foundry.client.main import main
from foundry.client.screen import Screen
from foundry.client.transcript import Transcript
from tests.client.test_clone import clone, remote  # noqa: F401
from tests.client.test_committing import REPO, TASK, server  # noqa: F401
from tests.support.repositories import git, push_commit


@pytest.fixture
def foundry(server, clone, remote):  # noqa: F811
    """A server with one task, whose repository this is a clone of."""
    repository = {"id": REPO, "name": "app", "url": str(remote)}
    task = server.routes[f"GET /tasks/{TASK}"]
    task |= {"active_session": "s", "fork_ref": "", "virtual": False}
    server.repository = repository
    server.routes |= {
        "GET /orgs/acme/repos": {"items": [repository], "next": None},
        f"GET /repos/{REPO}": repository,
        "GET /orgs/acme/tasks": {"items": [], "next": None},
        "GET /orgs/acme/tasks?branch=b": {"items": [task], "next": None},
        f"PUT /tasks/{TASK}/viewed": {},
        "GET /sessions/s": {"last_seq": 0},
        "POST /sessions/s/messages": {"status": "starting"},
    }
    push_commit(remote, {"b.txt": "b"}, branch="b")
    git(clone.folder, "switch", "--quiet", "--create", "b")
    return server


@pytest.fixture
def give(monkeypatch, tmp_path):
    """Sets standard input."""
    opened = []

    def give(kind):
        if kind.startswith("file"):
            (path := tmp_path / "input").write_text("From the input")
            opened.append(path.open())
            opened[-1].seek(0 if kind == "file" else 5)
        else:
            reading, writing = map(os.fdopen, os.pipe(), "rw")
            writing.write("From the input" if kind == "pipe" else "")
            if kind != "silent pipe":
                writing.close()
            opened.extend([writing, reading])
        monkeypatch.setattr("sys.stdin", opened[-1])

    yield give
    for file in opened:
        file.close()


@pytest.mark.parametrize(
    ("operand", "kind"),
    [
        ("fix-lgoin", "file"),
        ("fix-lgoin", "pipe"),
        ("A title", "file"),
    ],
)
def test_a_mistyped_task_is_not_sent_in_place_of_the_input(foundry, give, capfd, operand, kind):
    give(kind)
    assert (main(["send", operand]), foundry.sent) == (1, [])
    assert f"There is no task “{operand}”" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("operands", "kind", "text"),
    [
        (["continue"], "empty pipe", "continue"),
        (["Go on"], "silent pipe", "Go on"),
        (["continue"], "silent pipe", "continue"),
        (["Go on"], "pipe", "Go on"),
        (["continue"], "file of a loop", "continue"),
        (["b"], "file", "From the input"),
        (["-"], "pipe", "From the input"),
        (["b", "--", "--force is wrong"], "empty pipe", "--force is wrong"),
        (["--", "-v"], "empty pipe", "-v"),
    ],
)
def test_a_message_is_an_operand_or_the_input(foundry, give, operands, kind, text):
    give(kind)
    assert (main(["send", *operands]), foundry.sent[0]["text"]) == (0, text)


@pytest.mark.parametrize("command", [["new", "Fix it"], ["send", "b", "Fix it"]])
def test_input_that_goes_unread_is_mentioned_and_left_for_the_script(foundry, give, capfd, command):
    give("pipe")
    assert main(command) == 0
    assert "Standard input is left unread" in capfd.readouterr().err
    assert input() == "From the input"


def test_all_after_two_dashes_is_text(foundry, capfd):
    assert main(["new", "--mode", "ask", "--", "--json", "-f", "--", "breaks"]) == 0
    assert (foundry.sent[0]["prompt"], foundry.sent[0]["mode"]) == ("--json -f -- breaks", "ask")
    assert main(["viewed", TASK, "--", "-a.txt"]) == 0
    assert foundry.sent[1]["path"] == "-a.txt"
    assert main(["list", "--", "--flag"]) == 0
    for arguments, said in (
        (["new", "--flag", "breaks"], "goes after --"),
        (["new", "--model", "--", "text"], "expected one argument"),
        (["show", "--", "a", "-b"], "unrecognized arguments: -b. See"),
    ):
        with pytest.raises(SystemExit):
            main(arguments)
        assert said in capfd.readouterr().err


def test_checkout_takes_a_remote_that_does_not_match_and_remembers_it(foundry, capfd):
    foundry.repository["url"] = "https://git.example.com/app"
    assert main(["checkout", TASK]) == 1
    assert "name it with --remote. It has: origin." in capfd.readouterr().err
    assert main(["checkout", TASK, "--remote", "orign", "--push"]) == 1
    assert ("no remote “orign”" in capfd.readouterr().err, foundry.sent) == (True, [])

    assert main(["checkout", TASK, "--remote", "origin"]) == 0
    assert (Clone.here().folder / "b.txt").exists()
    assert main(["send", "The current branch names the task"]) == 0


def test_a_commands_output_comes_after_it():
    transcript = Transcript(Screen(printed := io.StringIO()), verbose=True)
    for event in (
        {"kind": "tool_call", "title": "make test", "status": "pending"},
        {"kind": "tool_output", "text": "3 "},
        {"kind": "tool_output", "text": "passed"},
        {"kind": "tool_call", "title": "make test", "status": "done"},
    ):
        transcript.show(event | {"turn": "t", "call": "1"})
    assert printed.getvalue().splitlines() == ["▸ make test", "3 passed"]
