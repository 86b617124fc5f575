"""Talks to real agents as the runner does: a new `Conversation` each time, from the saved state."""

import asyncio
import json
from contextlib import aclosing
from uuid import uuid4

from sandboxes.acp import Conversation, Prompt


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
    def __init__(self, shell, agent, access):
        self.shell, self.agent, self.access, self.state = shell, agent, access, {}

    def conversation(self):
        return Conversation(self.shell, agent=self.agent, access=self.access, state=self.state)

    def turn(self, text, *, files=(), mode="auto", model="", turn_id=None, on=None, leave=None):
        """`on` maps kinds of happening to coroutine functions; `leave` says when to hang up."""

        async def follow():
            heard = Heard()
            async with self.conversation() as conversation:
                batches = conversation.turn(
                    turn_id or uuid4(), Prompt(text, files), mode=mode, model=model
                )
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

        return asyncio.run(follow())


def choosing(kind):
    async def choose(conversation, permission):
        option = next(option for option in permission["options"] if option["kind"] == kind)
        await conversation.answer(permission["request"], option["id"])

    return {"permission": choose}


def cancelling(kind):
    return {kind: lambda conversation, _: conversation.cancel()}
