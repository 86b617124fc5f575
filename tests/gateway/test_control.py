import asyncio
import time
from pathlib import Path

from sandboxes.gateway import service
from sandboxes.gateway.listener import Listener
from tests.gateway.rig import KEY, until
from tests.gateway.test_journal import budget
from tests.gateway.wires import LAST_CHUNK, request


def test_an_older_message_does_not_overtake_a_newer(rig):
    earlier, stale = time.time_ns(), rig.grant_for(route={"headers": {"x-api-key": "stale"}})
    rig.tell(grants={"a": rig.grant_for(), "b": None}, budgets=budget(1000))
    rig.tell(as_of=earlier, grants={"a": stale, "b": rig.grant_for("b")}, budgets=budget(0))
    rig.tell(as_of=earlier, settings={})
    assert rig.serve(rig.call())[0].headers["x-api-key"] == KEY
    assert list(rig.gateway.listeners) == ["a"]


def test_a_complete_message_revokes_the_rest_whose_folders_stay_until_destroyed(rig):
    assert rig.tell(settings={}, grants={"b": rig.grant_for("b")})["unused_folders"] == ["a"]
    assert (list(rig.gateway.listeners), Path("sockets/a").is_dir()) == (["b"], True)
    rig.tell(as_of=0, destroyed=["a"])
    assert [path.name for path in Path("sockets").iterdir()] == ["b"]


def test_fields_of_a_later_version_are_ignored(rig):
    rig.configure(novelty=1)
    rig.grant(novelty=1, route={"novelty": 1})
    assert rig.serve(rig.call())[1].status == 200


def test_a_socket_that_cannot_be_had_fails_only_its_own_grant(rig):
    taken = rig.grant_for(is_forwarded=False, port=rig.origin.port)
    answer = rig.tell(grants={"b": taken, "c": rig.grant_for("c")})
    assert answer["failures"] == {"b": "Address already in use"}
    assert rig.serve(rig.call(sandbox="c"))[1].status == 200


def test_a_sandbox_of_another_user_can_use_its_socket(rig):
    assert Path("sockets/a/gateway.sock").stat().st_mode & 0o666 == 0o666


def test_a_sandbox_cannot_give_orders_on_its_own_socket(rig):
    assert rig.call("/v1/retire").read().status == 404
    assert not rig.gateway.is_over.is_set()


def test_a_revocation_is_finished_although_its_sender_has_gone(rig, monkeypatch):
    listener, close, may_close = rig.gateway.listeners["a"], Listener.close, asyncio.Event()

    async def close_later(self):
        await may_close.wait()
        await close(self)

    monkeypatch.setattr(Listener, "close", close_later)
    body = b'{"as_of": %d, "grants": {"a": null}}' % time.time_ns()
    sender = rig.dial("control.sock").send(request("POST", "/v1/grants", body=body))
    until(lambda: not rig.gateway.listeners)
    sender.close()
    until(lambda: not rig.runner.server.connections)
    rig.loop.call_soon_threadsafe(may_close.set)
    until(lambda: listener.socket.fileno() < 0)


def test_it_retires_only_when_nothing_is_passing(rig):
    def retires():
        return rig.order("/v1/retire", {})["retired"]

    client, server = rig.stream()
    assert not retires()
    tunnel = rig.tunnel()
    server.send(LAST_CHUNK)
    assert client.chunk() == b""
    assert not retires()
    for end in tunnel:
        end.close()
    until(retires)


def test_it_ends_once_no_sandbox_has_a_grant(rig, monkeypatch):
    monkeypatch.setattr(service, "LOOK_SECONDS", 0)
    monkeypatch.setattr(service, "LINGER_SECONDS", 0.01)
    watching = asyncio.run_coroutine_threadsafe(rig.gateway.end_when_unneeded(), rig.loop)
    granted = time.monotonic()
    until(lambda: rig.gateway._needed_at > granted + 0.02)
    assert not watching.done()
    rig.tell(grants={"a": None})
    until(rig.gateway.is_over.is_set)
