"""Reads the head of a connection's first message. aiohttp parses all but CONNECT."""

import asyncio
import re
import socket
from collections.abc import Iterable
from http import HTTPStatus

from sandboxes.gateway import limits
from sandboxes.gateway.hosts import read_authority
from sandboxes.gateway.refusals import Refused

END = re.compile(rb"\r?\n\r?\n")
CONNECT = re.compile(rb"CONNECT ([!-~]+) HTTP/1\.[01]\r?\n")
# Anything else, such as TLS, would only wait for an end of the head that never comes.
START = re.compile(rb"[A-Z]")


async def read_head(link: socket.socket) -> tuple[bytes, bytes]:
    """Return the head with its empty line, and whatever came after that."""
    loop, received, searched = asyncio.get_running_loop(), bytearray(), 0
    while not (end := END.search(received, searched, limits.LARGEST_HEAD)):
        if len(received) >= limits.LARGEST_HEAD:
            raise _too_large()
        searched = max(0, len(received) - 3)
        if not (piece := await loop.sock_recv(link, 16 * 1024)):
            raise ConnectionResetError
        received += piece
        if not START.match(received):
            raise Refused(HTTPStatus.BAD_REQUEST, "This port speaks plain HTTP only.")
    return bytes(received[: end.end()]), bytes(received[end.end() :])


def check_size(headers: Iterable[tuple[bytes, bytes]], target: str) -> None:
    """Hold a later head, which aiohttp has read, to the same limit."""
    if len(target) + sum(len(name) + len(value) for name, value in headers) > limits.LARGEST_HEAD:
        raise _too_large()


def _too_large() -> Refused:
    sentence = f"The head of a request has at most {limits.LARGEST_HEAD // 1024} KB."
    return Refused(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, sentence)


def read_connect(head: bytes) -> tuple[str, int]:
    """Return the host and the port of a CONNECT request."""
    try:
        if found := CONNECT.match(head):
            host, port = read_authority(found[1].decode())
            if port:
                return host, port
    except ValueError:
        pass
    raise Refused(HTTPStatus.BAD_REQUEST, "CONNECT takes a host and a port, as in example.com:443.")
