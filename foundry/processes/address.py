"""The address that the web role listens on, and the host names that reach it."""

import errno
import socket
from argparse import ArgumentParser, ArgumentTypeError
from dataclasses import dataclass, replace
from typing import Self

import psutil
from django.core.management import CommandError

LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def add_address_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--host",
        type=lambda text: text.strip().strip("[]").lower() or "127.0.0.1",
        default="127.0.0.1",
        help="The address to listen on; 0.0.0.0 for all. Default: %(default)s.",
    )
    parser.add_argument(
        "--port", type=port_number, default=8000, help="0 for any free one. Default: %(default)s."
    )


def port_number(text: str) -> int:
    if not text.strip().isdecimal() or int(text) > 65535:
        raise ArgumentTypeError(f"must be a number from 0 to 65535, not {text!r}")
    return int(text)


def bracketed(host: str) -> str:
    return f"[{host}]" if ":" in host else host


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @property
    def is_everywhere(self) -> bool:
        return self.host in LOOPBACK_OF

    @property
    def local_host(self) -> str:
        return LOOPBACK_OF.get(self.host, self.host)

    @property
    def url(self) -> str:
        return f"http://{bracketed(self.local_host)}:{self.port}"

    def checked(self) -> Self:
        """Make sure that the address is free, and replace port 0 with a free port."""
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            with socket.socket(family) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind((self.host, self.port))
                return replace(self, port=probe.getsockname()[1])
        except (OSError, TypeError) as error:
            if getattr(error, "errno", None) == errno.EADDRINUSE:
                reason = f"Port {self.port} is taken. Choose another with --port (or make PORT=)."
            else:
                cause = getattr(error, "strerror", error)
                reason = f"Cannot listen on {bracketed(self.host)}:{self.port}: {cause}."
            raise CommandError(reason) from error

    def answers(self) -> bool:
        try:
            socket.create_connection((self.local_host, self.port), timeout=1).close()
        except OSError:
            return False
        return True

    def names(self) -> list[str]:
        """The Host headers that a browser may send when it connects without a proxy."""
        if not self.is_everywhere:
            return [bracketed(self.host)]
        return [socket.gethostname()] + [
            bracketed(entry.address.partition("%")[0])
            for entries in psutil.net_if_addrs().values()
            for entry in entries
            if entry.family in (socket.AF_INET, socket.AF_INET6)
        ]
