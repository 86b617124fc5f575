"""One agent process in a sandbox: starting it, writing to it, reading it and ending it."""

import asyncio
import logging
import re
from collections import deque
from contextlib import suppress
from pathlib import Path

import aiohttp

from sandboxes.acp.client import LARGEST_ANSWER, Client, acknowledge, parse
from sandboxes.acp.masking import masked_message
from sandboxes.acp.values import Json
from sandboxes.agents import Agent
from sandboxes.daemon import DaemonShell
from sandboxes.endpoint import LOST
from sandboxes.masking import Mask
from sandboxes.scripts import read_script
from sandboxes.shell import SandboxError, SandboxLost
from sandboxes.shell_variables import BEFORE_COMMAND, BEFORE_COMMAND_FILE

logger = logging.getLogger(__name__)

LAUNCHER = {
    path.name: path.read_text("utf-8") for path in Path(__file__).with_name("launcher").glob("*.js")
}
FOLDER = ".local/share/foundry"
# The daemon looks for an agent's adapter here. It also requires the agent itself to be on PATH.
ADAPTERS = ".local/share/sandbox-agent/bin/agent_processes"
ADAPTER = read_script(__file__, "adapter")
INSTALL = read_script(__file__, "install")
READ_JOURNAL = read_script(__file__, "read_journal")
DISPOSE = read_script(__file__, "dispose")
START = read_script(__file__, "start_agent")
NODE = read_script(__file__, "own_node") + '"$node"'
END = f'{NODE} "$HOME/{FOLDER}/processes.js" "$1"'

EVENT_FIELD = re.compile(rb"^(id|data): ?(.*)$", re.MULTILINE)
QUIET_SECONDS = 10
MOST_SILENCES = 4


class Process:
    def __init__(
        self, client: Client, shell: DaemonShell, name: str, mask: Mask | None = None
    ) -> None:
        self.client, self.shell, self.name, self.mask = client, shell, name, mask or Mask()
        self.path = f"/v1/acp/{name}"
        self.folder = f"{shell.home}/{FOLDER}/processes/{name}"
        self.gone = False
        self.stream: aiohttp.ClientResponse | None = None
        self.unparsed = b""
        self.events: deque[tuple[int, str]] = deque()

    async def install(self, agent: Agent, instructions: str) -> None:
        files = {f"{FOLDER}/{name}": source for name, source in LAUNCHER.items()}
        files |= {f"{ADAPTERS}/{agent.name}-acp": ADAPTER, **agent.home_files(instructions)}
        files[BEFORE_COMMAND_FILE] = BEFORE_COMMAND
        arguments = [agent.name, self.shell.tool(agent.name), agent.program]
        arguments += [word for file in files.items() for word in file]
        if error := await self.client.run(INSTALL, arguments):
            raise SandboxError(f"{agent.label} could not start: {error[:300].strip()}.")

    async def start(self, agent: Agent, env: dict[str, str], initialize: Json, *, cwd: str) -> None:
        command = [f"{self.shell.tool(agent.name)}/{agent.command[0]}", *agent.command[1:]]
        command = ["/bin/sh", "-c", START, agent.name, *command]
        paths = {name: f"{self.shell.home}/{path}" for name, path in agent.home_paths.items()}
        env = {**env, **paths, "FOUNDRY_WORK_TREE": self.shell.workspace}
        launch = {"folder": self.folder, "command": command, "env": env, "watch": agent.watch}
        params = {**initialize["params"], "_meta": {"foundry": {**launch, "cwd": cwd}}}
        await self.send({**initialize, "params": params}, f"?agent={agent.name}")

    async def send(self, message: Json, query: str = "") -> None:
        wrapped = {"jsonrpc": "2.0", "method": "_foundry/send", "params": message}
        accepted, answer = await self.client.call("POST", self.path + query, wrapped)
        if not accepted:
            logger.info("%s is gone: %.500r", self.name, answer)
            self.gone = True

    async def read(self, cursor: int) -> list[object]:
        """Wait for the messages after `cursor`. Return none once the process is gone.

        Messages that the daemon's stream has dropped are read from the launcher's journal.
        """
        while True:
            while self.events and self.events[0][0] <= cursor:
                self.events.popleft()
            if self.events or self.gone:
                break
            await self.listen(cursor)
        lines: list[str] = []
        # Events stay until the cursor has passed them, because the caller may not take them all.
        for number, line in () if self.gone else self.events:
            if number != cursor + len(lines) + 1:
                break
            lines.append(line)
        if not lines:
            journal = await self.client.run(READ_JOURNAL, [self.folder, str(cursor + 1)])
            lines = journal.split("\n")[:-1]
        return [parse(masked_message(line, self.mask)) for line in lines]

    async def listen(self, cursor: int) -> None:
        """Wait for an event. Reconnect after a silence, and raise `SandboxLost` after several."""
        for _ in range(MOST_SILENCES):
            stream = self.stream or await self.connect(cursor)
            with suppress(TimeoutError, aiohttp.ClientError):
                async with asyncio.timeout(QUIET_SECONDS):
                    while not (self.events or self.gone) and (
                        data := await stream.content.readany()
                    ):
                        self.take(data)
            if self.events or self.gone:
                return
            self.disconnect()
        raise SandboxLost(LOST)

    async def connect(self, cursor: int) -> aiohttp.ClientResponse:
        stream = await self.client.open("GET", self.path, after=cursor)
        try:
            acknowledge(stream)
            # The daemon can lose an event as a stream opens. The launcher's reply to this ping
            # reveals the gap, and shows that a quiet process is alive.
            await self.send({"method": "_foundry/ping"})
        except BaseException:
            stream.close()
            raise
        self.stream = stream
        return stream

    def take(self, data: bytes) -> None:
        """Parse more bytes of the stream of server-sent events."""
        *events, self.unparsed = (self.unparsed + data).split(b"\n\n")
        if len(self.unparsed) > LARGEST_ANSWER:
            raise SandboxError("The sandbox's answer is too large.")
        for event in events:
            fields = dict(EVENT_FIELD.findall(event))
            number, line = parse(fields.get(b"id", b"")), fields.get(b"data", b"")
            # The daemon's exit event is not in the journal, so later ids do not match journal
            # lines.
            self.gone |= line.startswith(b'{"jsonrpc":"2.0","method":"_adapter/agent_exited"')
            if isinstance(number, int):
                self.events.append((number, line.decode(errors="replace")))

    def disconnect(self) -> None:
        if self.stream:
            self.stream.close()
        self.stream, self.unparsed = None, b""

    async def end(self) -> None:
        """End the agent and every command that it started. Its journal stays readable."""
        await self.client.run(END, [self.folder])

    async def dispose(self) -> None:
        """End the agent, and remove its journal and the daemon's record of it."""
        await self.client.run(DISPOSE, [self.folder, FOLDER])
        with suppress(TimeoutError):  # the daemon waits for the launcher, which may be stuck
            async with asyncio.timeout(2):
                await self.client.call("DELETE", self.path)
