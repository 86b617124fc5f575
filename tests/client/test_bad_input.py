"""Whatever is wrong, the command says so in one line."""

import socket
import subprocess
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from foundry.client import server
from foundry.client.main import main
from tests.support.command_line import CommandLine
from tests.support.repositories import serving
from tests.support.server import FOUNDRY

FOUNDRYS = {"Foundry-Api": "1"}


class Canned(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.authorizations.append(self.headers["Authorization"])
        status, headers, body = self.server.answers.pop(0)
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def other(monkeypatch):
    """A server at FOUNDRY_URL, which gives its `answers` in order."""
    with serving(ThreadingHTTPServer(("127.0.0.1", 0), Canned)) as canned:
        canned.url, canned.authorizations = f"http://127.0.0.1:{canned.server_port}", []
        monkeypatch.setenv("FOUNDRY_URL", canned.url)
        monkeypatch.setenv("FOUNDRY_TOKEN", "foundry_abc")
        monkeypatch.setenv("no_proxy", "*")
        yield canned


@pytest.fixture
def down():
    """An address of our own, where nothing listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{reserved.getsockname()[1]}"


@pytest.fixture
def failure(capfd):
    def failure(*arguments):
        assert main(arguments) == 1
        out, err = capfd.readouterr()
        assert (out, err.count("\n")) == ("", 1)
        return err

    return failure


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        ((200, {}, b"<html>"), "is not a Foundry server"),
        ((200, {"Content-Type": "application/json"}, b"{}"), "is not a Foundry server"),
        ((401, {}, b'{"detail": "Who?"}'), "is not a Foundry server"),
        ((502, {}, b"Bad Gateway"), "does not answer behind the proxy"),
        ((301, {"Location": "https://foundry.example.com/api/v1/me"}, b""), "example.com. Check"),
        ((401, FOUNDRYS, b'{"detail": "Send one."}'), "FOUNDRY_TOKEN is wrong"),
        ((401, FOUNDRYS, b'{"detail": "It expired on 1 May."}'), "expired on 1 May. Create"),
        ((403, FOUNDRYS, b'{"detail": "No\\n\\u001b[2Jway."}'), "No ␛[2Jway."),
    ],
)
def test_an_unwelcome_answer_is_explained(other, failure, answer, said):
    other.answers = [answer]
    assert said in failure("list")


def test_plain_http_is_told_from_tls(other, failure, monkeypatch):
    monkeypatch.setenv("FOUNDRY_URL", other.url.replace("http", "https"))
    assert other.url.replace("http", "https") in failure("list")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("FOUNDRY_URL", url) for url in ("", "ftp://a", "http://", "http://[", "http://a:b")),
        ("FOUNDRY_URL", "https://me:secret@foundry.invalid"),
        *(("FOUNDRY_TOKEN", token) for token in (" ", "a\nb", "foundry_é…")),
    ],
)
def test_a_wrong_setting_is_named_but_not_quoted(other, failure, monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    assert name in (said := failure("list"))
    assert "secret" not in said


@pytest.mark.parametrize(
    "typed", ["{}/", " '{}'\n", "{}/api/v1", "{}/o/acme/?a=b", "{:.0}127.0.0.1:{}"]
)
def test_settings_work_as_they_are_pasted(other, monkeypatch, tmp_path, typed):
    (netrc := tmp_path / "netrc").write_text("default login me password other")
    monkeypatch.setenv("NETRC", str(netrc))
    monkeypatch.setenv("FOUNDRY_URL", typed.format(other.url, other.server_port))
    monkeypatch.setenv("FOUNDRY_TOKEN", '"Bearer foundry_abc"\r\n')
    other.answers = [(200, FOUNDRYS, b'{"organizations": []}')]
    assert (main(["list"]), other.authorizations) == (0, ["Bearer foundry_abc"])


def test_an_argument_need_not_be_utf_8(other):
    lists = (b'{"organizations": [{"slug": "acme"}]}', b'{"items": [], "next": null}')
    other.answers = [(200, FOUNDRYS, body) for body in lists]
    assert (main(["list", "caf\udce9"]), other.answers) == (0, [])


def test_it_comes_back_when_the_server_says(other, monkeypatch, capfd):
    monkeypatch.setattr(server.time, "sleep", (pauses := []).append)
    limited = (429, FOUNDRYS | {"Retry-After": 7}, b'{"detail": "Too many calls."}')
    other.answers = [limited, (200, FOUNDRYS, b'{"organizations": []}')]
    assert (main(["list", "--json"]), pauses) == (0, [7])
    assert capfd.readouterr() == ("[]\n", "Too many calls. Waiting.\n")


def test_a_wrong_option_or_a_server_that_is_down_takes_one_line(tmp_path, down):
    foundry = CommandLine(tmp_path, down, "token")
    assert foundry.failure("list") == f"foundry: Cannot reach {down}: Connection refused.\n"
    assert "must be a number above 0" in foundry.failure("list", "--limit", "-1")
    assert "invalid choice: 'lsit'" in foundry.failure("lsit")
    assert "not in a git clone" in foundry.failure("new", "Fix it")


def test_a_closed_pipe_takes_one_line(other, tmp_path):
    other.answers = [(200, FOUNDRYS, b'{"organizations": []}')]
    reading, writing = socket.socketpair()
    reading.close()
    foundry, streams = CommandLine(tmp_path, other.url, "token"), {"stderr": subprocess.PIPE}
    with writing, foundry.started("list", "--json", stdout=writing, **streams) as process:
        said = process.communicate()[1].decode()
    assert process.returncode == 141
    assert said == "foundry: The output was closed before all of it was written.\n"


@pytest.mark.parametrize("program", [FOUNDRY, Path(__file__).parents[2] / "manage.py"])
def test_it_loads_no_django_and_makes_no_home(tmp_path, down, program):
    command = [sys.executable, "-X", "importtime", program, "task", "list"]
    environment = CommandLine(tmp_path, down, "token").environment
    said = subprocess.run(command, env=environment, capture_output=True, text=True).stderr
    assert ("foundry.client.main" in said, "Cannot reach" in said) == (True, True)
    assert " django" not in said
    assert not list(tmp_path.iterdir())


def test_the_list_of_commands_is_foundrys_own_and_makes_no_home(tmp_path):
    environment = CommandLine(tmp_path, "localhost:8000", "token").environment
    listed = subprocess.check_output([FOUNDRY, "--help"], env=environment, text=True)
    names = [line.split()[0] for line in listed.splitlines() if line.startswith("  ")]
    assert (names[:2], names[-3:]) == (["serve", "task"], ["web", "worker", "runner"])
    assert not {"qcluster", "runserver", "account_unsetmultipleprimaryemails"} & set(names)
    assert not list(tmp_path.iterdir())
