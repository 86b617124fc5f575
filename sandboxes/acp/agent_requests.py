"""An agent's requests for a person's decision, and the answers to them."""

import json
from collections.abc import Mapping
from contextlib import suppress

from sandboxes.acp.tool_calls import describe
from sandboxes.acp.values import Json
from sandboxes.agents.untrusted import dig, identifier, items, label, text

LONGEST_QUESTION = 4_000
MOST_FIELDS = 40
OPTION_KINDS = ("allow_once", "allow_always", "reject_once", "reject_always")
YES_OR_NO = [{"const": "true", "title": "Yes"}, {"const": "false", "title": "No"}]
TYPED = ("boolean", "integer", "number")
# Closes a request without an answer.
CLOSED = {"error": {"code": -32800, "message": "Request cancelled"}}
# Begins the id under which an answer is put into a running turn; the request's name follows.
STEERING = "answer "


def name_request(process: str, message_id: object) -> str:
    """Agents count their requests from zero, so the name includes the process."""
    if isinstance(message_id, bool) or not isinstance(message_id, int | str):
        return ""
    written = json.dumps(message_id)
    return f"{process}:{written}" if len(written) <= 64 else ""


def locate_request(request: str) -> tuple[str, int | str]:
    process, _, written = request.partition(":")
    return process, json.loads(written)


def steering(request: str, session: str, words: str) -> Json:
    """Unlike a reply to the question itself, this never starts a turn that nobody follows."""
    params = {
        "sessionId": session,
        "prompt": [{"type": "text", "text": words}],
        "_meta": {"steering": {"idleBehavior": "promptRequired"}},
    }
    return {"id": STEERING + request, "method": "_session/steering", "params": params}


def read_permission(params: object, workspace: str) -> Json:
    described = describe(dig(params, "toolCall"), workspace)
    options = [
        {"id": option_id, "label": label(dig(option, "name")) or option_id, "kind": option["kind"]}
        for option in items(dig(params, "options"))
        if (option_id := identifier(dig(option, "optionId")))
        and dig(option, "kind") in OPTION_KINDS
    ]
    return {
        "call": identifier(dig(params, "toolCall", "toolCallId")),
        "title": described.get("title", "Use a tool"),
        "input": described.get("input", ""),
        "diffs": described.get("diffs", []),
        "paths": described.get("paths", []),
        "options": options,
    }


def selected(option_id: str) -> Json:
    return {"outcome": {"outcome": "selected", "optionId": option_id}}


def choose(permission: Json, kind: str) -> Json:
    for option in permission["options"]:
        if option["kind"] == kind:
            return selected(option["id"])
    return {"outcome": {"outcome": "cancelled"}}


def schemas(params: object) -> dict[str, object]:
    properties = dig(params, "requestedSchema", "properties")
    names = list(properties)[:MOST_FIELDS] if isinstance(properties, dict) else []
    return {name: properties[name] for name in names if identifier(name)}


def read_question(params: object) -> Json:
    fields = [
        {
            "name": name,
            "label": label(dig(schema, "title")) or name,
            "description": text(dig(schema, "description"), LONGEST_QUESTION),
            "choices": read_choices(dig(schema, "items") or schema),
            "multiple": dig(schema, "type") == "array",
        }
        for name, schema in schemas(params).items()
    ]
    return {
        "message": text(dig(params, "message"), LONGEST_QUESTION),
        "fields": fields,
        "blocking": dig(params, "_meta", "codex", "delivery") != "async",
    }


def read_choices(schema: object) -> list[Json]:
    choices = items(dig(schema, "oneOf") or dig(schema, "anyOf"))
    choices = choices or [{"const": value} for value in items(dig(schema, "enum"))]
    return [
        {
            "value": value,
            "label": label(dig(choice, "title")) or value,
            "description": text(dig(choice, "description"), LONGEST_QUESTION),
        }
        for choice in (YES_OR_NO if dig(schema, "type") == "boolean" else choices)
        if (value := identifier(dig(choice, "const")))
    ]


def field_types(params: object) -> Json:
    types = {name: dig(schema, "type") for name, schema in schemas(params).items()}
    return {name: kind for name, kind in types.items() if kind in TYPED}


def filled_in(values: Mapping[str, str | list[str]] | None, types: Json) -> Json:
    if values is None:
        return {"action": "decline"}
    content: Json = {name: value for name, value in values.items() if value}
    for name in types.keys() & content.keys():
        with suppress(ValueError, TypeError):  # the agent judges what is not of its type
            value = json.loads(content[name], parse_constant=str)
            content[name] = value if isinstance(value, int | float) else content[name]
    return {"action": "accept", "content": content}
