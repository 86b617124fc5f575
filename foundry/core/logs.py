"""The log's two formats. Both say which task or job a line is about, and leave secrets out."""

import json
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from urllib.parse import unquote

HIDDEN = "[hidden]"
SECRET_SETTING = re.compile(r"(FOUNDRY|AWS)_\w*(KEY|SECRET|TOKEN)|\w*PASSWORD")
SECRET_OPTION = re.compile(r'(?:key|secret|token|password|connection_string)"\s*:\s*"([^"]+)"')
URL_PASSWORD = re.compile(r"://[^/\s:@]{0,200}:([^/\s]{1,2000})@")
SECRET_SHAPE = re.compile(
    r"\bghs_[\w.-]{36,}"  # a GitHub installation's token may be a JWT, dots and all
    r"|\b(?:foundry_[\w-]{40,}|(?:gh[opsur]_|github_pat_|sk-|[sr]k_(?:live|test)_|whsec_)[\w-]{16,})"
    r"|(?<=Bearer )[\w.~+/=-]{16,}"
    r"|-----BEGIN [A-Z ]{0,20}PRIVATE KEY-----[^-]*"
)
# Shorter secrets are not masked: a password such as "foundry" would blank a word in every line.
SHORTEST_SECRET = 12

_ids: ContextVar[tuple[tuple[str, str], ...]] = ContextVar("log_ids", default=())


def note(**ids: object) -> None:
    """Add ids to whatever the current asyncio task logs from here on."""
    _ids.set((*_ids.get(), *((name, str(value)) for name, value in ids.items())))


@contextmanager
def about(**ids: object) -> Iterator[None]:
    earlier = _ids.get()
    note(**ids)
    try:
        yield
    finally:
        _ids.set(earlier)


class PlainFormatter(logging.Formatter):
    def __init__(self) -> None:
        super().__init__()
        self.secrets = _secrets_in_environment()

    def format(self, record: logging.LogRecord) -> str:
        ids = " ".join(f"{name}={value}" for name, value in _ids_of(record).items())
        source = f"{record.name} [{ids}]" if ids else record.name
        text = self.redact(super().format(record), record)
        return f"{self.formatTime(record)} {record.levelname} {source}: {text}"

    def redact(self, text: str, record: logging.LogRecord) -> str:
        # Sign-in links and invitations have their secret in the path, which Django logs.
        for secret in filter(None, [*self.secrets, _route_of(record).get("secret")]):
            text = text.replace(str(secret), HIDDEN)
        return SECRET_SHAPE.sub(HIDDEN, URL_PASSWORD.sub(f"://{HIDDEN}@", text))


class JsonFormatter(PlainFormatter):
    def __init__(self, role: str) -> None:
        super().__init__()
        self.role = role

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "role": self.role,
            "pid": record.process,
            "logger": record.name,
            **_ids_of(record),
            "message": self.redact(record.getMessage(), record),
        }
        if record.exc_info:
            line["traceback"] = self.redact(self.formatException(record.exc_info), record)
        return json.dumps(line)


def _ids_of(record: logging.LogRecord) -> dict[str, str]:
    route = _route_of(record)
    named = {name: route.get(f"{name}_id") for name in ("task", "session", "turn")}
    return {name: str(value) for name, value in named.items() if value} | dict(_ids.get())


def _route_of(record: logging.LogRecord) -> dict[str, object]:
    """The parameters in the path of the request that a record is about."""
    match = getattr(getattr(record, "request", None), "resolver_match", None)
    return match.kwargs if match else {}


def _secrets_in_environment() -> list[str]:
    found = set()
    for name, value in os.environ.items():
        if SECRET_SETTING.fullmatch(name):
            found.add(value.strip().strip("\"'"))
        elif name == "FOUNDRY_STORAGE_OPTIONS":
            found.update(SECRET_OPTION.findall(value))
        elif name in ("DATABASE_URL", "REDIS_URL") and (password := URL_PASSWORD.search(value)):
            found.add(unquote(password[1]))
    return sorted((each for each in found if len(each) >= SHORTEST_SECRET), key=len, reverse=True)
