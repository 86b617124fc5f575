"""The web role: daphne, with limits on what a client may send."""

import asyncio
import json
import logging
from io import BytesIO
from typing import Any

# Importing this installs Twisted's reactor, so it comes before the rest of daphne.
from daphne.server import Server  # isort: skip
from daphne import http_protocol
from daphne.endpoints import build_endpoint_description_strings
from django.conf import settings
from django.core.management import CommandError
from django.urls import get_resolver
from django.utils.module_loading import import_string
from twisted.internet.defer import Deferred

from foundry.core import live
from foundry.core.pooling import reusing_connections
from foundry.processes.address import Address

MEGABYTE = 1024 * 1024
LARGEST_BODY = 30 * MEGABYTE
LARGEST_MESSAGE = MEGABYTE
HANDSHAKE_SECONDS = 30
LINGER = 10
DRAIN = 3


class FlowControl:
    """Flow control for one response. Twisted pauses it while the send buffer is full."""

    def __init__(self) -> None:
        self.has_room = asyncio.Event()
        self.has_room.set()

    def pauseProducing(self) -> None:
        self.has_room.clear()

    def resumeProducing(self) -> None:
        self.has_room.set()

    stopProducing = resumeProducing


def _write_at_once(transport: Any) -> None:
    """Make the transport try each write at once, and wait for the socket only if some is left.

    Twisted first has the event loop watch the socket, which costs more than a small write does.
    """
    if "startWriting" in vars(transport):
        return
    write_later = transport.startWriting

    def start_writing() -> None:
        # Twisted also calls this, with no new data, to close. That must reach the event loop.
        if transport._tempDataLen and not transport.disconnecting:
            transport.doWrite()
            # A write that fails leaves its data, so Twisted tries again and handles the error.
            if not transport.dataBuffer:
                return
        write_later()

    transport.startWriting = start_writing


class BoundedRequest(http_protocol.WebRequest):  # type: ignore[misc]
    """Daphne stores a whole body before Django sees the request, so the limit has to be here."""

    received = 0
    refused = False
    pace: FlowControl | None = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        # Django parses forms. Twisted would do it once more, on the event loop.
        super().__init__(*args, **{**kwargs, "parsePOSTFormSubmission": False})

    def gotLength(self, length: int | None) -> None:
        if length and length > LARGEST_BODY:
            self.requestHeaders.removeHeader(b"Expect")
            self.refuse()
        else:
            super().gotLength(length)

    def handleContentChunk(self, data: bytes) -> None:
        self.received += len(data)
        if self.refused:
            return
        if self.received > LARGEST_BODY:
            self.content.close()
            self.refuse()
        else:
            super().handleContentChunk(data)

    def requestReceived(self, *request_line: bytes) -> None:
        if self.refused:
            self.channel.loseConnection()
        else:
            super().requestReceived(*request_line)

    def write_at_pace(self) -> FlowControl:
        if self.pace is None:
            self.pace = FlowControl()
            self.registerProducer(self.pace, streaming=True)
            _write_at_once(self.channel.transport)
        return self.pace

    def finish(self) -> None:
        if self.producer and self.channel:
            self.unregisterProducer()
        super().finish()

    def handle_exception(self, exception: BaseException) -> None:
        """Hang up if the response has begun, so that the client sees that it is incomplete.

        Daphne would try to begin another, and that error would stop its clean-up of all requests.
        """
        if not self._response_started:
            super().handle_exception(exception)
        elif self.channel and not self.finished:
            self.channel.transport.abortConnection()

    def refuse(self) -> None:
        self.refused, self.content = True, BytesIO()
        body = json.dumps({"detail": f"A request may be {LARGEST_BODY // MEGABYTE} MB at most."})
        transport = self.channel.transport
        transport.write(
            "HTTP/1.1 413 Content Too Large\r\nConnection: close\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()
        )
        # Most clients send everything before they read. Hanging up now would hide the answer.
        asyncio.get_event_loop().call_later(LINGER, transport.loseConnection)


def _pace_of_socket(transport: Any) -> FlowControl:
    # The transport's first producer is the HTTP channel that the socket began as.
    if not isinstance(pace := transport.producer, FlowControl):
        transport.unregisterProducer()
        transport.registerProducer(pace := FlowControl(), streaming=True)
        _write_at_once(transport)
    return pace


class WebServer(Server):  # type: ignore[misc]
    failure = ""

    async def handle_reply(self, protocol: Any, message: dict[str, Any]) -> None:
        """Wait for a slow client. Daphne would otherwise buffer all that it is sent in memory."""
        if message["type"] == "connection.abort":
            # Not in ASGI, where only an exception does this, which daphne would log as a fault.
            if not isinstance(protocol, BoundedRequest):
                protocol.dropConnection(abort=True)
            elif protocol.channel and not protocol.finished:
                protocol.channel.transport.abortConnection()
            return
        if message.get("more_body") and not protocol.finished and protocol.channel:
            await protocol.write_at_pace().has_room.wait()
        elif message["type"] == "websocket.send" and protocol.state == protocol.STATE_OPEN:
            await _pace_of_socket(protocol.transport).has_room.wait()
            await self._send_of_any_size(protocol, message)
            return
        await super().handle_reply(protocol, message)

    async def _send_of_any_size(self, protocol: Any, message: dict[str, Any]) -> None:
        """Autobahn has one limit for both directions. It is meant for what a client sends."""
        protocol.maxMessagePayloadSize = 0
        try:
            await super().handle_reply(protocol, message)
        finally:
            protocol.maxMessagePayloadSize = LARGEST_MESSAGE

    def listen_error(self, failure: Any) -> None:
        self.failure = failure.getErrorMessage()
        self.stop()

    def listen_success(self, port: Any) -> None:
        self.port = port

    def start_announcer(self) -> None:
        """Only code that receives through the channel layer, and not the hub, needs this."""
        self.announcer = asyncio.get_event_loop().create_task(live.announce_recoveries())

    def kill_all_applications(self) -> Any:
        drained = Deferred.fromFuture(asyncio.get_event_loop().create_task(self.drain()))
        return drained.addCallback(lambda _: self.cancel_applications())

    async def drain(self) -> None:
        """Stop listening, and let requests other than GET finish. Clients retry the rest."""
        if self.failure:
            return
        self.port.stopListening()
        changes = [
            details["application_instance"]
            for request, details in self.connections.items()
            if getattr(request, "method", b"GET") != b"GET" and "application_instance" in details
        ]
        if changes:
            await asyncio.wait(changes, timeout=DRAIN)

    def cancel_applications(self) -> Any:
        # Daphne's method fails at the first connection that has no application, so give each one.
        for details in self.connections.values():
            if "application_instance" not in details:
                details["application_instance"] = done = asyncio.get_event_loop().create_future()
                done.set_result(None)
        return super().kill_all_applications()


def is_not_health_check(record: logging.LogRecord) -> bool:
    """Keep the 503s of /healthz out of the log. They are expected while the server starts."""
    path = getattr(getattr(record, "request", None), "path", None)
    return bool(record.exc_info) or path != "/healthz"


def explain_unknown_host(record: logging.LogRecord) -> bool:
    """Replace Django's traceback and its advice on ALLOWED_HOSTS, which operators cannot set."""
    host = vars(record)["request"].headers.get("Host", "")
    record.msg = "Refused a request for %.100r. If that is this server, set FOUNDRY_URL to it."
    record.args, record.exc_info = (host,), None
    return True


def serve_web(address: Address) -> None:
    settings.ALLOWED_HOSTS = [*settings.ALLOWED_HOSTS, *address.names()]
    logging.getLogger("django.request").addFilter(is_not_health_check)
    logging.getLogger("django.security.DisallowedHost").addFilter(explain_unknown_host)
    application = import_string(settings.ASGI_APPLICATION)
    # Import the views here, so that an error in one stops the start and no request waits for them.
    get_resolver().check()
    # Daphne has no option for its request class.
    http_protocol.WebRequest = BoundedRequest
    server = WebServer(
        application,
        endpoints=build_endpoint_description_strings(address.host, address.port),
        request_buffer_size=64 * 1024,
        # A previewed app may be slow to accept one.
        websocket_connect_timeout=HANDSHAKE_SECONDS,
        websocket_handshake_timeout=HANDSHAKE_SECONDS,
        websocket_max_message_size=LARGEST_MESSAGE,
        websocket_max_frame_size=LARGEST_MESSAGE,
    )
    with reusing_connections():
        server.run()
    if server.failure:
        raise CommandError(server.failure)
