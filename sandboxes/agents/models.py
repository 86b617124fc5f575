"""What is known of a model: from its name, from the server that lists it, and from a catalogue."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from sandboxes.agents.untrusted import amount, dig, identifier, items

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
    """In tokens. Zero stands for unknown."""

    context: int = 0
    input: int = 0
    output: int = 0


# By provider, then by model.
Models = Mapping[str, Mapping[str, Limits]]


@dataclass(frozen=True)
class Survey:
    """What was found out in the sandbox before the agent starts."""

    catalog: Models = field(default_factory=dict)  # the agent's own
    stated: Models = field(default_factory=dict)  # by the servers at the base URLs
    serves_responses: bool = False  # whether OpenAI's base URL has the Responses API

    def limits(self, provider: str, model: str) -> Limits:
        stated = self.stated.get(provider, {}).get(model, Limits())
        known = self.namesake(model)
        context = stated.context or known.context or ASSUMED_CONTEXT[provider]
        # The answer has to fit beside the conversation, whatever a server says that it allows.
        output = min(stated.output or known.output or LONGEST_OUTPUT, context // 4)
        return Limits(context, known.input if known.input < context else 0, output)

    def namesake(self, model: str) -> Limits:
        """Gateways dress names up, as in `openai/gpt-4o` and `us.anthropic.claude-opus-4-5-v1`."""
        known = {words(name): each for some in self.catalog.values() for name, each in some.items()}
        whole = words(model)
        found = max((name for name in known if name in whole), key=len, default="")
        return known.get(found, Limits())


def words(name: str) -> str:
    return f" {' '.join(re.findall(r'[a-z0-9]+', name.lower()))} "


def read_models(entries: object) -> dict[str, Limits]:
    return {
        name: Limits(*(int(amount(dig(each, key)) or 0) for key in ("context", "input", "output")))
        for each in items(entries)
        if (name := identifier(dig(each, "id")))
    }


def split_effort(model: str) -> tuple[str, str]:
    """The model's name, and the reasoning effort that was typed after it, if any."""
    found = WITH_EFFORT.fullmatch(model)
    return (found[1], found[2].lower()) if found else (model, "")


def is_openai_reasoner(model: str) -> bool:
    """These refuse `max_tokens`, and the later ones take tools only through the Responses API."""
    return bool(OPENAI_REASONING.search(model))
