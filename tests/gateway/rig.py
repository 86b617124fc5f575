"""A gateway to test, and the orders that Foundry would give it."""

import asyncio
import errno
import json
import socket
import threading
import time
from contextlib import closing
from ipaddress import ip_address

from aiohttp import web

from sandboxes.gateway.control import control_app
from sandboxes.gateway.service import Gateway
from tests.gateway.wires import PATIENCE, Origin, Wire, chunk, events, request
from tests.support import waiting

KEY = "sk-canary/0123456789+abc"
# Only a value: `Network` leads it to the test's own server.
PUBLIC = "93.184.216.34"
MESSAGES = "/anthropic/v1/messages"
START = {"type": "message_start", "message": {"model": "m", "usage": {"input_tokens": 100}}}
DELTA = {"type": "message_delta", "usage": {"output_tokens": 20}}
WHOLE = json.dumps({"model": "m", "usage": {"input_tokens": 100, "output_tokens": 20}}).encode()


def until(probe, what="the condition"):
    return waiting.until(probe, what, seconds=PATIENCE, every=0.002)


class Rig:
    """Each sandbox's token is `token-of-NAME`, and its routes lead to `origin`."""

    def __init__(self):
        self.origin, self.wires = Origin(), []

    def dial(self, path):
        link = socket.socket(socket.AF_UNIX)
        self.wires.append(wire := Wire(link))
        link.connect(path)
        return wire

    def order(self, path, body=None):
        sent = request("POST" if body is not None else "GET", path, body=json.dumps(body).encode())
        with closing(self.dial("control.sock")) as wire:
            answer = wire.send(sent).read()
        assert answer.status == 200
        return json.loads(answer.body)

    def tell(self, **message):
        return self.order("/v1/grants", {"as_of": time.time_ns(), **message})

    def route(self, **changes):
        url = f"http://{self.origin.authority}/v1"
        route = {"url": url, "headers": {"x-api-key": KEY}, "secrets": [KEY]}
        return route | {"may_be_private": True} | changes

    def grant_for(self, sandbox="a", route=(), **changes):
        return {
            "token": f"token-of-{sandbox}",
            "is_forwarded": True,
            "routes": dict.fromkeys(["anthropic", "openai"], self.route(**dict(route))),
            "turn": "turn-1",
            "account": "acme",
            "network": "listed",
            "private_hosts": [self.origin.authority],
        } | changes

    def grant(self, sandbox="a", **changes):
        assert self.tell(grants={sandbox: self.grant_for(sandbox, **changes)})["failures"] == {}

    def configure(self, **settings):
        self.tell(settings=settings, grants={"a": self.grant_for()})

    def connect(self, sandbox="a"):
        return self.dial(f"sockets/{sandbox}/gateway.sock")

    def call(self, path=MESSAGES, headers=(), body=b"{}", *, method="POST", sandbox="a"):
        headers = {"X-Api-Key": f"token-of-{sandbox}", **dict(headers)}
        return self.connect(sandbox).send(request(method, path, headers, body))

    def serve(self, client, status=200, body=WHOLE, headers=()):
        """Answer the next request. Return it, and what the client got."""
        with closing(self.origin.accept()) as server:
            asked = server.read()
            server.answer(status, body, {"Connection": "close", **dict(headers)})
            return asked, client.read()

    def stream(self, sandbox="a"):
        """Return both ends of a call whose first event has arrived."""
        client, server = self.call(sandbox=sandbox), self.origin.accept()
        server.read()
        server.begin_stream().send(chunk(events(START)))
        assert client.head().status == 200
        assert client.chunk() == events(START)
        return client, server

    def ask_for_tunnel(self, authority=None, early=b""):
        return self.connect().send(request("CONNECT", authority or self.origin.authority), early)

    def tunnel(self, authority=None):
        client = self.ask_for_tunnel(authority)
        assert client.head().status == 200
        return client, self.origin.accept()

    def records(self, kind, sandbox="a"):
        records = self.order(f"/v1/sandboxes/{sandbox}/records")["records"]
        return [each for each in records if each["kind"] == kind]

    def calls(self):
        """The input, the output and the exactness in each call's latest record."""
        latest = {each["id"]: each for each in self.records("call")}
        return [(each["input"], each["output"], each["is_exact"]) for each in latest.values()]

    def collect(self):
        answer = self.order("/v1/journal", {})
        self.order("/v1/journal", {"run": answer["run"], "seq": answer["records"][-1]["seq"]})

    def hang_up(self):
        for each in (*self.wires, self.origin):
            each.close()


class Network:
    """Stands in for name servers and routes, so that only the test's own server is ever dialled."""

    def __init__(self, origin):
        self.origin, self.names, self.looked_up, self.dialled = origin, {}, [], []
        self._getaddrinfo = socket.getaddrinfo

    def getaddrinfo(self, host, port, family=0, type=0, proto=0, flags=0):
        try:
            return self._getaddrinfo(host, port, family, type, proto, socket.AI_NUMERICHOST)
        except socket.gaierror:
            self.looked_up.append(host)
            if host not in self.names:
                raise
        addresses = self.names[host]() if callable(self.names[host]) else self.names[host]
        return [self.getaddrinfo(address, port, type=type)[0] for address in addresses]

    def lead(self, host, port):
        self.dialled.append((str(ip_address(host)), port))
        if host != PUBLIC and (host, port) != ("127.0.0.1", self.origin.port):
            raise ConnectionRefusedError(errno.ECONNREFUSED, "not the test's server")
        return "127.0.0.1", self.origin.port


class Loop(asyncio.SelectorEventLoop):
    async def sock_connect(self, sock, address):
        await super().sock_connect(sock, self.network.lead(*address[:2]))


class RigInThread(Rig):
    """The gateway runs in this process, so a test can lower its limits and count its tasks."""

    def __init__(self):
        super().__init__()
        self.loop, self.gateway = Loop(), Gateway("v1")
        self.network = self.loop.network = Network(self.origin)
        self.thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self.thread.start()
        self.run(self._start())

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(PATIENCE)

    def tasks(self):
        """Those that serve a connection. Each listener has one more, which accepts."""
        return len(asyncio.all_tasks(self.loop)) - len(self.gateway.listeners)

    def stop(self):
        self.run(self._stop())
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join()
        self.loop.close()

    async def _start(self):
        app = control_app(self.gateway, "")
        self.runner = web.AppRunner(app, access_log=None, handler_cancellation=True)
        await self.runner.setup()
        await web.UnixSite(self.runner, "control.sock").start()

    async def _stop(self):
        for sandbox in list(self.gateway.listeners):
            await self.gateway.grant(sandbox, None, 2**63)
        await self.runner.cleanup()
        await self.loop.shutdown_asyncgens()
