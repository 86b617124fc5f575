"""Passes a sandbox's calls on to a model, with the key in place of its token, and counts them."""

import hmac
import json
import re
import time
from dataclasses import asdict
from http import HTTPStatus
from urllib.parse import quote
from uuid import uuid4
from weakref import WeakSet

import aiohttp
from aiohttp import web
from multidict import CIMultiDict
from yarl import URL

from sandboxes.gateway import limits
from sandboxes.gateway.budgets import Budgets
from sandboxes.gateway.grants import Grant, Route
from sandboxes.gateway.journal import Journal
from sandboxes.gateway.metering import Meter, Usage
from sandboxes.gateway.refusals import Refused
from sandboxes.gateway.relaying import UNREACHABLE, Body, end_to_end, next_piece, relay
from sandboxes.gateway.upstream import Upstream, explain

NAME = r"[A-Za-z0-9][\w.:@-]*"
# The calls that use tokens, and those that are free. A key can do more, such as read files.
CHARGED = re.compile(r"POST /(messages|responses|responses/compact|chat/completions)")
FREE = re.compile(
    rf"GET /models(/{NAME}){{0,2}}|POST /(messages/count_tokens|responses/input_tokens)"
    rf"|(GET|DELETE) /responses/{NAME}(/input_items)?|POST /responses/{NAME}/cancel",
    re.ASCII,
)
PATH = re.compile(r"/(\w+)/v1(/[^?]*)(\?[!-~]*)?", re.ASCII)
# Only these go on, because some servers take the address to send the key to from a header.
PASSED_ON = re.compile(
    r"(anthropic|x-stainless|x-claude|x-codex|x-openai)-.*|content-(type|length|encoding)|accept"
    r"|user-agent|x-app|openai-beta|originator|version|idempotency-key|x-client-request-id"
    r"|(x-)?(session|thread|conversation)[-_](id|affinity)"
)
# A line that reports an error after the status 200. In what a model says, quotes are escaped.
ERROR = re.compile(rb'"error": ?[{"]|"type": ?"error"')
FREE_OF_CHARGE = Usage(is_exact=True)


class ModelCalls:
    def __init__(
        self, sandbox: str, grant: Grant, upstream: Upstream, journal: Journal, budgets: Budgets
    ) -> None:
        self.sandbox, self.grant = sandbox, grant
        self.upstream, self.journal, self.budgets = upstream, journal, budgets
        self._under_way = 0
        self.meters: WeakSet[Meter] = WeakSet()
        self._last_answered = ("", "")  # in which turn, and from which URL

    async def forward(self, request: web.BaseRequest, path: str) -> web.StreamResponse:
        self._check_token(request)
        found = PATH.fullmatch(path)
        wanted = f"{request.method} {found[2]}" if found else ""
        if not (found and (CHARGED.fullmatch(wanted) or FREE.fullmatch(wanted))):
            raise Refused(HTTPStatus.NOT_FOUND, "Only calls to a model are passed on.")
        if self._under_way >= limits.MOST_MODEL_CALLS:
            sentence = f"A sandbox makes at most {limits.MOST_MODEL_CALLS} model calls at once."
            raise Refused(HTTPStatus.TOO_MANY_REQUESTS, sentence)
        body = Body(request, limits.LARGEST_MODEL_REQUEST)
        # Foundry sends a request without a body to learn whether a server has that API.
        is_charged = bool(CHARGED.fullmatch(wanted)) and request.body_exists
        self._under_way += 1
        try:
            if is_charged:
                await self._check_allowance()
            if found[1] not in self.grant.routes:
                # Claude Code drops the text of a 401 or a 403, so no refusal here is one.
                raise Refused(
                    HTTPStatus.FAILED_DEPENDENCY,
                    "There is no key for this provider. Add one under Settings, Model keys.",
                )
            call = Call(self, found[1], found[2], is_charged)
            return await self._pass_on(request, body, call, found[2] + (found[3] or ""))
        finally:
            self._under_way -= 1

    def _check_token(self, request: web.BaseRequest) -> None:
        bearer = request.headers.get("Authorization", "").partition(" ")[2]
        for given in (bearer, request.headers.get("X-Api-Key", "")):
            if given.isascii() and hmac.compare_digest(given, self.grant.token):
                return
        raise Refused(HTTPStatus.UNAUTHORIZED, "This is not the token of this sandbox.")

    async def _check_allowance(self) -> None:
        # This may wait, so it comes first: the grant must not change after it has been checked.
        refusal = await self.budgets.refusal(self.grant.account)
        if not self.grant.turn:
            raise Refused(HTTPStatus.FAILED_DEPENDENCY, "A model can be called only for a turn.")
        if not self.journal.has_room(self.sandbox, "call"):
            sentence = "Foundry has not collected the earlier calls. Check that it is running."
            raise Refused(HTTPStatus.SERVICE_UNAVAILABLE, sentence)
        if refusal:
            if self.journal.has_room(self.sandbox, "over_budget"):
                refused = {"turn": self.grant.turn, "reason": refusal}
                self.journal.add(self.sandbox, "over_budget", refused)
            raise Refused(HTTPStatus.PAYMENT_REQUIRED, refusal)

    async def _pass_on(
        self, request: web.BaseRequest, body: Body, call: "Call", path: str
    ) -> web.StreamResponse:
        route = call.route
        headers = CIMultiDict(
            [each for each in request.headers.items() if PASSED_ON.fullmatch(each[0].lower())]
        )
        headers.update({**route.headers, "Accept-Encoding": "identity"})
        # This record remains if the gateway is killed, and shows that the count is not whole.
        call.record(Usage())
        try:
            answer = await self.upstream.request(
                request.method,
                URL(route.url + path, encoded=True),
                may_be_private=route.may_be_private,
                headers=headers,
                data=body.pieces(),
            )
        except Refused:
            call.record(FREE_OF_CHARGE)
            raise Refused(
                HTTPStatus.FAILED_DEPENDENCY,
                "The base URL has a private address, which only a server administrator can allow.",
            ) from None
        except (*UNREACHABLE, ValueError) as error:
            if body.refusal or not request.content.total_bytes or _never_connected(error):
                call.record(FREE_OF_CHARGE)
            raise body.refusal or self._unreachable(call, error) from None
        async with answer:
            self._last_answered = call.turn, route.url
            if answer.status < HTTPStatus.MULTIPLE_CHOICES:
                try:
                    return await relay(answer, request, _headers_of(answer, route), call.inspect)
                finally:
                    call.finish()
            call.record(FREE_OF_CHARGE)
            return await _error(answer, route)

    def _unreachable(self, call: "Call", error: Exception) -> Refused:
        sentence = f"The model provider could not be reached: {explain(error)}."
        if self._last_answered == (call.turn, call.route.url) or not _never_connected(error):
            return Refused(HTTPStatus.BAD_GATEWAY, sentence)
        # The URL is probably wrong. After a 502 the agent would go on trying for minutes.
        advice = "Check its base URL and the network."
        return Refused(HTTPStatus.FAILED_DEPENDENCY, f"{sentence} {advice}")


class Call:
    """One call, under the grant that held when it began."""

    def __init__(self, calls: ModelCalls, provider: str, path: str, is_charged: bool) -> None:
        self.calls, self.is_charged = calls, is_charged
        # Many servers have the APIs of both providers, so the path tells which one this is.
        self._meter = Meter(is_anthropic=path == "/messages", peers=calls.meters)
        calls.meters.add(self._meter)
        self.route, self.turn = calls.grant.routes[provider], calls.grant.turn
        self._recorded: Usage | None = None
        self._stage = (False, False)
        self._facts = {
            "id": uuid4().hex,
            "turn": self.turn,
            "account": calls.grant.account,
            "provider": provider,
            "has_list_prices": self.route.has_list_prices,
            "at": time.time(),
        }

    def record(self, usage: Usage) -> None:
        if self.is_charged and usage != self._recorded:
            self.calls.journal.add(self.calls.sandbox, "call", self._facts | asdict(usage))
            self._recorded = usage

    def inspect(self, piece: bytes) -> bytes:
        """Count a piece before it is passed on, so that the journal has what the agent has seen."""
        self._meter.feed(piece)
        usage = self._meter.usage
        # Some servers put a count in every piece, and of those the first and the last are enough.
        if (stage := (bool(usage.input), usage.is_exact)) != self._stage:
            self._stage = stage
            self.record(usage)
        if not ERROR.search(piece):
            return piece
        # Only those lines change: a local server's key may be a word that the model uses.
        lines = piece.splitlines(keepends=True)
        return b"".join(_scrubbed_bytes(x, self.route) if ERROR.search(x) else x for x in lines)

    def finish(self) -> None:
        self._meter.finish()
        self.record(self._meter.usage)


async def _error(answer: aiohttp.ClientResponse, route: Route) -> web.Response:
    """Pass an error on as it is, but for the key, which some servers quote."""
    if answer.status < HTTPStatus.BAD_REQUEST:
        sentence = f"The base URL answers with a redirect ({answer.status}). Enter where it leads."
        raise Refused(HTTPStatus.FAILED_DEPENDENCY, sentence)
    body = b""
    try:
        while piece := await next_piece(answer):
            if len(body := body + piece) > limits.LARGEST_ERROR:
                raise Refused(answer.status, "The error of the model provider is too long to show.")
    except UNREACHABLE as error:
        raise Refused(answer.status, f"The error was cut off: {explain(error)}.") from None
    text = _scrubbed_bytes(body, route)
    return web.Response(status=answer.status, headers=_headers_of(answer, route), body=text)


def _headers_of(answer: aiohttp.ClientResponse, route: Route) -> CIMultiDict[str]:
    headers = end_to_end(answer.headers, "content-length", "content-encoding", "set-cookie")
    return CIMultiDict([(name, _scrubbed(value, route)) for name, value in headers.items()])


def _scrubbed(text: str, route: Route) -> str:
    for secret in sorted(route.secrets, key=len, reverse=True):
        in_json = json.dumps(secret)[1:-1]
        for spelling in (secret, in_json, in_json.replace("/", "\\/"), quote(secret, safe="")):
            text = text.replace(spelling, "[key]")
    return text


def _scrubbed_bytes(data: bytes, route: Route) -> bytes:
    return _scrubbed(data.decode(errors="surrogateescape"), route).encode(errors="surrogateescape")


def _never_connected(error: Exception) -> bool:
    kinds = (aiohttp.ClientConnectorError, aiohttp.ConnectionTimeoutError)
    return isinstance(error, (*kinds, aiohttp.ClientHttpProxyError, ValueError))
