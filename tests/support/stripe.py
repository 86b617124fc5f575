"""localstripe on loopback, with the calls that it lacks: Checkout and the billing portal.

Every call's parameters are first checked against the types that the stripe library generates from
Stripe's API description. `stripe_rules.py` has what else Stripe does and localstripe does not.
"""

import asyncio
import json
import re
import socket
import sys
import threading
import time
import typing
import warnings
from importlib import import_module
from uuid import uuid4

import pytest
import requests
from aiohttp import web

from tests.support import stripe_rules
from tests.support.waiting import until

KEY, SECRET, PRICE = "sk_test_foundry", "whsec_foundry", "price_team"
LIVE_KEY = "sk_live_foundry"
GOOD_CARD, FAILING_CARD = "4242424242424242", "4000000000000341"
# Stripe takes none of Foundry's updates to such a subscription. localstripe takes them all.
FROZEN = ("incomplete", "incomplete_expired", "canceled")
# Each call that Foundry makes, with the type of its parameters.
DESCRIBED = {
    "POST /v1/customers": "CustomerCreateParams",
    "GET /v1/customers/ID": "CustomerRetrieveParams",
    "GET /v1/subscriptions": "SubscriptionListParams",
    "GET /v1/subscriptions/ID": "SubscriptionRetrieveParams",
    "POST /v1/subscriptions/ID": "SubscriptionUpdateParams",
    "DELETE /v1/subscriptions/ID": "SubscriptionCancelParams",
    "POST /v1/subscriptions/ID/resume": "SubscriptionResumeParams",
    "GET /v1/prices/ID": "PriceRetrieveParams",
    "GET /v1/invoices": "InvoiceListParams",
    "POST /v1/checkout/sessions": "checkout.SessionCreateParams",
    "POST /v1/checkout/sessions/ID/expire": "checkout.SessionExpireParams",
    "POST /v1/billing_portal/sessions": "billing_portal.SessionCreateParams",
}


def described(name):
    package, _, name = f"stripe.params.{name}".rpartition(".")
    return getattr(import_module(package), name)


def fits(value, kind):
    """Whether a value from a form, where all scalars are text, is of that type."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if hasattr(kind, "__required_keys__"):
        fields = kind.__annotations__
        required = {name for name, each in fields.items() if "NotRequired" not in str(each)}
        return (
            isinstance(value, dict)
            and required <= value.keys() <= fields.keys()
            and all(fits(item, resolved(fields[name], kind)) for name, item in value.items())
        )
    if origin is typing.Literal:
        return value in arguments
    if origin is list:
        return isinstance(value, list) and all(fits(item, arguments[0]) for item in value)
    if origin is dict:
        return isinstance(value, dict) and all(fits(item, arguments[1]) for item in value.values())
    if origin is not None:
        # Enumerations are left open for values that Stripe may add. Here only known ones pass.
        is_enumeration = any(
            typing.get_origin(each) is typing.Literal and typing.get_args(each) != ("",)
            for each in arguments
        )
        return any(fits(value, each) for each in arguments if not (is_enumeration and each is str))
    patterns = {int: r"\d+", bool: "true|false", str: ".*"}
    return isinstance(value, str) and kind in patterns and bool(re.fullmatch(patterns[kind], value))


def resolved(annotation, owner):
    names = {**vars(sys.modules[owner.__module__]), **vars(import_module("stripe._stripe_object"))}
    holder = type("Holder", (), {"__annotations__": {"field": annotation}})
    return typing.get_type_hints(holder, names)["field"]


class Stripe:
    def __init__(self):
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            from localstripe import resources, server

        self.resources, self.server = resources, server
        self.sessions, self.events, self.calls, self.down = {}, [], [], False
        self.key = KEY  # of the account and mode that `call` acts in
        self.socket = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self.socket.getsockname()[1]}"
        self.loop = asyncio.new_event_loop()

    def start(self):
        self.resources.store.dump_to_disk = lambda: None  # to a fixed path, shared by all
        stripe_rules.add_to(self.resources)
        app = web.Application(middlewares=[self.check, *self.server.app.middlewares])
        app.router.add_post("/v1/checkout/sessions", self.create_session)
        app.router.add_post("/v1/billing_portal/sessions", self.create_session)
        app.router.add_post("/v1/checkout/sessions/{id}/expire", self.expire_session)
        app.router.add_post("/v1/subscriptions/{id}/resume", self.resume)
        app.router.add_get("/v1/prices/{id}", self.show_price)
        app.router.add_get("/_config/pages/{id}", self.show_page)
        app.router.add_post("/_config/events", self.collect)
        for route in self.server.app.router.routes():
            if route.method != "HEAD":
                app.router.add_route(route.method, route.resource.canonical, route.handler)
        self.runner = web.AppRunner(app)
        threading.Thread(target=self.loop.run_forever, daemon=True).start()
        self.run(self.runner.setup())
        self.run(web.SockSite(self.runner, self.socket).start())
        self.call("POST", "/_config/webhooks/test", url=f"{self.url}/_config/events", secret=SECRET)

    def stop(self):
        async def settle():
            for task in asyncio.all_tasks() - {asyncio.current_task()}:
                task.cancel()
            await self.runner.cleanup()

        self.run(settle())
        self.loop.call_soon_threadsafe(self.loop.stop)

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result()

    def reset(self):
        self.sessions, self.events, self.calls, self.down = {}, [], [], False
        self.key = KEY
        self.call("DELETE", "/_config/data")
        self.add_price(PRICE)

    def add_price(self, name, interval="month", **fields):
        plan = {"amount": 2000, "currency": "usd", "product": {"name": "Team"}, **fields}
        return self.call("POST", "/v1/plans", id=name, interval=interval, **plan)["id"]

    def change(self, subscription, **fields):
        """What time or the dashboard does to a subscription, and localstripe has no call for."""
        vars(self.resources.Subscription._api_retrieve(subscription["id"])).update(fields)

    def pause(self, subscription, reason="pause_requested"):
        paused = {"type": "subscription", "subscription": {"type": reason}}
        paused["transitioned_at"] = int(time.time())
        self.change(subscription, status="paused", status_details={"paused": paused})

    def call(self, method, path, **data):
        """As the customer, or someone at Stripe's dashboard."""
        with requests.Session() as http:
            http.trust_env = False
            response = http.request(method, self.url + path, json=data, auth=(self.key, ""))
        assert response.ok, response.text
        return response.json() if response.content else None

    def use_card(self, customer, number):
        card = {"number": number, "exp_month": 1, "exp_year": 2099, "cvc": "123"}
        method = self.call("POST", "/v1/payment_methods", type="card", card=card)["id"]
        self.call("POST", f"/v1/payment_methods/{method}/attach", customer=customer)
        default = {"default_payment_method": method}
        self.call("POST", f"/v1/customers/{customer}", invoice_settings=default)

    def pay(self, url, card=GOOD_CARD):
        """Complete the Checkout at that address, and return the subscription."""
        session = self.sessions[url.rpartition("/")[2]]
        assert session["status"] == "open"
        session["status"] = "complete"
        self.use_card(session["customer"], card)
        items = [
            {"plan": each["price"], "quantity": each["quantity"]} for each in session["line_items"]
        ]
        return self.call("POST", "/v1/subscriptions", customer=session["customer"], items=items)

    def deliver(self, client, subject, kind):
        """Wait for an event about that id, then pass on all that have come, as they were signed."""

        def has_come():
            events = [json.loads(body) for body, _ in self.events]
            return any(
                (each["data"]["object"]["id"], each["type"]) == (subject, kind) for each in events
            )

        until(has_come)
        while self.events:
            body, signature = self.events.pop(0)
            assert post_event(client, body, signature).status_code == 200

    @web.middleware
    async def check(self, request, handler):
        stripe_rules.KEY.set(self.server.get_api_key(request) or "")
        if request.headers.get("Authorization", "").startswith("Bearer"):  # so it is Foundry
            if self.down:
                return refusal(503, "api_error", "Down")
            call = f"{request.method} {re.sub(r'/(cus|sub|cs|price)_[^/]+', '/ID', request.path)}"
            form = await request.post() if request.method == "POST" else request.query
            parameters = self.server.unflatten_data(form)
            self.calls.append((call, parameters))
            if not fits(parameters, described(DESCRIBED[call])):
                return refusal(400, "invalid_request_error", f"{parameters} does not fit {call}")
            if missing := self.missing(request, parameters):
                return missing
            if call == "POST /v1/subscriptions/ID":
                subscription = self.resources.Subscription._api_retrieve(request.match_info["id"])
                if subscription.status in FROZEN:
                    return refusal(400, "invalid_request_error", f"It is {subscription.status}.")
                if parameters == {"cancel_at": ""}:  # which localstripe cannot unset
                    subscription.cancel_at = None
                    return web.json_response(subscription._export())
                if "items" in parameters:
                    stripe_rules.change_quantity(self.resources, subscription, **parameters)
                    return web.json_response(subscription._export())
        return await handler(request)

    def missing(self, request, parameters):
        """A key finds only the objects of its own account and mode."""
        prices = [each["price"] for each in parameters.get("line_items", [])]
        named = [request.match_info.get("id"), parameters.get("customer"), *prices]
        owners = {each.id: each._account for each in self.resources.store.values()}
        owners |= {name: session["_account"] for name, session in self.sessions.items()}
        for name in filter(None, named):
            if owners.get(name) != stripe_rules.account():
                status = 404 if name in request.path else 400
                said = f"No such object: '{name}'"
                return refusal(status, "invalid_request_error", said, code="resource_missing")
        return None

    async def resume(self, request):
        subscription = self.resources.Subscription._api_retrieve(request.match_info["id"])
        if subscription.status != "paused":
            return refusal(400, "invalid_request_error", "It is not paused.")
        stripe_rules.resume(self.resources, subscription)
        return web.json_response(subscription._export())

    async def show_price(self, request):
        plan = self.resources.Plan._api_retrieve(request.match_info["id"])
        return web.json_response(stripe_rules.price_of(plan))

    async def create_session(self, request):
        mode = "live" if stripe_rules.is_live() else "test"
        parameters, name = self.calls[-1][1], f"cs_{mode}_{uuid4().hex}"
        self.resources.Customer._api_retrieve(parameters["customer"])
        url = f"{self.url}/_config/pages/{name}"
        self.sessions[name] = {**parameters, "id": name, "status": "open", "url": url}
        self.sessions[name]["_account"] = stripe_rules.account()
        return web.json_response(self.sessions[name])

    async def expire_session(self, request):
        session = self.sessions[request.match_info["id"]]
        if session["status"] != "open":
            return refusal(400, "invalid_request_error", "Only an open session can be expired.")
        session["status"] = "expired"
        return web.json_response(session)

    async def show_page(self, request):
        return web.Response(text="<title>Stripe</title><h1>Stripe</h1>", content_type="text/html")

    async def collect(self, request):
        self.events.append((await request.read(), request.headers["Stripe-Signature"]))
        return web.Response()


def refusal(status, kind, message, **more):
    headers = {"Stripe-Should-Retry": "false"}
    error = {"error": {"type": kind, "message": message, **more}}
    return web.json_response(error, status=status, headers=headers)


def post_event(client, body, signature):
    headers = {"Stripe-Signature": signature}
    return client.post("/webhooks/stripe/", body, "application/json", headers=headers)


def variables(stripe):
    return {
        "FOUNDRY_STRIPE_SECRET_KEY": KEY,
        "FOUNDRY_STRIPE_WEBHOOK_SECRET": SECRET,
        "FOUNDRY_STRIPE_PRICE": PRICE,
        "FOUNDRY_STRIPE_API_URL": stripe.url,
    }


@pytest.fixture(scope="session")
def stripe_server():
    (server := Stripe()).start()
    yield server
    server.stop()


@pytest.fixture
def stripe(stripe_server, settings):
    """Turns billing on."""
    stripe_server.reset()
    for name, value in variables(stripe_server).items():
        setattr(settings, name, value)
    return stripe_server
