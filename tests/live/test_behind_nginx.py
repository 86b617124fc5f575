"""A server as a team would run it: behind nginx with TLS, with files in S3 and its log in JSON."""

import asyncio
import json
import os
import re
import ssl
from io import BytesIO
from types import SimpleNamespace
from urllib.parse import urlsplit

import aiohttp
import pytest
import requests
from aiohttp.resolver import ThreadedResolver
from yarl import URL

from tests.support.nginx import needs_nginx, nginx
from tests.support.server import free_port
from tests.support.site import Site
from tests.support.waiting import until
from tests.support.web_app import APP

pytestmark = needs_nginx

WAIT = 60
PREVIEWS = "preview.localhost"


@pytest.fixture(scope="module")
def front(tmp_path_factory, model, new_bucket):
    folder, http_port, https_port = tmp_path_factory.mktemp("nginx"), free_port(), free_port()
    url = f"https://localhost:{https_port}"
    site = Site(
        folder / "site",
        model,
        FOUNDRY_URL=url,
        FOUNDRY_PREVIEW_DOMAIN=PREVIEWS,
        FOUNDRY_STORAGE="s3",
        FOUNDRY_STORAGE_OPTIONS=json.dumps(new_bucket()),
        FOUNDRY_LOG_FORMAT="json",
        FOUNDRY_LOG_LEVEL="info",
    )
    ports = {"http_port": http_port, "https_port": https_port}
    with (
        site,
        nginx(folder, **ports, upstream=site.url, previews=PREVIEWS) as certificate,
        requests.Session() as browser,
    ):
        browser.trust_env, browser.verify = False, str(certificate)
        link = site.command("login_link", site.owner.email)
        browser.get(link, timeout=WAIT).raise_for_status()
        browser.headers.update(
            {"Origin": url, "X-CSRFToken": browser.cookies["__Host-foundry_csrf"]}
        )
        path, repo = site.repository({"app.js": APP})
        services = [{"name": "app", "command": "node app.js", "port": 18443}]
        site.api("PATCH", f"/repos/{repo}/environment", {"services": services}, site.owner.token)
        task = site.task("[[say Hello.]]", repository=(path, repo))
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


class ToLoopback(ThreadedResolver):
    """Browsers know that names below localhost are loopback. The system may not."""

    async def resolve(self, host, *arguments, **options):
        return await super().resolve("127.0.0.1", *arguments, **options)


def in_preview(front, use):
    """Open the preview by its plain HTTP address, as a browser that is signed in to Foundry."""
    owner, task = front.site.owner, front.task
    (port,) = until(lambda: owner.get(f"/tasks/{task.id}/ports")["items"], "the app to listen")
    origin = port["url"].rstrip("/")
    assert origin.startswith("https://")
    plain = f"http://{urlsplit(origin).hostname}:{front.http_port}"

    async def visit():
        trust = ssl.create_default_context(cafile=front.certificate)
        connector = aiohttp.TCPConnector(ssl=trust, resolver=ToLoopback())
        async with asyncio.timeout(WAIT), aiohttp.ClientSession(connector=connector) as client:
            client.cookie_jar.update_cookies(front.browser.cookies.get_dict(), URL(front.url))
            async with client.get(f"{plain}/first?a=b") as arrival:
                assert str(arrival.url) == f"{origin}/first?a=b"
                await use(client, origin, arrival)

    asyncio.run(visit())


def test_a_browser_is_signed_in_to_a_preview_and_no_log_has_the_key(front):
    async def use(client, origin, arrival):
        seen = await arrival.json(content_type=None)
        assert seen["url"] == "/first?a=b"
        assert not [name for name in seen["headers"] if re.match("cookie|x-forw|foundry", name)]
        link = arrival.history[-1].url
        async with client.get(link) as again:
            assert again.status == 403
        (await client.get(f"{origin}/last-of-all")).release()

        log = front.folder / "access.log"
        await asyncio.to_thread(until, lambda: "last-of-all" in log.read_text(), "nginx to log")
        assert link.query["key"] not in log.read_text() + front.site.log()

    in_preview(front, use)


def test_a_preview_passes_sockets_streams_uploads_and_large_headers(front):
    async def use(client, origin, arrival):
        async with client.ws_connect(origin, origin=origin, protocols=["vite-hmr"]) as socket:
            await socket.send_str("Hello")
            assert (socket.protocol, await socket.receive_str()) == ("vite-hmr", "Hello")
        async with client.get(f"{origin}/endless") as stream:
            assert await stream.content.readline() == b"first\n"
        async with client.post(f"{origin}//a%2Fb", data=BytesIO(bytes(20 * 2**20))) as upload:
            seen = await upload.json(content_type=None)
            assert (seen["url"], seen["size"]) == ("//a%2Fb", 20 * 2**20)
        async with client.get(origin, params={"header": f"Link: {'a' * 7000}"}) as large:
            assert len(large.headers["Link"]) == 7000

    in_preview(front, use)


def test_the_doctor_finds_nothing_wrong(front):
    front.site.environment["REQUESTS_CA_BUNDLE"] = str(front.certificate)
    done = front.site.run("doctor", "--no-installs")
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"{front.url} passes pages and WebSockets" in done.stdout
    assert f"They are at *.{PREVIEWS}" in done.stdout


def test_the_log_is_json_and_names_the_task(front):
    lines = [json.loads(line) for line in front.site.log().splitlines() if line.startswith("{")]
    assert any(line["role"] == "worker" and line.get("task") == front.task.id for line in lines)
    assert not [line for line in lines if line["level"] == "error"]
