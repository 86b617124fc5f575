"""Event streams on a real server: in a crowd, and while the database is away."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from http.client import HTTPConnection

import psutil
import pytest

from foundry.core.handler import VIEWS_AT_ONCE
from foundry.core.pooling import MOST_CONNECTIONS
from tests.support.postgresql import own_postgresql
from tests.support.site import Site
from tests.support.waiting import until

CLIENTS = 200
# The event loop's own executor has at most 32 threads, and a few others serve the whole process.
MOST_THREADS = VIEWS_AT_ONCE + 32 + 10


@pytest.fixture(scope="module")
def site_on_postgresql(tmp_path_factory, model):
    with (
        own_postgresql() as postgresql,
        Site(tmp_path_factory.mktemp("site"), model, DATABASE_URL=postgresql.url) as site,
    ):
        yield site, postgresql


@pytest.fixture
def open_streams():
    def open_all(site, task, count=1, after=0):
        """All ask at once, before any reads its answer."""
        clients = [HTTPConnection("127.0.0.1", site.port, timeout=60) for _ in range(count)]
        headers = {"Authorization": f"Bearer {site.owner.token}", "Last-Event-ID": str(after)}
        for client in clients:
            stack.enter_context(closing(client))
            client.request("GET", f"/api/v1/sessions/{task.session}/stream", headers=headers)
        return [stack.enter_context(client.getresponse()) for client in clients]

    with ExitStack() as stack:
        yield open_all


def read_turn(stream):
    assert stream.status == 200
    events = []
    for line in stream:
        if line.startswith(b"data: "):
            events.append(json.loads(line.removeprefix(b"data: ")))
            if events[-1]["kind"] == "turn_end":
                break
    return events


def follow_in_a_crowd(site, open_streams):
    task = site.task("[[stream 20 1]]")
    streams = open_streams(site, task, CLIENTS)
    first = [read_turn(stream) for stream in streams]
    task.send("[[stream 20 1]]")
    second = [read_turn(stream) for stream in streams]

    task.turn(2)
    stored = task.events()[: second[0][-1]["seq"]]
    assert all(one + two == stored for one, two in zip(first, second, strict=True))
    assert site.role("web").num_threads() <= MOST_THREADS


def test_a_crowd_gets_the_turn_without_a_thread_each(site, open_streams):
    follow_in_a_crowd(site, open_streams)


@pytest.mark.only_on("postgresql")
def test_a_crowd_gets_the_turn_without_a_connection_each(site_on_postgresql, open_streams):
    site, postgresql = site_on_postgresql
    follow_in_a_crowd(site, open_streams)
    # The runner and the workers have their own.
    assert postgresql.connections() <= MOST_CONNECTIONS + 20


@pytest.mark.only_on("postgresql")
def test_requests_that_wait_for_a_sandbox_leave_connections_for_others(site_on_postgresql):
    site, _ = site_on_postgresql
    task, web = site.task("[[say Hello.]]"), site.role("web")
    task.turn()
    named = {each for each in psutil.process_iter(["name"]) if each.info["name"] == "sandbox-agent"}
    daemons = named & site.leftovers()
    ports = {link.laddr.port for each in daemons for link in each.net_connections()}
    count, path = MOST_CONNECTIONS + 2, f"/api/v1/tasks/{task.id}/files"

    def all_wait():
        links = web.net_connections()
        return sum(bool(link.raddr) and link.raddr.port in ports for link in links) >= count

    with ThreadPoolExecutor(count) as clients, ExitStack() as frozen:
        for daemon in daemons:
            daemon.suspend()
            frozen.callback(daemon.resume)
        ask = partial(site.request, "GET", path, token=site.owner.token)
        answers = [clients.submit(ask) for _ in range(count)]
        until(all_wait, "the requests to reach the sandbox")
        assert site.owner.get("/me")["email"] == site.owner.email
    assert {answer.result().status_code for answer in answers} == {200}


@pytest.mark.only_on("postgresql")
def test_a_stream_closes_while_postgresql_is_away_and_resumes_after(
    site_on_postgresql, open_streams
):
    site, postgresql = site_on_postgresql
    task = site.task("Nothing", base="missing")
    [stream], web = open_streams(site, task), site.role("web")
    seen = read_turn(stream)

    postgresql.stop()
    try:
        # It notices at its next check of access, which then waits for a connection in vain.
        assert b"data:" not in stream.read()
    finally:
        postgresql.start()

    until(lambda: site.request("GET", "/api/v1/me", token=site.owner.token).ok, "the API")
    [stream] = open_streams(site, task, after=seen[-1]["seq"])
    task.send("Again")
    seen += read_turn(stream)
    assert seen[-1]["kind"] == "turn_end"
    assert seen == task.events()[: len(seen)]
    assert site.role("web") == web
    assert "Exception inside application" not in site.log()


@pytest.mark.only_on("postgresql")
def test_the_first_request_after_a_restart_of_postgresql_is_served(
    site_on_postgresql, open_streams
):
    site, postgresql = site_on_postgresql
    # They fill the pool.
    open_streams(site, site.task("Nothing", base="missing"), 30)
    postgresql.stop()
    postgresql.start()
    assert site.owner.get("/me")["email"] == site.owner.email
