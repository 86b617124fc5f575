"""A server as a team would run it: behind nginx with TLS, with files in S3 and its log in JSON."""

import asyncio
import json
import os
import re
import ssl
from types import SimpleNamespace

import aiohttp
import pytest
import requests
from django.conf import settings

from tests.support.nginx import needs_nginx, nginx
from tests.support.server import free_port
from tests.support.site import Site
from tests.support.waiting import until

pytestmark = needs_nginx

WAIT = 60


@pytest.fixture(scope="module")
def front(tmp_path_factory, model, new_bucket):
    folder, http_port, https_port = tmp_path_factory.mktemp("nginx"), free_port(), free_port()
    url = f"https://localhost:{https_port}"
    site = Site(
        folder / "site",
        model,
        FOUNDRY_URL=url,
        FOUNDRY_STORAGE="s3",
        FOUNDRY_STORAGE_OPTIONS=json.dumps(new_bucket()),
        FOUNDRY_LOG_FORMAT="json",
        FOUNDRY_LOG_LEVEL="info",
    )
    with (
        site,
        nginx(folder, http_port=http_port, https_port=https_port, upstream=site.url) as certificate,
        requests.Session() as browser,
    ):
        browser.trust_env, browser.verify = False, str(certificate)
        link = site.command("login_link", site.owner.email)
        browser.get(link, timeout=WAIT).raise_for_status()
        browser.headers.update(
            {"Origin": url, "X-CSRFToken": browser.cookies[settings.CSRF_COOKIE_NAME]}
        )
        task = site.task("[[say Hello.]]")
        task.turn()
        yield SimpleNamespace(**locals())


def talk(front, path, conversation):
    async def connect():
        trust = ssl.create_default_context(cafile=front.certificate)
        async with (
            asyncio.timeout(WAIT),
            aiohttp.ClientSession(cookies=front.browser.cookies.get_dict()) as client,
            client.ws_connect(front.url + path, origin=front.url, ssl=trust) as socket,
        ):
            await conversation(socket)

    asyncio.run(connect())


async def hear(socket, text):
    heard = ""
    while text not in heard:
        data = (await socket.receive()).data
        assert isinstance(data, str | bytes), f"The socket closed after {heard!r}."
        heard += data if isinstance(data, str) else data.decode(errors="replace")


def test_pages_arrive_over_tls_and_links_stay_out_of_the_access_log(front):
    plain = f"http://localhost:{front.http_port}/tasks/{front.task.id}/"
    page = front.browser.get(plain, timeout=WAIT)
    assert page.url.startswith(f"{front.url}/tasks/")
    assert "Hello." in page.text
    assert all(cookie.secure for cookie in front.browser.cookies)
    assert front.browser.get(f"{front.url}/static/logo.svg", timeout=WAIT).ok

    log = front.folder / "access.log"
    until(lambda: "logo.svg" in log.read_text(), "nginx to log")
    assert front.link.removeprefix(front.url) not in log.read_text()


def test_a_page_hears_the_agent_and_is_counted(front):
    async def watch(socket):
        await socket.send_json({"organization": front.site.slug, "session": front.task.session})
        await hear(socket, "Hello.")
        front.task.send("[[run echo $((6 * 7))nd]]")
        await hear(socket, "42nd")
        metrics = front.site.request("GET", "/metrics", token=front.site.owner.token).text
        assert 'foundry_connections{kind="page"} 1.0' in metrics
        assert 'foundry_turn_duration_seconds_count{agent="codex",outcome="done"}' in metrics

    talk(front, "/live/", watch)


def test_the_terminal_answers(front):
    async def use(socket):
        await hear(socket, '"ready"')
        await socket.send_bytes(b"echo $((6 * 7))nd\n")
        await hear(socket, "42nd")

    talk(front, f"/tasks/{front.task.id}/terminal/", use)


def test_events_are_not_held_in_a_buffer(front):
    """Each is far smaller than nginx's buffer, and the stream never ends to flush it."""
    last = front.task.events()[-1]["seq"]
    stream = f"{front.url}/api/v1/sessions/{front.task.session}/stream?after={last}"
    headers = {"Authorization": f"Bearer {front.site.owner.token}"}
    with front.browser.get(stream, headers=headers, stream=True, timeout=WAIT) as response:
        lines = response.iter_lines(chunk_size=None)
        assert next(lines) == b": connected"
        front.task.send("[[say At once.]]")
        assert any(b'"agent_text"' in line for line in lines)


def test_a_large_attachment_goes_to_the_storage_and_back(front):
    content = os.urandom(9 * 1024 * 1024)
    attach = f"{front.url}/drafts/session:{front.task.session}/attach/"
    draft = front.browser.post(attach, files={"file": ("data.bin", content)}, timeout=WAIT)
    assert draft.ok, draft.text
    path = re.search(r"/attachments/[\w-]+/", draft.text)[0]
    assert front.browser.get(front.url + path, timeout=WAIT).content == content
    assert not (front.site.home / "storage").exists()


def test_the_doctor_finds_nothing_wrong(front):
    front.site.environment["REQUESTS_CA_BUNDLE"] = str(front.certificate)
    done = front.site.run("doctor", "--no-installs")
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"{front.url} passes pages and WebSockets" in done.stdout


def test_the_log_is_json_and_names_the_task(front):
    lines = [json.loads(line) for line in front.site.log().splitlines() if line.startswith("{")]
    assert any(line["role"] == "worker" and line.get("task") == front.task.id for line in lines)
    assert not [line for line in lines if line["level"] == "error"]
