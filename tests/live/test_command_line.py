"""`foundry task` against a real server."""

import json
import re
import signal
import socket
import socketserver
import subprocess
import threading
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from uuid import uuid4

import pytest

from tests.live.steering import HOLD, asked, wait_until_held
from tests.support.command_line import CommandLine
from tests.support.repositories import fresh_clone, git, serving
from tests.support.server import FOUNDRY
from tests.support.site import Task
from tests.support.waiting import until


@pytest.fixture
def project(site):
    """A repository of the site's, and the command line in a clone of it."""
    remote, repo = site.repository()
    foundry = CommandLine(fresh_clone(remote), site.url, site.owner.token)

    def latest_task():
        (summary,) = until(lambda: site.owner.get(f"/orgs/{site.slug}/tasks?repo={repo}")["items"])
        site.tasks.append(
            task := Task(site.owner, site.owner.get(f"/tasks/{summary['id']}"), remote)
        )
        return task

    return SimpleNamespace(foundry=foundry, remote=remote, repo=repo, task=latest_task)


def test_from_a_description_to_a_merge(project, site):
    foundry, clone = project.foundry, project.foundry.folder
    description = r"Greet [[run printf 'hi\r\n' > hello.txt]] [[escaped Done \u001b[2J[bold].]]"
    said = foundry("new", "--follow", "--agent", "codex", "--mode", "auto", given=description)
    task = project.task()
    assert ("Done ␛[2J[bold].\n✓ Done after" in said, "\x1b" in said) == (True, False)
    assert foundry("list", "--repo", ".", "--mine").split("\t")[:4] == [
        task.id,
        "idle",
        "app",
        task.branch,
    ]

    (notes := clone.parent / "notes.txt").write_text("attached words")
    message = "[[run cat ~/attachments/*notes.txt > notes.txt]] [[say Copied.]]"
    followed = foundry("send", task.id[:6], "-f", message, "--attach", notes)
    assert ("Copied." in followed, "Greet" in followed) == (True, False)
    assert foundry("logs", task.url) == f"{said}\n{followed}"

    assert "+attached words" in foundry("diff", task.branch)
    with foundry.started("diff", "--exact", task.id, stdout=subprocess.PIPE) as diff:
        subprocess.run(
            ["git", "apply"], stdin=diff.stdout, cwd=clone, env=foundry.environment, check=True
        )
    assert (clone / "hello.txt").read_bytes() == b"hi\r\n"
    git(clone, "clean", "--force")

    assert "not pushed yet" in foundry.failure("checkout", task.id)
    assert foundry("push", task.id).startswith("Pushed ")
    assert foundry("checkout", task.id) == f"Switched to {task.branch}.\n"
    assert (clone / "notes.txt").read_text() == "attached words"

    # From here on, the current branch names the task.
    assert [line.split()[-1] for line in foundry("diff", "--stat").splitlines()] == [
        "hello.txt",
        "notes.txt",
    ]
    assert "from the GitHub App" in foundry.failure("pr")
    assert foundry.json("merge", "--method", "squash")["status"] == "done"
    assert git(project.remote, "show", "main:notes.txt") == "attached words"
    foundry("archive")
    assert foundry.json("show")["status"] == "archived"
    assert foundry.json("list", "--repo", project.repo) == []
    assert "archived" in foundry.failure("send", "One more thing")


def start(project, description, *options):
    project.foundry("new", "-f", "--agent", "codex", "--mode", "auto", *options, given=description)
    return project.task()


def test_a_file_is_viewed_and_edited(project):
    foundry = project.foundry
    task = start(project, "[[run echo helo > hello.txt]]")
    foundry("viewed", task.id, "./hello.txt")
    assert "viewed    1 of 1 changed files" in foundry("show", task.id)
    foundry("viewed", task.id, "hello.txt", "--undo")
    assert "viewed" not in foundry("show", task.id)

    assert "no file other.txt" in foundry.failure("edit", task.id, "other.txt", given="a")
    assert "input is empty" in foundry.failure("edit", task.id, "hello.txt")
    foundry("edit", task.id, "hello.txt", given="hello\n")
    assert "+hello\n" in foundry("diff", task.id)

    # Somebody else saves the file while the editor is open.
    meanwhile = f"echo hi | {FOUNDRY} task edit {task.id} hello.txt"
    foundry.environment |= {"EDITOR": f"{meanwhile}; echo mine >", "TMPDIR": str(foundry.folder)}
    with foundry.at_terminal("edit", task.id, "hello.txt") as terminal:
        assert terminal.status() == 1
        assert Path(re.search(r"kept in (\S+txt)", terminal.shown())[1]).read_text() == "mine\n"
    foundry.environment["EDITOR"] = "sed -i s/hi/hey/"
    with foundry.at_terminal("edit", task.id, "hello.txt") as terminal:
        assert terminal.status() == 0
    assert "+hey\n" in foundry("diff", task.id)


def test_a_revert_is_undone_and_asks_before_it_takes_later_work(project):
    foundry = project.foundry
    task = start(project, "[[run echo first > README.md; echo other > other.txt]]")

    def offered(*arguments):
        return re.search("`foundry task (.*?)`", foundry.run(*arguments).stderr)[1].split()

    undo = offered("revert", task.id, "./README.md")
    assert "README.md" not in foundry("diff", task.id)
    assert "no changes to revert" in foundry.failure("revert", task.id, "README.md")
    foundry("edit", task.id, "README.md", given="later\n")
    overrule = offered(*undo)
    assert "+later\n" in foundry("diff", task.id)
    foundry(*overrule)
    assert {"+first", "+other"} <= set(foundry("diff", task.id).splitlines())
    assert "There is no job" in foundry.failure("undo", str(uuid4()))

    shown = foundry("diff", task.id)
    foundry("archive", task.id)
    assert foundry("diff", task.id) == shown


def test_rules_and_identity_are_shown_and_changed(project, site):
    foundry = project.foundry
    assert "sign-off        no\n" in foundry("rules")
    foundry("rules", "--sign-off", "--branch-pattern", "bot/{slug}")
    shown = foundry("rules", "--repo", project.repo, "--sync-method", "rebase")
    assert {"yes", "bot/{slug}", "rebase"} <= set(shown.split())

    foundry.environment["FOUNDRY_TOKEN"] = site.member(f"{uuid4().hex}@example.com").token
    foundry("identity", "--email", "work@example.com", "--sign")
    assert {"work@example.com", "yes", "ssh-ed25519"} <= set(foundry("identity").split())


def test_commits_get_their_messages_and_hooks_and_a_merge_is_of_what_was_seen(project):
    foundry, remote = project.foundry, project.remote
    hook = "printf '#!/bin/sh\\n! grep -Hn helo hello.txt' > .git/hooks/pre-commit"
    work = f"[[run mkdir -p .git/hooks; {hook}; chmod +x .git/hooks/*; echo helo > hello.txt]]"
    task = start(project, f"{work} [[say I added a greeting.]]", "--branch", "me/greet")
    assert (task.branch, foundry("message", task.id)) == ("me/greet", "Add a greeting\n")

    foundry("rules", "--hooks")
    refused = foundry.run("push", task.id)
    assert (refused.returncode, "hello.txt:1:helo\n" in refused.stderr) == (1, True)
    foundry(*re.search("`foundry task (resolve .*?)`", refused.stderr)[1].split())
    assert "hello.txt:1:helo" in task.turn(2)[0]["text"]

    foundry("push", task.id, "--no-hooks", "-e", EDITOR="sed -i s/Add/Write/")
    sha, state, _, _, subject = foundry("commits", task.id).rstrip().split("\t")
    assert (sha, state, subject) == (
        git(remote, "rev-parse", "me/greet"),
        "pushed",
        "Write a greeting",
    )
    assert foundry("message", task.id, "--merge") == "Write a greeting\n"

    def seen():
        return foundry.run("diff", "--stat", task.id).stderr.split()[-1]

    stale = seen()
    foundry("edit", task.id, "hello.txt", given="hello\n")
    assert "+helo\n" in foundry("diff", task.id, "--commit", sha[:8])
    assert "has no commit" in foundry.failure("diff", task.id, "--commit", "0" * 8)
    assert foundry.run("merge", task.id, "--tree", stale).returncode == 1
    foundry("merge", task.id, "--tree", seen(), "--method", "squash", "-m", "Greet", "-m", "Hi.")
    assert git(remote, "log", "-1", "--format=%B", "main") == "Greet\n\nHi."
    assert "+hello\n" in foundry("diff", task.id, "--merged")
    assert f"merged as {git(remote, 'rev-parse', 'main')}" in foundry("show", task.id)


def test_a_sync_that_conflicts_is_called_off(project):
    foundry, clone = project.foundry, project.foundry.folder
    task = start(project, "[[run echo mine > README.md]]")
    (clone / "README.md").write_text("theirs\n")
    git(clone, "commit", "--all", "--message", "Reword")
    git(clone, "push")

    assert f"sync {task.id[:8]} --abort" in foundry.run("sync", task.id, "--rebase").stderr
    assert "a rebase is half done" in foundry("show", task.id)
    assert "Conflicts: README.md" in foundry.run("diff", task.id).stderr
    foundry("sync", task.id, "--abort")
    assert "half done" not in foundry("show", task.id)


def test_mistakes_take_one_line_and_a_failed_turn_fails(project, site):
    foundry = project.foundry
    site.repository()
    assert "FOUNDRY_TOKEN is wrong" in foundry.failure("list", FOUNDRY_TOKEN="foundry_wrong")
    assert "There is no task" in foundry.failure("logs", str(uuid4()))
    assert "the current branch, main," in foundry.failure("push")
    assert "Describe the task" in foundry.failure("new")
    assert "Choose a repository" in foundry.failure("new", "a", "--repo", "app")

    done = foundry.run("new", "Nothing", "--base", "missing", "--follow", "--json")
    created, *events = map(json.loads, done.stdout.splitlines())
    task = project.task()
    assert (done.returncode, created["id"], events) == (1, task.id, task.events())

    git(foundry.folder, "remote", "set-url", "origin", "https://me:secret@git.invalid/acme/other")
    assert "no repository git.invalid/acme/other. Add it" in foundry.failure("new", "a")


def test_at_a_terminal_requests_are_asked_unless_someone_else_is_first(project, site):
    options = [{"label": name, "description": ""} for name in ("Red", "Blue")]
    question = {"question": "Which?", "header": "Colour", "options": options, "multiSelect": False}
    script = "[[write a.txt a]] [[write b.txt b]] [[write c.txt c]] "
    script += f"[[tool AskUserQuestion {json.dumps({'questions': [question]})} ]]"
    arguments = ("new", "-f", "--agent", "claude", "--mode", "ask", script)
    with project.foundry.at_terminal(*arguments) as terminal:
        task = project.task()
        terminal.type("y\n")  # Too early to count.
        terminal.wait_for("Allow?")
        terminal.type("n\n")
        terminal.wait_for("Allow?", 2)
        terminal.type("y\n")
        terminal.wait_for("Allow?", 3)
        site.teammate.post(asked(task, number=3), allow=True)
        terminal.wait_for("Enter skips")
        terminal.type("2\n")
        terminal.wait_for("Enter skips", 2)
        terminal.type("\n")
        assert terminal.status() == 0
    assert list(task.changes()) == ["b.txt", "c.txt"]
    assert task.events("answer")[-1]["label"] == "Blue"


def test_in_a_pipe_a_request_waits_or_is_declined_and_ctrl_c_only_stops_watching(project, site):
    task = site.task("[[write a.txt a]]", agent="claude", mode="ask")
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with project.foundry.started("logs", "-f", task.id, **streams) as watching:
        assert task.url in watching.stderr.readline()
        watching.send_signal(signal.SIGINT)
        assert watching.stderr.read().startswith("The agent works on.")
        assert watching.wait() == 130
    assert task.state()["status"] == "needs_input"
    project.foundry("logs", "-f", "--decline", task.id)
    assert (task.events("answer")[0]["allowed"], task.changes()) == (False, {})


class Cutting(socketserver.BaseRequestHandler):
    """Passes requests on to the site, and cuts each stream off, a little later each time."""

    def handle(self):
        self.is_stream = False
        with socket.create_connection(("127.0.0.1", self.server.upstream)) as upstream:
            threading.Thread(target=self.pass_requests, args=[upstream], daemon=True).start()
            room = 300 * (self.server.cuts + 1) ** 2
            with suppress(OSError):
                while data := upstream.recv(65_536):
                    if self.is_stream and (room := room - len(data)) < 0:
                        self.server.cuts += 1
                        self.request.sendall(data[:room])
                        break
                    self.request.sendall(data)
                self.request.shutdown(socket.SHUT_RDWR)

    def pass_requests(self, upstream):
        with suppress(OSError):
            while data := self.request.recv(65_536):
                self.is_stream |= b"/stream " in data
                upstream.sendall(data)
            upstream.shutdown(socket.SHUT_RDWR)


def test_a_dropped_stream_loses_and_doubles_nothing_and_a_stop_is_told_apart(project, site):
    task = site.task("[[say Ready.]]")
    before = task.turn()[-1]["seq"]
    proxy = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Cutting)
    proxy.upstream, proxy.cuts = site.port, 0
    message = f"[[stream 200 0.5]] {HOLD}"
    with serving(proxy):
        url = f"http://127.0.0.1:{proxy.server_address[1]}"
        behind = CommandLine(project.foundry.folder, url, site.owner.token)
        with behind.started(
            "send", task.id, message, "-f", "--json", stdout=subprocess.PIPE
        ) as sent:
            wait_until_held(task)
            project.foundry("stop", task.id)
            events = [json.loads(line) for line in sent.stdout]
            assert sent.wait() == 3
    assert not project.foundry.json("stop", task.id)["stopped"]
    assert (events, proxy.cuts >= 2) == (task.events()[before:], True)
