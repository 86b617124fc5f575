"""The API through which Foundry gives grants and collects the journal."""

import asyncio
import hmac
import os
from contextlib import suppress
from itertools import islice

from aiohttp import web
from aiohttp.typedefs import Handler

from sandboxes.gateway.grants import Budget, Grant, Json, Settings, read
from sandboxes.gateway.service import Gateway

MOST_RECORDS = 1000


def control_app(gateway: Gateway, token: str) -> web.Application:
    @web.middleware
    async def check_token(request: web.Request, handler: Handler) -> web.StreamResponse:
        given = request.headers.get("Authorization", "").removeprefix("Bearer").strip()
        if not (given.isascii() and hmac.compare_digest(given, token)):
            raise web.HTTPUnauthorized
        return await handler(request)

    control = Control(gateway)
    app = web.Application(middlewares=[check_token], client_max_size=256 * 1024 * 1024)
    app.add_routes(
        [
            web.get("/v1/health", control.health),
            web.post("/v1/grants", control.grants),
            web.post("/v1/journal", control.journal),
            web.get("/v1/sandboxes/{sandbox}/records", control.records),
            web.post("/v1/retire", control.retire),
        ]
    )
    return app


class Control:
    def __init__(self, gateway: Gateway) -> None:
        self.gateway = gateway

    async def health(self, request: web.Request) -> web.Response:
        return web.json_response({"status": "ok", "version": self.gateway.version})

    async def grants(self, request: web.Request) -> web.Response:
        """Change the given grants and budgets. A null revokes one.

        A message with settings is complete: it also revokes every grant that it leaves out. A new
        gateway takes no other, and so asks for one.
        """
        # A sender that dies must not leave a listener half closed.
        return await asyncio.shield(self._follow(await request.json()))

    async def _follow(self, message: Json) -> web.Response:
        gateway = self.gateway
        grants, as_of, failures = message.get("grants", {}), message["as_of"], {}
        if is_complete := "settings" in message:
            gateway.configure(read(Settings, message["settings"]))
            grants = dict.fromkeys(gateway.listeners) | grants
        elif gateway.settings is None:
            return web.json_response({"is_new": True})
        for account, budget in message.get("budgets", {}).items():
            gateway.budgets.set(account, budget and read(Budget, budget), as_of)
        for sandbox, grant in grants.items():
            try:
                await gateway.grant(sandbox, grant and Grant.read(grant), as_of)
            except OSError as error:
                failures[sandbox] = os.strerror(error.errno or 0)
        for sandbox in message.get("destroyed", []):
            gateway.remove_folder(sandbox)
        unused = gateway.unused_folders() if is_complete else []
        latest = gateway.latest(grants, message.get("budgets", {}))
        return web.json_response({"failures": failures, "unused_folders": unused, "latest": latest})

    async def journal(self, request: web.Request) -> web.Response:
        """Drop the records through `seq`, wait for more, and gather those for a moment."""
        gateway, journal, message = self.gateway, self.gateway.journal, await request.json()
        if message.get("run") == journal.run:
            journal.drop_through(message["seq"])
            gateway.budgets.look_again()
        with suppress(TimeoutError):
            async with asyncio.timeout(message.get("wait", 0)):
                await journal.has_records.wait()
        if 0 < len(journal.records) < MOST_RECORDS:
            await asyncio.sleep(message.get("gather", 0))
        records = list(islice(journal.records, MOST_RECORDS))
        return web.json_response(
            {"run": journal.run, "version": gateway.version, "records": records}
        )

    async def records(self, request: web.Request) -> web.Response:
        journal, sandbox = self.gateway.journal, request.match_info["sandbox"]
        journal.add_contacts()
        records = [each for each in journal.records if each["sandbox"] == sandbox]
        return web.json_response({"records": records})

    async def retire(self, request: web.Request) -> web.Response:
        return web.json_response({"retired": self.gateway.retire_if_quiet()})
