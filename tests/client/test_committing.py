"""What the commands that commit send, and what they do when that fails."""

import io
import json
import re
import tempfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from uuid import uuid4

import pytest

from foundry.client.main import main
from tests.support.repositories import serving

TASK, JOB, REPO = (str(uuid4()) for _ in range(3))
TREE = "a" * 40
RULES = f"GET /repos/{REPO}/commit-rules"


class Routed(BaseHTTPRequestHandler):
    def answer(self):
        call = f"{self.command} {self.path.removeprefix('/api/v1').partition('?')[0]}"
        query = self.path.partition("?")[2]
        found = self.server.routes.get(f"{call}?{query}", self.server.routes.get(call))
        if self.command != "GET":
            self.server.sent.append(
                json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            )
            self.server.keys.append(self.headers["Idempotency-Key"])
            if len(self.server.sent) <= self.server.lost:
                return
        body = json.dumps({"detail": "Not found."} if found is None else found).encode()
        self.send_response(404 if found is None else 200)
        self.send_header("Foundry-Api", "1")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST = do_PUT = answer

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    """Answers by its `routes`, keeps what is `sent`, and drops the first `lost` answers."""
    with serving(ThreadingHTTPServer(("127.0.0.1", 0), Routed)) as routed:
        routed.sent, routed.keys, routed.lost = [], [], 0
        routed.job = {
            "id": JOB,
            "kind": "push",
            "status": "done",
            "summary": "Done.",
            "warnings": [],
        }
        task = {"id": TASK, "repo": REPO, "url": "", "branch": "b", "hold": ""}
        routed.routes = {
            "GET /me": {"organizations": [{"slug": "acme"}]},
            "GET /orgs/acme/repos": {"items": [{"id": REPO, "name": "app"}], "next": None},
            "POST /orgs/acme/tasks": task,
            RULES: {"hooks": False},
            f"GET /tasks/{TASK}": task,
            f"GET /tasks/{TASK}/commit-message": {"message": "Add a\n\n#12 asked for it."},
            f"GET /tasks/{TASK}/pull": {"pull": {"state": "open", "url": "u"}},
            f"GET /jobs/{JOB}": routed.job,
        }
        for verb in ("push", "merge", "pull", "sync"):
            routed.routes[f"POST /tasks/{TASK}/{verb}"] = {"job": JOB}
        monkeypatch.setenv("FOUNDRY_URL", f"http://127.0.0.1:{routed.server_port}")
        monkeypatch.setenv("FOUNDRY_TOKEN", "foundry_abc")
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.delenv("VISUAL", raising=False)
        (drafts := tmp_path / "drafts").mkdir()
        monkeypatch.setattr(tempfile, "tempdir", str(drafts))
        routed.drafts = lambda: list(drafts.iterdir())
        yield routed


@pytest.mark.parametrize("command", ["push", "merge", "pr"])
def test_several_messages_are_paragraphs(server, command):
    assert main([command, TASK, "-m", "Add a", "--message", "Because."]) == 0
    assert server.sent[0]["message"] == "Add a\n\nBecause."


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_read_however_it_was_saved(server, tmp_path, encoding):
    (file := tmp_path / "message").write_bytes("Add é\r\n\r\nWhy.\r\n".encode(encoding))
    assert (main(["push", TASK, "-F", str(file)]), server.sent) == (
        0,
        [{"message": "Add é\n\nWhy."}],
    )


@pytest.mark.parametrize(
    ("editor", "options", "said"),
    [
        ("sed -i 1,3d", ["-e"], "is empty"),
        ("false", ["-e"], "ended with status 1"),
        ("", ["-m", " "], "is empty"),
        ("", ["-F", "missing"], "Cannot read missing"),
    ],
)
def test_without_a_message_nothing_is_sent(server, monkeypatch, capfd, editor, options, said):
    monkeypatch.setenv("EDITOR", editor)
    assert (main(["push", TASK, *options]), server.sent, server.drafts()) == (1, [], [])
    assert said in capfd.readouterr().err


def test_an_edited_message_outlives_a_failure_which_names_the_next_step(server, monkeypatch, capfd):
    monkeypatch.setenv("EDITOR", "false")
    monkeypatch.setenv("VISUAL", "sed -i s/Add/Mend/")
    server.job |= {"error": "A hook failed. a.py:1", "reason": "A hook failed."}
    failure = {"output": "a.py:1\n\x1b[2Jbad", "next_step": "ask_agent"}
    server.job |= {"status": "failed", **failure}
    assert main(["push", TASK, "--edit"]) == 1
    said = capfd.readouterr().err
    assert said.startswith("a.py:1\n␛[2Jbad\n")
    assert said.endswith(f"foundry: A hook failed. Next: `foundry task resolve {JOB}`.\n")

    server.job["status"] = "done"
    assert main(["push", TASK, "-F", re.search(r"-F (\S+)", said)[1]]) == 0
    assert main(["push", TASK, "-e"]) == 0
    assert server.sent == [{"message": "Mend a\n\n#12 asked for it."}] * 3
    assert len(server.drafts()) == 1


def test_a_piped_message_outlives_a_refusal(server, monkeypatch, capfd):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"Add a\n")))
    del server.routes[f"POST /tasks/{TASK}/push"]
    assert main(["push", TASK, "-F", "-"]) == 1
    assert Path(re.search(r"-F (\S+)", capfd.readouterr().err)[1]).read_text() == "Add a\n"


@pytest.mark.parametrize(
    ("step", "command"),
    [("sync", "sync {}`"), ("push", "push {}`"), ("allow_markers", "merge {} --allow-markers`")],
)
def test_the_next_step_is_a_command(server, capfd, step, command):
    server.job |= {"status": "failed", "error": "No.", "next_step": step}
    assert main(["merge", TASK]) == 1
    assert f"No. Next: `foundry task {command.format(TASK[:8])}" in capfd.readouterr().err


def test_a_merge_names_the_pull_requests_below_it(server, capfd):
    assert main(["merge", TASK, "--below", "#12", "--below", "7"]) == 0
    assert server.sent[0]["below"] == [12, 7]
    with pytest.raises(SystemExit, match="2"):
        main(["merge", TASK, "--below", "all"])
    assert "must be a number" in capfd.readouterr().err


def test_a_new_task_passes_over_a_retired_repository_of_the_same_name(server, capfd):
    retired = {"id": str(uuid4()), "name": "app", "url": "old", "retired_at": "2026-01-01"}
    in_use = {"id": REPO, "name": "app", "url": "new", "retired_at": None}
    server.routes["GET /orgs/acme/repos"]["items"] = [retired, in_use]
    assert main(["new", "Fix it", "--repo", "app"]) == 0
    assert server.sent[0]["repo"] == REPO


def test_an_empty_tree_does_not_turn_the_check_off(server, capfd):
    with pytest.raises(SystemExit, match="2"):
        main(["merge", TASK, "--tree", ""])
    assert "must be the whole id" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("rule", "options", "runs"),
    [
        (True, [], True),
        (True, ["--no-hooks"], False),
        (False, ["--hooks"], True),
        (False, [], False),
    ],
)
def test_hooks_follow_the_rule_unless_told(server, rule, options, runs):
    server.routes[RULES]["hooks"] = rule
    assert main(["push", TASK, *options]) == 0
    assert server.sent[0].get("hooks", False) == runs


@pytest.mark.parametrize("arguments", [["push", TASK], ["new", "Fix it", "--repo", REPO]])
def test_a_lost_answer_is_asked_for_again_only_where_that_is_harmless(server, arguments):
    server.lost = 1
    assert main(arguments) == 0
    assert server.keys == [server.keys[0]] * 2 != [None] * 2

    del server.routes[RULES]
    server.lost = 3
    assert (main(arguments), len(server.sent)) == (1, 3)


@pytest.mark.parametrize(
    "arguments",
    [
        ["push", TASK, "-m", "Add a"],
        ["push", TASK, "--hooks"],
        ["merge", TASK, "--tree", TREE],
        ["sync", TASK, "--rebase"],
        ["diff", TASK, "--merged"],
        ["new", "Fix it", "--repo", REPO, "--branch", "b"],
    ],
)
def test_an_older_server_is_not_sent_what_it_would_ignore(server, capfd, arguments):
    del server.routes[RULES]
    assert (main(arguments), server.sent) == (1, [])
    assert "is too old for" in capfd.readouterr().err


@pytest.mark.parametrize("command", ["push", "merge", "sync"])
def test_an_older_server_does_what_it_always_did(server, command):
    del server.routes[RULES]
    assert (main([command, TASK]), any(server.sent[0].values())) == (0, False)


def test_a_diff_mentions_what_its_files_do_not_show(server, capfd):
    file = {"path": "a", "status": "added", "binary": True, "viewed": True}
    server.routes[f"GET /tasks/{TASK}/changes"] = {
        "files": [file],
        "truncated": False,
        "unfinished": "rebase",
        "conflicts": [str(number) for number in range(12)],
        "left_out": [{"path": "in\nner", "reason": "a repository"}],
    }
    assert main(["diff", TASK, "--stat"]) == 0
    out, err = capfd.readouterr()
    assert out.split() == ["added", "binary", "a"]
    assert err.splitlines() == [
        "Open: a rebase is half done; `foundry task sync --abort` calls it off",
        "Conflicts: 0, 1, 2, 3, 4, 5, 6, 7, 8, 9 and 2 more",
        "Left out: in ner (a repository)",
        "Viewed: 1 of 1 changed files",
    ]
