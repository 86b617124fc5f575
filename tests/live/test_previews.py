"""Previews through a real server, into real sandboxes."""

import asyncio
import http.client
import select
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from urllib.parse import urlencode

import aiohttp
import pytest

from sandboxes.isolation import network_isolation
from tests.live.steering import disk_of, kill_sandbox, processes_in, query
from tests.support.site import Site
from tests.support.waiting import until
from tests.support.web_app import APP, Viewer, viewer_of

PORT = 18_434
WEB = {"name": "web", "command": "node app.js", "port": PORT}


def serving(site, *, variables=None, prompt="Hello", **environment):
    path, repo = site.repository({"app.js": APP})
    environment = {"services": [WEB]} | environment
    site.api("PATCH", f"/repos/{repo}/environment", environment, site.owner.token)
    if variables:
        site.owner.post(f"/repos/{repo}/variables", variables=variables, secret=True)
    task = site.task(prompt, repository=(path, repo))
    task.repo = repo
    task.turn()
    return task


def services(task):
    return {each["name"]: each for each in task.person.get(f"/tasks/{task.id}/services")["items"]}


def ports(task):
    return task.person.get(f"/tasks/{task.id}/ports")["items"]


def answer_of(viewer):
    return until(
        lambda: (answer := viewer.ask()).status == 200 and answer.json, "the app", every=0.2
    )


def talk(viewer, *texts, origin=None):
    """The chosen subprotocol, and the answer to each text."""

    async def converse():
        url, headers = f"http://127.0.0.1:{viewer.port}/socket", viewer.headers
        options = {"origin": origin or viewer.origin, "protocols": ["one", "two"]}
        async with (
            aiohttp.ClientSession() as http,
            http.ws_connect(url, headers=headers, **options) as link,
        ):
            answers = [link.protocol]
            for text in texts:
                await link.send_str(text)
                async with asyncio.timeout(30):
                    message = await link.receive()
                answers.append(link.close_code or message.data)
            return answers

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, converse()).result()


@pytest.mark.parametrize("network", ["open", "listed"])
def test_requests_and_sockets_reach_the_app_as_from_localhost(site, network):
    if network != "open" and not network_isolation().isolated:
        pytest.skip(network_isolation().reason)
    task = serving(site, network=network)
    (listed,) = until(lambda: ports(task), "the port")
    viewer = viewer_of(site.teammate, task, listed["port"])
    local = f"localhost:{listed['port']}"
    assert (listed["url"], listed["service"]) == (f"{viewer.origin}/", "web")

    viewer.cookies |= {"own": "1", "foundry_session": "planted"}
    seen = viewer.ask(
        "/a%2Fb/../c?d=%20",
        "POST",
        b"x" * 3_000_000,
        Origin=viewer.origin,
        Authorization="Basic abc",
    ).json
    assert (seen["method"], seen["url"], seen["size"]) == ("POST", "/a%2Fb/../c?d=%20", 3_000_000)
    assert seen["headers"] == {
        "host": local,
        "accept-encoding": "identity",
        "cookie": "own=1",
        "origin": f"http://{local}",
        "authorization": "Basic abc",
        "content-length": "3000000",
        "connection": "keep-alive",
    }

    sent = ["Set-Cookie: a=1; Domain=localhost", "Set-Cookie: b=2", f"Location: http://{local}/x"]
    answer = viewer.ask(f"/?status=302&{urlencode({'header': sent}, doseq=True)}")
    assert (answer.status, answer.headers["Location"]) == (302, f"{viewer.origin}/x")
    assert answer.headers.get_all("Set-Cookie") == ["a=1", "b=2"]
    assert viewer.ask("/", "HEAD").status == 200
    assert viewer.ask("/?status=304").status == 304
    assert "did not answer" in viewer.ask("/hang-up").text
    with pytest.raises((http.client.IncompleteRead, ConnectionError)):
        viewer.ask("/half")

    assert talk(viewer, "héllo", "large", "bye") == ["two", "héllo", bytes(0x300000), 4001]
    assert talk(viewer, "drop") == talk(viewer, "flood") == ["two", 1006]
    with pytest.raises(aiohttp.WSServerHandshakeError):
        talk(viewer, origin="http://elsewhere.localhost")
    assert viewer.ask("/", "POST", Origin="http://elsewhere.localhost").status == 403


def test_a_link_signs_in_one_browser_to_one_preview_while_its_person_is_a_member(site):
    task, leaver = serving(site), site.member("leaver@example.com")
    link = leaver.post(f"/tasks/{task.id}/ports/{PORT}/open")["url"]
    other_port = Viewer(link.replace(f"//{PORT}-", "//80-"))
    assert other_port.enter(link.replace(f"//{PORT}-", "//80-")).status == 403

    viewer, stranger = Viewer(link), Viewer(link)
    assert (
        viewer.enter(link.replace("next=%2F", "next=//elsewhere.localhost")).headers["Location"]
        == "/"
    )
    assert stranger.enter(link).status == 403
    sent_to = stranger.ask("/a?b=c").headers["Location"]
    assert sent_to == f"{site.url}/tasks/{task.id}/previews/{PORT}/?path=%2Fa%3Fb%3Dc"
    assert stranger.ask("/", "POST").status == 401
    with pytest.raises(aiohttp.WSServerHandshakeError):
        talk(stranger)
    other_port.cookies = viewer.cookies
    assert other_port.ask("/", "POST").status == 401

    answer_of(viewer)
    with viewer.begin("/endless") as stream:
        assert stream.readline() == b"first\n"
        members = site.owner.get(f"/orgs/{site.slug}/members")["items"]
        (member,) = (each["id"] for each in members if each["email"] == leaver.email)
        site.api("DELETE", f"/orgs/{site.slug}/members/{member}", token=site.owner.token)
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            stream.read()
    assert viewer.ask("/", "POST").status == 401


def test_the_agent_s_own_server_appears_and_the_host_s_does_not(site, model):
    task = serving(
        site, services=[], prompt="[[run setsid node app.js ::1 >/dev/null 2>&1 & sleep 1]]"
    )
    with socket.create_server(("127.0.0.1", 0)) as hosts_own:
        (listed,) = until(lambda: ports(task), "the port")
        assert viewer_of(site.owner, task, listed["port"]).ask().json["url"] == "/"
        port = hosts_own.getsockname()[1]
        answer = viewer_of(site.owner, task, port).ask()
    assert (answer.status, f"Nothing is listening on port {port}" in answer.text) == (502, True)


def test_services_follow_the_settings_and_the_sandbox(site, model):
    secret = "a-secret-greeting"
    task = serving(site, variables={"GREETING": secret}, prompt=(prompt := "What runs here?"))
    assert "The service web, on port 18434" in str(model.requests(prompt)[0]["body"])
    # Nobody has asked about the service so far.
    until(lambda: (disk_of(task) / "tmp/foundry-supervisor/address.json").exists(), "its start")
    first = answer_of(viewer := viewer_of(site.owner, task, PORT))
    log = task.person.get(f"/tasks/{task.id}/services/web/log")["log"]
    assert log.endswith(f"ready on {services(task)['web']['port']} [secret]")

    marker = {"name": "marker", "command": "echo started >>~/starts"}
    changed = {"services": [WEB, marker]}
    site.api("PATCH", f"/repos/{task.repo}/environment", changed, site.owner.token)
    starts = disk_of(task) / "home/starts"
    until(starts.exists, "the new service")
    assert viewer.ask().json["pid"] == first["pid"]

    task.do("sleep")
    assert (ports(task), services(task)["web"]["status"]) == ([], "stopped")
    assert "is asleep" in viewer.ask(Sec_Fetch_Mode="cors").text
    assert "is asleep" in viewer.ask(Sec_Fetch_Mode="navigate").text
    assert (
        query(
            site, "SELECT * FROM core_job WHERE name = 'tasks.wake' AND key = ?", f"task:{task.id}"
        )
        == []
    )
    answer_of(viewer)
    until(lambda: starts.read_text().count("started") == 2, "the start after the wake")

    kill_sandbox(task)
    answer_of(viewer)
    site.archive_all()
    until(lambda: viewer.ask().status == 410, "the archive", every=0.2)


def test_a_frozen_sandbox_holds_up_no_other_task_s_preview(site):
    frozen, other = serving(site), serving(site)
    answer_of(viewer := viewer_of(site.owner, frozen, PORT))
    processes = processes_in(site, disk_of(frozen))
    (supervisor,) = (each for each in processes if each.name().startswith("foundry-super"))
    supervisor.suspend()
    with ExitStack() as stack:
        stack.callback(supervisor.resume)
        waiting = [http.client.HTTPConnection("127.0.0.1", site.port) for _ in range(40)]
        for connection in waiting:
            stack.callback(connection.close)
            connection.request("GET", "/.foundry/wait", headers=viewer.headers)

        answer_of(viewer_of(site.owner, other, PORT))
        answered, _, _ = select.select([each.sock for each in waiting], [], [], 0)
        assert len(answered) <= 1


def test_use_keeps_a_task_awake(tmp_path, model):
    with Site(tmp_path, model, FOUNDRY_SLEEP_SECONDS=4, FOUNDRY_SLEEP_GRACE_SECONDS=0) as site:
        used = serving(site)
        answer_of(viewer := viewer_of(site.owner, used, PORT))
        unused = serving(site, services=[])

        def is_asleep(task):
            return task.person.get(f"/tasks/{task.id}/sandboxes")["items"][0]["status"] == "asleep"

        def is_used():
            assert viewer.ask().status == 200
            return True

        until(lambda: is_used() and is_asleep(unused), "the other task's sleep", every=0.3)
        assert not is_asleep(used)
