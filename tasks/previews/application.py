"""The ASGI application of every preview's origin."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import wraps

from tasks.previews import pages, proxy
from tasks.previews.addresses import OWN_PATHS, Preview
from tasks.previews.exchange import Exchange, Message, Receive, Send
from tasks.previews.headers import is_from_elsewhere
from tasks.previews.visits import MOST_OPEN, Visit, visit_of

Application = Callable[..., Awaitable[None]]


def with_previews(foundry: Application) -> Application:
    """Serve previews by their host names, and leave any other name to `foundry`."""

    # It keeps the router's attributes, such as its table of routes.
    @wraps(foundry)
    async def application(scope: Message, receive: Receive, send: Send) -> None:
        host = next((value for name, value in scope.get("headers", ()) if name == b"host"), b"")
        if (preview := Preview.at(host.decode("latin-1"))) is None:
            await foundry(scope, receive, send)
        elif scope["type"] == "websocket":
            await _serve_socket(Exchange(preview, scope, receive, send))
        else:
            await _serve(Exchange(preview, scope, receive, send))

    return application


async def _serve(exchange: Exchange) -> None:
    own = exchange.path.removeprefix(OWN_PATHS) if exchange.path.startswith(OWN_PATHS) else None
    if own in pages.FILES:
        await pages.send_file(exchange, own)
    elif own == "enter" and exchange.method == "GET":
        await pages.enter(exchange)
    elif is_from_elsewhere(exchange.preview, exchange.headers):
        await pages.explain(exchange, pages.FROM_ELSEWHERE)
    elif (visit := await _visit_of(exchange)) is None:
        await pages.ask_to_sign_in(exchange)
    elif len(visit.open) >= MOST_OPEN:
        await pages.explain(exchange, pages.TOO_MANY)
    else:
        try:
            with visit.serving():
                await _answer(visit, exchange, own)
        except asyncio.CancelledError:
            await exchange.abort()
            raise


async def _answer(visit: Visit, exchange: Exchange, own: str | None) -> None:
    if own == "frame":
        await pages.frame(exchange)
    elif own == "wait":
        await pages.wait(visit, exchange)
    elif own is not None or not exchange.target.startswith("/"):
        await pages.explain(exchange, pages.NOT_FOUND)
    else:
        try:
            await proxy.forward(visit, exchange)
        except proxy.NotListening:
            await pages.say_why_not(visit, exchange)
        except proxy.NoAnswer:
            await pages.explain(exchange, pages.NO_ANSWER)


async def _serve_socket(exchange: Exchange) -> None:
    await exchange.receive()
    try:
        visit = await _visit_of(exchange)
        is_foreign = is_from_elsewhere(exchange.preview, exchange.headers)
        if visit and not is_foreign and len(visit.open) < MOST_OPEN:
            with visit.serving(), suppress(proxy.NotListening, proxy.NoAnswer):
                await proxy.forward_socket(visit, exchange)
    finally:
        if not exchange.is_accepted:
            await exchange.send({"type": "websocket.close"})
        elif not exchange.has_ended:
            # After a clean close, hot-reloading clients do not connect again.
            await exchange.abort()


async def _visit_of(exchange: Exchange) -> Visit | None:
    return await visit_of(exchange.preview, exchange.cookie) if exchange.cookie else None
