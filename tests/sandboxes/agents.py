"""Talks to real agents as the runner does: a new `Conversation` each time, from the saved state."""

import asyncio
import json
from contextlib import aclosing, contextmanager
from unittest.mock import patch
from uuid import uuid4

from sandboxes.acp import Conversation, Prompt
from sandboxes.daemon import DaemonShell
from sandboxes.providers import provider_named
from sandboxes.tools import install


class Heard(list):
    """The happenings of a turn."""

    def of(self, kind):
        return [happening.data for happening in self if happening.kind == kind]

    def joined(self, kind):
        return "".join(data["text"] for data in self.of(kind))

    @property
    def text(self):
        return self.joined("agent_text")

    @property
    def end(self):
        (end,) = self.of("end")
        assert self[-1].kind == "end"
        return end

    @property
    def outcome(self):
        return self.end["outcome"]

    @property
    def calls(self):
        calls = {}
        for data in self.of("tool_call"):
            calls.setdefault(data["call"], {}).update(data)
        return list(calls.values())


class Session:
    def __init__(self, shell, agent, access, surroundings=None):
        install(agent)
        self.shell, self.agent, self.access, self.state = shell, agent, access, {}
        self.surroundings = surroundings

    def do(self, action):
        async def converse():
            async with Conversation(
                self.shell,
                agent=self.agent,
                access=self.access,
                state=self.state,
                surroundings=self.surroundings,
            ) as conversation:
                return await action(conversation)

        return asyncio.run(converse())

    def turn(self, text, **options):
        return self.do(lambda conversation: self.follow(conversation, text, **options))

    async def follow(
        self, conversation, text, files=(), mode="auto", model="", turn_id=None, on=None, leave=None
    ):
        """`on` maps kinds of happening to coroutine functions; `leave` says when to hang up."""
        heard, prompt = Heard(), text if isinstance(text, Prompt) else Prompt(text, files)
        batches = conversation.turn(turn_id or uuid4(), prompt, mode=mode, model=model)
        async with aclosing(batches):
            async for batch in batches:
                heard += batch.happenings
                self.state = json.loads(json.dumps(batch.state))
                if leave and leave(heard):
                    break
                for happening in batch.happenings:
                    if react := (on or {}).get(happening.kind):
                        await react(conversation, happening.data)
        return heard


@contextmanager
def running_sandbox():
    """A shell in a sandbox that has no row, and so can outlive one test's database."""
    provider, name = provider_named("local"), uuid4().hex
    try:
        with patch("sandboxes.providers.local.provider.installation_id", lambda: "none"):
            shell = DaemonShell(provider.start(name), provider.layout(name))
        shell.run(["git", "init", "--quiet"])
        yield shell
    finally:
        provider.destroy(name)


def exists(shell, path):
    return shell.run(["test", "-e", path]).code == 0


def agent_processes(shell, state):
    """The pids, as seen inside, of a session's agent and of all that it has started."""
    script = f"grep -lz '^FOUNDRY_AGENT_PROCESS=.*/{state['process']}' /proc/[0-9]*/environ"
    return [path.split("/")[2] for path in shell.run(["sh", "-c", script]).stdout.decode().split()]


def choosing(kind):
    async def choose(conversation, permission):
        option = next(option for option in permission["options"] if option["kind"] == kind)
        await conversation.answer(permission["request"], option["id"])

    return {"permission": choose}


def cancelling(kind):
    return {kind: lambda conversation, _: conversation.cancel()}
