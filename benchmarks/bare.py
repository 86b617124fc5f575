"""An agent driven straight through sandbox-agent: the time that Foundry is compared with.

with bare_agent("claude", access) as agent:
    agent.open()
    chunks = agent.prompt("[[say Hello.]]")
"""

import json
import secrets
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any

import psutil
import requests

from sandboxes import tools
from sandboxes.acp.process import ADAPTERS
from sandboxes.agents import AGENTS, Agent, ModelAccess
from sandboxes.agents.untrusted import dig
from tests.support.server import free_port

PATIENCE = 120


class BareAgent:
    """Times are those of `time.perf_counter`."""

    def __init__(self, agent: Agent, access: Sequence[ModelAccess], folder: Path) -> None:
        self.agent, self.workspace = agent, folder / "workspace"
        self.access = [each for each in access if each.provider in agent.providers]
        self.environment = self._fill_home(folder / "home")
        subprocess.run(["git", "init", "--quiet", self.workspace], env=self.environment, check=True)
        self.port, self.token = free_port(), secrets.token_hex()
        self.url = f"http://127.0.0.1:{self.port}/v1"
        self.daemon: psutil.Popen | None = None
        self.heard: SimpleQueue[tuple[float, Any]] = SimpleQueue()
        self.ids, self.session = count(1), ""

    def open(self) -> None:
        """From no process at all to a session that takes a prompt."""
        package = f"node_modules/@sandbox-agent/cli-{tools.npm_platform()}"
        program = tools.folder("sandbox-agent") / package / "bin/sandbox-agent"
        options = ["--no-telemetry", "--port", str(self.port), "--token", self.token]
        self.daemon = psutil.Popen(
            [program, "server", *options],
            cwd=self.workspace,
            env=self.environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        while not self._is_up():
            assert self.daemon.poll() is None, "sandbox-agent did not start."
            time.sleep(0.005)
        self._call("initialize", protocolVersion=1, clientCapabilities={})
        stream = self._request("GET", "/acp/bare", stream=True)
        Thread(target=self._listen, args=[stream], daemon=True).start()
        opened = self._call("session/new", cwd=str(self.workspace), mcpServers=[])
        self.session = opened["result"]["sessionId"]
        mode = self.agent.settings(self.access, "auto", "")["mode"]
        self._call("session/set_config_option", sessionId=self.session, configId="mode", value=mode)

    def prompt(self, text: str) -> list[tuple[float, str]]:
        """Run a turn, and return each piece of the answer with the time of its arrival."""
        blocks = [{"type": "text", "text": text}]
        response = self._call("session/prompt", sessionId=self.session, prompt=blocks)
        chunks = []
        while (heard := self.heard.get(timeout=PATIENCE))[1] != response:
            update = dig(heard[1], "params", "update")
            if dig(update, "sessionUpdate") == "agent_message_chunk":
                chunks.append((heard[0], update["content"]["text"]))
        return chunks

    def close(self) -> None:
        if self.daemon:
            processes = [*self.daemon.children(recursive=True), self.daemon]
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            psutil.wait_procs(processes, timeout=5)

    def _fill_home(self, home: Path) -> dict[str, str]:
        agent, tool = self.agent, tools.folder(self.agent.name)
        command = " ".join([f'"{tool / agent.command[0]}"', *agent.command[1:]])
        adapter = {f"{ADAPTERS}/{agent.name}-acp": f"#!/bin/sh\nexec {command}\n"}
        for name, content in (agent.home_files("") | adapter).items():
            (home / name).parent.mkdir(parents=True, exist_ok=True)
            (home / name).write_text(content)
            (home / name).chmod(0o700)
        (home / "bin").mkdir()
        (home / "bin" / agent.name).symlink_to(next(tool.glob(agent.program)))
        return agent.environment(self.access, "", {}) | {
            "HOME": str(home),
            "TMPDIR": str(home),
            "PATH": f"{home}/bin:{tools.NODE}/bin:/usr/bin:/bin",
            "SANDBOX_AGENT_REQUIRE_PREINSTALL": "1",
        }

    def _is_up(self) -> bool:
        with suppress(requests.ConnectionError):
            return self._request("GET", "/health").ok
        return False

    def _call(self, method: str, **params: Any) -> Any:
        message = {"jsonrpc": "2.0", "id": next(self.ids), "method": method, "params": params}
        response = self._request("POST", f"/acp/bare?agent={self.agent.name}", json=message).json()
        assert "result" in response, response
        return response

    def _request(self, method: str, path: str, **options: Any) -> requests.Response:
        http = requests.Session()
        http.trust_env = False
        http.headers["Authorization"] = f"Bearer {self.token}"
        return http.request(method, self.url + path, timeout=PATIENCE, **options)

    def _listen(self, stream: requests.Response) -> None:
        with suppress(requests.RequestException):
            for event in events_in(stream):
                self.heard.put((time.perf_counter(), event))


def events_in(stream: requests.Response) -> Iterator[Any]:
    """The data of server-sent events, each as soon as it has arrived."""
    for line in stream.iter_lines(chunk_size=None):
        if line.startswith(b"data:"):
            yield json.loads(line.removeprefix(b"data:"))


@contextmanager
def bare_agent(name: str, access: Sequence[ModelAccess]) -> Iterator[BareAgent]:
    for tool in ("sandbox-agent", name):
        tools.install(tool)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        agent = BareAgent(AGENTS[name], access, Path(folder))
        try:
            yield agent
        finally:
            agent.close()
