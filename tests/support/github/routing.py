"""Requests, answers, and the table of what the stand-in serves."""

import json
import re
from dataclasses import dataclass, field
from urllib.parse import unquote, urlencode

API, PAGES = [], []
# These may hold slashes.
LONG_PARAMETERS = ("path", "ref", "branch")


@dataclass
class Request:
    method: str
    path: str
    query: dict
    headers: object
    raw: bytes
    url: str
    body: object = None
    token: object = None
    status: int | None = None


@dataclass
class Answer:
    """`body` is sent as it is if it is bytes, and otherwise as JSON."""

    body: object = b""
    status: int = 200
    headers: dict = field(default_factory=dict)

    def encode(self):
        if isinstance(self.body, bytes):
            return self.body
        self.headers.setdefault("Content-Type", "application/json; charset=utf-8")
        return json.dumps(self.body).encode()


class Refusal(Exception):
    def __init__(self, status, message="Not Found", *, headers=None, **more):
        super().__init__(message)
        body = {"message": message, **more, "status": str(status)}
        self.answer = Answer(body, status, headers or {})


def invalid(**error):
    return Refusal(422, "Validation Failed", errors=[{"resource": "PullRequest", **error}])


def redirect(url, status=302, **query):
    query = urlencode({name: value for name, value in query.items() if value is not None})
    joint = "&" if "?" in url else "?"
    return Answer(status=status, headers={"Location": f"{url}{joint}{query}" if query else url})


@dataclass
class Route:
    method: str
    template: str
    view: object
    needs: str

    def __post_init__(self):
        def group(match):
            return f"(?P<{match[1]}>{'.+' if match[1] in LONG_PARAMETERS else '[^/]+'})"

        self.pattern = re.compile(re.sub(r"\{(\w+)\}", group, self.template))


def route(line, needs="", table=API):
    """`needs` is "app", "user", "installation", or a permission such as "contents:write"."""

    def register(view):
        table.append(Route(*line.split(), view, needs))
        return view

    return register


def page(line):
    return route(line, table=PAGES)


def resolve(table, method, path):
    for candidate in table:
        if candidate.method == method and (match := candidate.pattern.fullmatch(path)):
            return candidate, {name: unquote(value) for name, value in match.groupdict().items()}
    return None, {}


def paged(request, items, show=lambda item: item, *, key=None, **beside):
    """One page of `items`, with its Link header. With `key`, it is wrapped in an object."""
    size = min(int(request.query.get("per_page", 30)), 100)
    number, last = int(request.query.get("page", 1)), max(1, -(-len(items) // size))
    shown = [show(item) for item in items[(number - 1) * size : number * size]]
    pages = {"prev": number - 1, "first": 1} if number > 1 else {}
    pages |= {"next": number + 1, "last": last} if number < last else {}
    links = ", ".join(
        f'<{request.url}?{urlencode(request.query | {"page": target})}>; rel="{name}"'
        for name, target in pages.items()
    )
    body = {"total_count": len(items), key: shown, **beside} if key else shown
    return Answer(body, headers={"Link": links} if links else {})
