"""Agents that say what a benchmark gives them, behind a stand-in for the sandboxes' daemons.

A hundred real agents would need 30 GB, and leave Foundry no processor. Here the worker's part in
starting a turn is skipped, and all from the runner's connection to the daemon onwards is real.
"""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiohttp import web

from tests.support.server import free_port
from tests.support.site import Site

# The sandboxes stay `starting`, so that no sweep looks for their processes.
BEGIN_TURNS = """
from uuid import uuid4
from django.db import transaction
from foundry.core.secrets import seal
from organizations.models import Repository
from sandboxes.models import Sandbox
from tasks.creation.actions import create_task
from tasks.scheduling.turn_status import hand_to_runner
from users.models import User

repository, owner = Repository.objects.get(pk="{repository}"), User.objects.get()
sessions = []
for _ in range({count}):
    with transaction.atomic():
        task = create_task(repository, "Talk", agent="claude", mode="auto", by=owner)
        session = task.sessions.get()
        sandbox = Sandbox.objects.create(
            provider="local", provider_id=uuid4().hex, sealed_token=seal("replayed"),
            address=f"{url}/{{session.pk}}",
        )
        task.sandboxes.create(sandbox=sandbox, cloned=True)
        hand_to_runner(session.turns.get().pk, "")
        sessions.append(session.get_absolute_url())
print(*sessions)
"""


class Agent:
    """The agent of one session, whose turn never ends. `path` is that of the session's page."""

    def __init__(self, session: str) -> None:
        self.session, self.path = session, ""
        self.prompted = asyncio.Event()
        self.events: list[bytes] = []
        self.stream: asyncio.Transport | None = None

    def says(self, text: str) -> None:
        self.reports("agent_message_chunk", content={"type": "text", "text": text})

    def reports(self, kind: str, /, **fields: Any) -> None:
        update = {"sessionUpdate": kind, **fields}
        self.emit(method="session/update", params={"sessionId": "replayed", "update": update})

    def emit(self, **message: Any) -> None:
        line = json.dumps({"jsonrpc": "2.0", **message})
        self.events.append(f"id: {len(self.events) + 1}\ndata: {line}\n\n".encode())
        if self.stream and not self.stream.is_closing():
            self.stream.write(self.events[-1])

    def receive(self, message: dict[str, Any]) -> None:
        if message["method"] == "session/prompt":
            self.prompted.set()
        elif message["method"] == "_foundry/ping":
            self.emit(method="_foundry/pong")
        else:
            self.emit(id=message["id"], result={"sessionId": "replayed"})


class Replay:
    def __init__(self, site: Site) -> None:
        self.site, self.port = site, free_port()
        self.repository = site.repository()[1]
        self.agents: dict[str, Agent] = {}

    async def begin_turns(self, count: int) -> list[Agent]:
        """New tasks, whose agents the runner has prompted."""
        url = f"http://127.0.0.1:{self.port}"
        script = BEGIN_TURNS.format(repository=self.repository, count=count, url=url)
        agents = []
        for path in (await asyncio.to_thread(self.site.command, "shell", "-c", script)).split():
            agents.append(agent := self.agent_of(path.strip("/").rpartition("/")[2]))
            agent.path = path
            await asyncio.wait_for(agent.prompted.wait(), 120)
        return agents

    def agent_of(self, session: str) -> Agent:
        return self.agents.setdefault(session, Agent(session))

    async def run_command(self, request: web.Request) -> web.Response:
        return web.json_response({"stdout": ""})

    async def take_message(self, request: web.Request) -> web.Response:
        self.agent_of(request.match_info["session"]).receive((await request.json())["params"])
        return web.json_response({})

    async def stream_events(self, request: web.Request) -> web.StreamResponse:
        """Straight to the transport, which costs a fraction of aiohttp's own way."""
        agent = self.agent_of(request.match_info["session"])
        missed = agent.events[int(request.headers["Last-Event-ID"]) :]
        agent.stream = request.transport
        agent.stream.write(b"HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n" + b"".join(missed))
        with suppress(asyncio.CancelledError):
            await asyncio.Future()
        return web.Response()


@asynccontextmanager
async def replaying(site: Site) -> AsyncIterator[Replay]:
    replay, application = Replay(site), web.Application()
    application.router.add_post("/{session}/v1/processes/run", replay.run_command)
    application.router.add_post("/{session}/v1/acp/{process}", replay.take_message)
    application.router.add_get("/{session}/v1/acp/{process}", replay.stream_events)
    server = web.AppRunner(application, handler_cancellation=True, shutdown_timeout=0.1)
    await server.setup()
    try:
        await web.TCPSite(server, "127.0.0.1", replay.port).start()
        yield replay
    finally:
        await server.cleanup()
