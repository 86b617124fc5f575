"""Reads an agent's permission requests and questions, and builds the answers."""

import json
from collections.abc import Mapping
from contextlib import suppress

from sandboxes.acp.messages import Choice, Elicitation, PermissionRequest, ValueSchema
from sandboxes.acp.tool_calls import describe
from sandboxes.acp.values import Json
from sandboxes.agents.untrusted import accepts_json

OPTION_KINDS = ("allow_once", "allow_always", "reject_once", "reject_always")
YES_OR_NO = [{"const": "true", "title": "Yes"}, {"const": "false", "title": "No"}]
TYPED = ("boolean", "integer", "number")
# The response that closes a request without answering it.
CLOSED = {"error": {"code": -32800, "message": "Request cancelled"}}
# The id of a steering message is this prefix plus the name of the request that it answers.
STEERING = "answer "


def name_request(process: str, message_id: object) -> str:
    """Return a unique name for a request, or "" if its id is unusable.

    Each agent process counts its requests from zero, so the name includes the process.
    """
    if isinstance(message_id, bool) or not isinstance(message_id, int | str):
        return ""
    written = json.dumps(message_id)
    return f"{process}:{written}" if len(written) <= 64 else ""


def locate_request(request: str) -> tuple[str, int | str]:
    """Split a request's name into the process and the JSON-RPC id."""
    process, _, written = request.partition(":")
    return process, json.loads(written)


def steering(request: str, session: str, words: str) -> Json:
    """Build the message that puts an answer into a running turn.

    A reply to the question itself could make an idle agent start a turn that no runner follows.
    This message cannot.
    """
    params = {
        "sessionId": session,
        "prompt": [{"type": "text", "text": words}],
        "_meta": {"steering": {"idleBehavior": "promptRequired"}},
    }
    return {"id": STEERING + request, "method": "_session/steering", "params": params}


@accepts_json
def read_permission(params: PermissionRequest, workspace: str) -> Json:
    """Return the data of a `permission` event."""
    described = describe(params.call, workspace)
    return {
        "call": params.call.id,
        "title": described.get("title", "Use a tool"),
        "input": described.get("input", ""),
        "diffs": described.get("diffs", []),
        "paths": described.get("paths", []),
        "options": [
            {"id": option.id, "label": option.name or option.id, "kind": option.kind}
            for option in params.options
            if option.id and option.kind in OPTION_KINDS
        ],
    }


def selected(option_id: str) -> Json:
    return {"outcome": {"outcome": "selected", "optionId": option_id}}


def choose(permission: Json, kind: str) -> Json:
    """Build the response that selects the first option of this kind, or cancels."""
    for option in permission["options"]:
        if option["kind"] == kind:
            return selected(option["id"])
    return {"outcome": {"outcome": "cancelled"}}


@accepts_json
def read_question(params: Elicitation) -> Json:
    """Return the data of a `question` event."""
    fields = [
        {
            "name": name,
            "label": field.title or name,
            "description": field.description,
            "choices": read_choices(field.item if field.item.raw else field),
            "multiple": field.type == "array",
        }
        for name, field in params.fields.items()
    ]
    return {"message": params.message, "fields": fields, "blocking": params.delivery != "async"}


@accepts_json
def read_choices(schema: ValueSchema) -> list[Json]:
    enum = [Choice.read({"const": value}) for value in schema.enum]
    listed = schema.one_of or schema.any_of or enum
    return [
        {"value": each.value, "label": each.title or each.value, "description": each.description}
        for each in Choice.read_all(YES_OR_NO if schema.type == "boolean" else listed)
        if each.value
    ]


@accepts_json
def field_types(params: Elicitation) -> Json:
    """Return the type of each field whose answer is not text."""
    return {name: field.type for name, field in params.fields.items() if field.type in TYPED}


def form_response(values: Mapping[str, str | list[str]] | None, types: Json) -> Json:
    """Build the response to a question, converting each value to its field's type."""
    if values is None:
        return {"action": "decline"}
    content: Json = {name: value for name, value in values.items() if value}
    for name in types.keys() & content.keys():
        with suppress(ValueError, TypeError):  # a value of the wrong type is sent as text
            value = json.loads(content[name], parse_constant=str)
            content[name] = value if isinstance(value, int | float) else content[name]
    return {"action": "accept", "content": content}
