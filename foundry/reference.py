"""The API's reference page, rendered from its schema."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.utils.safestring import SafeString
from markdown_it import MarkdownIt
from ninja import NinjaAPI
from ninja.openapi.docs import DocsBase

Json = dict[str, Any]

MARKDOWN = MarkdownIt("zero").enable("backticks")
LIMITS = {"minimum": "from {:,}", "maximum": "up to {:,}", "maxLength": "up to {:,} characters"}


@dataclass(frozen=True)
class Field:
    name: str
    type: str
    required: bool
    note: str


@dataclass(frozen=True)
class Route:
    anchor: str
    method: str
    path: str
    summary: str
    description: str
    tables: dict[str, list[Field]]


class Reference(DocsBase):
    def render_page(self, request: HttpRequest, api: NinjaAPI, **kwargs: Any) -> HttpResponse:
        return render(request, "api/reference.html", {"subjects": subjects(api)})


def subjects(api: NinjaAPI) -> dict[str, list[Route]]:
    # Round-trip through JSON, because some keys of Ninja's dictionary are numbers.
    schema = json.loads(json.dumps(api.get_openapi_schema(path_prefix="/"), default=str))
    shapes = Shapes(schema["components"]["schemas"])
    found: dict[str, list[Route]] = {}
    for path, operations in schema["paths"].items():
        for method, operation in operations.items():
            route = Route(
                operation["operationId"],
                method.upper(),
                path,
                operation["summary"].capitalize(),
                _inline(operation.get("description", "")),
                dict(shapes.tables(operation)),
            )
            found.setdefault(operation.get("tags", ["other"])[0], []).append(route)
    return found


@dataclass(frozen=True)
class Shapes:
    named: dict[str, Json]

    def tables(self, operation: Json) -> Iterator[tuple[str, list[Field]]]:
        if query := [each for each in operation["parameters"] if each["in"] == "query"]:
            properties = {each["name"]: each["schema"] for each in query}
            required = [each["name"] for each in query if each["required"]]
            yield "Query", list(self.fields({"properties": properties, "required": required}))
        for media_type, body in operation.get("requestBody", {}).get("content", {}).items():
            heading = "Body" if media_type == "application/json" else f"Body, as {media_type}"
            yield heading, list(self.fields(body["schema"]))
        for status, answer in operation["responses"].items():
            if status.isdecimal():
                shape = answer.get("content", {}).get("application/json", {}).get("schema", {})
                yield f"Answer: {status}", list(self.fields(shape))

    def fields(self, shape: Json, prefix: str = "") -> Iterator[Field]:
        """A schema's fields.

        Nested ones follow their parent, as `parent.child` or `list[].child`.
        """
        shape = self.resolved(shape)
        if "items" in shape:
            yield from self.fields(shape["items"], f"{prefix.removesuffix('.')}[].")
        for name, field in shape.get("properties", {}).items():
            required = name in shape.get("required", [])
            yield Field(prefix + name, self.type_of(field), required, self.note_on(field))
            yield from self.fields(field, f"{prefix}{name}.")

    def resolved(self, shape: Json) -> Json:
        """Follow a `$ref`, and reduce "this or null" to this."""
        if "$ref" in shape:
            return self.named[shape["$ref"].rpartition("/")[2]]
        options = shape.get("anyOf") or shape.get("allOf")
        return self.resolved(options[0]) if options else shape

    def type_of(self, shape: Json) -> str:
        if "anyOf" in shape:
            return " or ".join(map(self.type_of, shape["anyOf"]))
        shape = self.resolved(shape)
        if "enum" in shape:
            return " | ".join(map(str, shape["enum"]))
        if "items" in shape:
            return f"list of {self.type_of(shape['items'])}"
        return str(shape.get("format", shape.get("type", "anything")))

    def note_on(self, field: Json) -> str:
        shape = self.resolved(field)
        facts = [words.format(int(shape[key])) for key, words in LIMITS.items() if key in shape]
        if field.get("default") not in (None, "", [], {}):
            facts.append(f"by default `{json.dumps(field['default'])}`")
        listed = ", ".join(facts)
        sentence = listed and f"{listed[0].upper()}{listed[1:]}."
        return _inline(f"{field.get('description', '')} {sentence}".strip())


def _inline(markdown: str) -> str:
    return SafeString(MARKDOWN.renderInline(markdown))
