"""Calls a model with a key, and puts the outcome into words."""

import asyncio
import time
from contextlib import closing
from dataclasses import dataclass, replace
from http import HTTPStatus
from urllib.parse import urlsplit

from organizations.key_trials.client import LARGEST_ANSWER, Answer, Client, Unreachable, connect
from organizations.key_trials.dialects import (
    ANTHROPIC,
    CHAT,
    FALLBACK_MODELS,
    OUTPUT_TOKENS,
    RESPONSES,
    Dialect,
    cheapest_model,
)
from organizations.key_trials.report import Report
from organizations.key_trials.scrubbing import scrub
from organizations.models import Provider
from organizations.selectors import ModelKey

TIMEOUT_SECONDS = 30
# How servers answer for an API that they lack. Some serve a web page at every path.
NO_SUCH_API = {200, 400, 404, 405, 415, 422, 501}


@dataclass(frozen=True)
class Call:
    dialect: Dialect
    model: str
    answer: Answer
    milliseconds: int

    @property
    def succeeded(self) -> bool:
        data = self.answer.data
        has_content = isinstance(data.get(self.dialect.content), list)
        return self.answer.status == HTTPStatus.OK and has_content and not data.get("error")

    @property
    def message(self) -> str:
        data = self.answer.data
        error = data.get("error")
        nested = error.get("message") if isinstance(error, dict) else error
        for found in (nested, data.get("message"), data.get("detail")):
            if found and isinstance(found, str):
                return found
        text = (self.answer.body or b"").decode(errors="replace")
        return "" if text.lstrip().startswith("<") else text


def run_trial(key: ModelKey, model: str) -> Report:
    # Not `asyncio.run`, which would wait past the time limit for a look-up that hangs.
    with closing(asyncio.new_event_loop()) as loop:
        try:
            return loop.run_until_complete(asyncio.wait_for(_trial(key, model), TIMEOUT_SECONDS))
        except TimeoutError:
            return Report(False, f"{_host(key)} did not answer within {TIMEOUT_SECONDS} seconds.")
        except Unreachable as cause:
            return Report(False, f"{_host(key)} {cause}.")


async def _trial(key: ModelKey, named: str) -> Report:
    async with connect(key) as client:
        model = (
            named
            or cheapest_model((await client.send("/models")).data.get("data"))
            or FALLBACK_MODELS[key.provider]
        )
        first = await _call(
            client, ANTHROPIC if key.provider == Provider.ANTHROPIC else RESPONSES, model
        )
        if first.succeeded:
            return _success(first, key)
        if first.dialect is ANTHROPIC or first.answer.status not in NO_SUCH_API:
            return _failure(first, key, named)
        second = await _call_chat(client, model)
    if second.succeeded:
        advice = (
            "Codex needs the Responses API, so it cannot use this key: that API answered with "
            f"status {first.answer.status}."
        )
        return replace(_success(second, key), advice=advice)
    # Report the API that the server has. A 404 may be about the model, and then names it.
    lacks_chat = second.answer.status in (404, 405, 501) and model not in second.message
    return _failure(first if lacks_chat else second, key, named)


async def _call(client: Client, dialect: Dialect, model: str) -> Call:
    start = time.monotonic()
    answer = await client.send(dialect.path, {"model": model, **dialect.request})
    return Call(dialect, model, answer, round((time.monotonic() - start) * 1000))


async def _call_chat(client: Client, model: str) -> Call:
    call = await _call(client, CHAT, model)
    # Reasoning models insist on the newer name, which other servers ignore.
    if call.answer.status == HTTPStatus.BAD_REQUEST and "max_completion_tokens" in call.message:
        request = {"messages": CHAT.request["messages"], "max_completion_tokens": OUTPUT_TOKENS}
        return await _call(client, replace(CHAT, request=request), model)
    return call


def _success(call: Call, key: ModelKey) -> Report:
    data = call.answer.data
    stated, usage = data.get("model"), data.get("usage")
    model = scrub(stated if stated and isinstance(stated, str) else call.model, key)
    tokens_in, tokens_out = (_count(usage, name) for name in call.dialect.tokens)
    tokens = f"Tokens: {tokens_in} in, {tokens_out} out."
    if tokens_in is None or tokens_out is None:
        tokens = "It reported no tokens."
    took = f"{call.milliseconds:,} ms"
    return Report(
        True,
        f"“{model}” answered through the {call.dialect.label} API in {took}. {tokens}",
        status=call.answer.status,
        api=call.dialect.name,
        model=model,
        input_tokens=tokens_in,
        output_tokens=tokens_out,
        milliseconds=call.milliseconds,
    )


def _failure(call: Call, key: ModelKey, named: str) -> Report:
    status, model, advice = call.answer.status, scrub(call.model, key), ""
    if call.answer.body is None:
        advice = f"The answer was larger than {LARGEST_ANSWER // 2**20} MB, and was not read."
    elif 300 <= status < 400:
        advice = "That is a redirect, which Foundry does not follow. Check the base URL."
    elif status < 300:
        advice = "That was not a model’s answer. Check the base URL."
    elif status in (400, 403, 404) and not named:
        advice = "Foundry chose that model. If the key cannot use it, name another."
    return Report(
        False,
        f"{_host(key)} answered a call to “{model}” with status {status}.",
        advice=advice,
        message=scrub(call.message, key),
        status=status,
        api=call.dialect.name,
        model=model,
        milliseconds=call.milliseconds,
    )


def _count(usage: object, name: str) -> int | None:
    count = usage.get(name) if isinstance(usage, dict) else None
    return count if type(count) is int and 0 <= count < 2**31 else None


def _host(key: ModelKey) -> str:
    if key.source == "server" and key.base_url:
        return f"The host in FOUNDRY_{key.provider.upper()}_BASE_URL"
    return urlsplit(key.api_url).netloc
