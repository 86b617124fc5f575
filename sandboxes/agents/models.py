"""What is known of a model: from its name, from the server that lists it, and from a catalogue."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from sandboxes.agents.untrusted import (
    Amount,
    Identifier,
    Untrusted,
    at,
)

# Codex prints `gpt-5.5[high]`, `gpt-5.5 (high)` and `gpt-5.5 high`.
WITH_EFFORT = re.compile(
    r"(.+?)(?: ?[\[(]| )(none|minimal|low|medium|high|xhigh|max|ultra)[\])]?", re.IGNORECASE
)
OPENAI_REASONING = re.compile(r"(^|/)(gpt-[5-9]|o[1-9]\b)")
# An agent that knows no limit never compacts, so a guess is better than none.
ASSUMED_CONTEXT = {"anthropic": 200_000, "openai": 128_000}
LONGEST_OUTPUT = 32_000


@dataclass(frozen=True)
class Limits:
    """A model's limits, in tokens. Zero means unknown."""

    context: int = 0
    input: int = 0
    output: int = 0


# By provider, then by model.
Models = Mapping[str, Mapping[str, Limits]]


@dataclass(frozen=True)
class ModelLookup:
    """The models and limits that Foundry looked up in the sandbox before starting the agent."""

    catalog: Models = field(default_factory=dict)  # built into the agent
    stated: Models = field(default_factory=dict)  # listed by the servers at the base URLs
    serves_responses: bool = False  # whether OpenAI's base URL has the Responses API

    def limits(self, provider: str, model: str) -> Limits:
        stated = self.stated.get(provider, {}).get(model, Limits())
        known = self.closest_known(model)
        context = stated.context or known.context or ASSUMED_CONTEXT[provider]
        # The answer has to fit beside the conversation, whatever a server says that it allows.
        output = min(stated.output or known.output or LONGEST_OUTPUT, context // 4)
        return Limits(context, known.input if known.input < context else 0, output)

    def closest_known(self, model: str) -> Limits:
        """Return the limits of the catalogue's model whose name is the longest part of this one.

        Other servers add to names, as in `openai/gpt-4o` and `us.anthropic.claude-opus-4-5-v1`.
        """
        known = {words(name): each for some in self.catalog.values() for name, each in some.items()}
        whole = words(model)
        found = max((name for name in known if name in whole), key=len, default="")
        return known.get(found, Limits())


class ListedModel(Untrusted):
    id: Identifier = at("id")
    context: Amount = at("context")
    input: Amount = at("input")
    output: Amount = at("output")


def words(name: str) -> str:
    return f" {' '.join(re.findall(r'[a-z0-9]+', name.lower()))} "


def read_models(entries: object) -> dict[str, Limits]:
    return {
        each.id: Limits(int(each.context or 0), int(each.input or 0), int(each.output or 0))
        for each in ListedModel.read_all(entries)
        if each.id
    }


def split_effort(model: str) -> tuple[str, str]:
    """Split a model's name from the reasoning effort that was typed after it, if any."""
    found = WITH_EFFORT.fullmatch(model)
    return (found[1], found[2].lower()) if found else (model, "")


def is_openai_reasoner(model: str) -> bool:
    """Whether this is one of OpenAI's reasoning models.

    They refuse `max_tokens`, and the later ones take tools only through the Responses API.
    """
    return bool(OPENAI_REASONING.search(model))
