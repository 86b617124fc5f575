import asyncio
import json
import re
import signal
import socket
import subprocess
from contextlib import suppress

import aiohttp
import psutil
import pytest
import requests
from redis import Redis

from foundry import health
from foundry.core import presence, static_files
from foundry.management.commands import serve
from foundry.processes import forking
from foundry.processes.address import Address
from foundry.processes.startup import write_url_file
from foundry.settings.security import settings_for_url
from tests.support.server import Server
from tests.support.waiting import until

MEGABYTE = 1024 * 1024


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    # People start Foundry inside projects of their own.
    (folder / "tasks.py").write_text("raise SystemExit('This is not the tasks app.')")
    with Server(folder, from_nothing=True) as server:
        yield server


def is_healthy(server):
    with suppress(requests.ConnectionError):
        return server.request("GET", "/healthz").status_code == 200


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def refusal(done):
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    return line


def test_it_is_healthy_once_it_has_printed_its_address(server):
    assert server.request("GET", "/healthz").text == "ok\n"
    assert server.url in server.log()
    assert "healthz" not in server.log()


def test_the_printed_link_opens(server):
    response = server.request("GET", server.first_run_link().removeprefix(server.url))
    assert (response.status_code, response.history) == (200, [])


def test_other_commands_learn_its_address(server):
    code = "from django.conf import settings; print(settings.FOUNDRY_URL)"
    assert server.command("shell", "-c", code) == server.url


def test_a_second_server_on_the_home_is_refused(server):
    assert "already running" in refusal(server.run("serve", "--port", 0))
    assert (server.home / "url").read_text().strip() == server.url
    assert is_healthy(server)


@pytest.mark.parametrize("command", ["serve", "web"])
def test_a_taken_port_is_named(server, tmp_path, command):
    done = Server(tmp_path).run(command, "--port", server.port)
    assert f"Port {server.port} is taken" in refusal(done)


def test_an_unknown_host_is_refused_with_advice(server):
    assert server.request("GET", "/healthz", headers={"Host": "example.com"}).status_code == 400
    assert "'example.com'. If that is this server, set FOUNDRY_URL" in server.log()
    assert "Traceback" not in server.log()


def test_web_alone_is_unhealthy_and_says_why(tmp_path):
    alone = Server(tmp_path)
    command = [alone.program, "web", "--port", str(alone.port)]
    with subprocess.Popen(command, env=alone.environment, stderr=subprocess.PIPE) as web:
        try:
            until(Address("127.0.0.1", alone.port).answers, "the web role")
            response = alone.request("GET", "/healthz")
        finally:
            web.terminate()
        assert web.stderr.read() == b""
    assert response.status_code == 503
    assert response.text == "The database does not answer.\nRedis does not answer.\n"


@pytest.mark.parametrize(
    ("host", "url", "name"),
    [
        ("0.0.0.0", "http://127.0.0.1:80", socket.gethostname()),
        ("::", "http://[::1]:80", "127.0.0.1"),
        ("2001:db8::1", "http://[2001:db8::1]:80", "[2001:db8::1]"),
    ],
)
def test_an_address_has_a_url_that_opens_and_names_that_are_allowed(host, url, name):
    assert Address(host, 80).url == url
    assert name in Address(host, 80).names()


def test_a_large_body_is_refused_before_it_is_sent(server):
    with socket.create_connection(("127.0.0.1", server.port), timeout=30) as client:
        client.sendall(b"POST /healthz HTTP/1.1\r\nHost: localhost\r\n")
        client.sendall(b"Content-Length: 5000000000\r\nExpect: 100-continue\r\n\r\n")
        assert client.recv(1000).startswith(b"HTTP/1.1 413 ")


@pytest.mark.parametrize("chunked", [False, True])
def test_a_client_that_sends_a_large_body_anyway_gets_the_reason(server, chunked):
    body = bytes(31 * MEGABYTE)
    response = server.request("POST", "/healthz", data=iter([body]) if chunked else body)
    assert response.status_code == 413
    assert response.json() == {"detail": "A request may be 30 MB at most."}


def test_a_body_within_the_limit_reaches_django(server):
    assert server.request("GET", "/healthz", data=bytes(29 * MEGABYTE)).text == "ok\n"


@pytest.mark.parametrize("role", ["web", "worker", "valkey"])
def test_a_killed_role_is_replaced_and_leaves_nothing_behind(server, role):
    killed = server.role(role)
    its_children = killed.children()
    killed.kill()
    until(lambda: server.role(role) not in (killed, None), "a replacement")
    until(lambda: is_healthy(server), "health")
    until(lambda: all(map(is_gone, its_children)), "its children to end")
    assert "Traceback" not in server.log()


@pytest.mark.parametrize("role", ["web", "Valkey"])
def test_the_supervisor_can_tell_that_a_role_is_frozen(server, monkeypatch, role):
    client = Redis(
        unix_socket_path=str(server.home / "valkey.sock"), socket_timeout=0.5, retry=None
    )
    monkeypatch.setattr(presence, "redis", lambda: client)
    monkeypatch.setattr(health, "SECONDS_TO_ANSWER", 0.5)
    web = serve.roles(Address("127.0.0.1", server.port), lock=0)[-1]
    responds = web.responds if role == "web" else serve.redis_answers
    process = server.role(role.lower())
    process.suspend()
    try:
        until(lambda: not responds(), "a probe to fail")
    finally:
        process.resume()
    until(responds, "a probe to pass")


def test_an_open_page_is_told_to_fetch_again_once_valkey_is_back(server):
    browser = requests.Session()
    browser.trust_env = False
    server.command("token", "owner@example.com")
    slug = browser.get(server.command("login_link", "owner@example.com")).url.split("/")[4]

    async def watch():
        async with (
            asyncio.timeout(60),
            aiohttp.ClientSession(cookies=browser.cookies.get_dict()) as client,
            client.ws_connect(f"{server.url}/live/", origin=server.url) as page,
        ):
            await page.send_json({"organization": slug})
            assert await page.receive_json() == {"type": "subscribed"}
            server.role("valkey").kill()
            # A socket whose heartbeat falls into the outage is closed, which has the same effect.
            async for frame in page:
                if frame.json() == {"type": "subscribed"}:
                    break

    asyncio.run(watch())
    until(lambda: is_healthy(server), "health")


def test_it_starts_straight_after_being_killed_and_stops_cleanly(tmp_path):
    with Server(tmp_path, FOUNDRY_BUBBLEWRAP="off") as server:
        assert "agents are not isolated. Bubblewrap is turned off" in server.log()
        first = psutil.Process(server.process.pid).children(recursive=True)
        server.stop(signal.SIGKILL)
        server.start()
        assert all(map(is_gone, first))

        second = psutil.Process(server.process.pid).children(recursive=True)
        with socket.create_connection(("127.0.0.1", server.port)) as client:
            client.sendall(b"GET /healthz HTTP/1.1\r\n")
            assert is_healthy(server)
            before = server.log()
            assert server.stop(signal.SIGINT) == 0
        assert all(map(is_gone, second))
        assert server.log() == before
        assert "Traceback" not in before


@pytest.mark.skipif(not forking.IS_SUPPORTED, reason="Roles are forked only on Linux.")
def test_roles_start_as_forks_and_restart_as_programs(tmp_path):
    with Server(tmp_path, FOUNDRY_LOG_FORMAT="json") as server:
        supervisor = psutil.Process(server.process.pid)
        for name in ("web", "worker", "runner"):
            role = server.role(name)
            assert (role.name(), role.cmdline()) == (f"foundry {name}", supervisor.cmdline())
            assert not any(file.path.endswith(".lock") for file in role.open_files())
        server.request("GET", "/healthz", headers={"Host": "example.com"})
        assert json.loads(server.log().splitlines()[-1])["role"] == "web"

        role.kill()
        until(lambda: (new := server.role("runner")) and "runner" in new.cmdline(), "a program")


def test_the_address_replaces_what_followed_from_the_last_one(settings, tmp_path, monkeypatch):
    monkeypatch.delenv("FOUNDRY_URL", raising=False)
    settings.FOUNDRY_URL_FILE = tmp_path / "url"
    for name, value in settings_for_url("https://last.example.com").items():
        setattr(settings, name, value)
    write_url_file(Address("127.0.0.1", 8123))
    assert settings.CSRF_TRUSTED_ORIGINS == ["http://127.0.0.1:8123"]
    assert "last.example.com" not in settings.ALLOWED_HOSTS
    assert (settings.SESSION_COOKIE_SECURE, settings.CSRF_COOKIE_SECURE) == (False, False)


def test_browsers_keep_static_files_only_under_the_current_version(server):
    page = server.request("GET", "/sign-in/").text
    (folder,) = set(re.findall(r'"(/static/[^/]+)/', page))
    current, *others = (
        server.request("GET", f"{each}/js/main.js")
        for each in (folder, "/static", "/static/v-000000000000")
    )
    assert current.headers["Cache-Control"] == "max-age=31536000, public, immutable"
    assert "import" in current.text
    for other in others:
        assert (other.text, other.headers["Cache-Control"]) == (current.text, "max-age=0, public")


def test_the_version_of_the_static_files_follows_their_content(settings, tmp_path):
    settings.STATICFILES_DIRS = [tmp_path]
    versions = []
    for text in ("one", "two", "one"):
        (tmp_path / "main.js").write_text(text)
        versions.append(static_files.version.__wrapped__())
    assert versions[0] == versions[2] != versions[1]


def test_closing_a_test_server_ends_what_was_detached_in_its_home(tmp_path):
    server = Server(tmp_path)
    server.home.mkdir()
    detached = subprocess.Popen(["sleep", "600"], cwd=server.home, start_new_session=True)
    server.close()
    assert detached.wait(10) == -signal.SIGKILL


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("FOUNDRY_URL", "example.com"),
        ("FOUNDRY_SLOW_JOBS", "0"),
        ("DATABASE_URL", "nonsense"),
        ("REDIS_URL", "nonsense"),
    ],
)
def test_a_bad_setting_is_one_line(tmp_path, name, value):
    assert name in refusal(Server(tmp_path, **{name: value}).run("serve"))


def test_an_absent_redis_is_one_line(tmp_path):
    server = Server(tmp_path, REDIS_URL=f"unix://{tmp_path}/absent")
    server.provide_database()
    assert "REDIS_URL does not answer" in refusal(server.run("serve", "--port", 0))
    assert "Set REDIS_URL" in refusal(Server(tmp_path).run("worker"))


def test_a_damaged_database_is_one_line(tmp_path):
    server = Server(tmp_path)
    server.home.mkdir()
    (server.home / "foundry.sqlite3").write_text("not a database" * 100)
    assert "The database cannot be used" in refusal(server.run("serve", "--port", 0))
    assert not server.leftovers()


def test_help_and_version_are_foundrys(tmp_path):
    server = Server(tmp_path)
    assert server.command("--version").startswith("Foundry 0.")
    lines = server.run("--help").stdout.splitlines()
    assert lines[2].split()[:3] == ["serve", "Run", "Foundry:"]
    assert not any("startproject" in line for line in lines)
