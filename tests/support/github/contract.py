"""Checks requests against GitHub's own OpenAPI description."""

import json
import re
import shutil
from functools import cache

from openapi_schema_validator import OAS30Validator

from tests.support.npm import installed

VERSION = "24.0.0"
PREFIXES = ("/app", "/installation", "/orgs/{org}/mem", "/repos/", "/user")


def keep_requests_only(folder):
    """The package is hundreds of megabytes, nearly all of it about responses."""
    source = folder / "node_modules/@octokit/openapi/generated/api.github.com.json"
    description = json.loads(source.read_bytes())

    def inline(node):
        if isinstance(node, list):
            return [inline(item) for item in node]
        if not isinstance(node, dict):
            return node
        if "$ref" in node:
            _, _, kind, name = node["$ref"].split("/")
            return inline(description["components"][kind][name])
        return {
            key: inline(value)
            for key, value in node.items()
            if key != "examples" and not (key == "description" and isinstance(value, str))
        }

    extract = {
        f"{method.upper()} {path}": {
            key: inline(operation.get(key)) for key in ("parameters", "requestBody")
        }
        for path, operations in description["paths"].items()
        if path.startswith(PREFIXES)
        for method, operation in operations.items()
    }
    shutil.rmtree(folder / "node_modules")
    (folder / "requests.json").write_text(json.dumps(extract))


@cache
def operations():
    name, package = f"github-requests-{VERSION}", f"@octokit/openapi@{VERSION}"
    return json.loads((installed(name, package, keep_requests_only) / "requests.json").read_bytes())


def violations(request, template, arguments):
    """Stricter than GitHub, which ignores a parameter or field that it does not know."""
    operation = operations()[f"{request.method} {template}"]
    if not request.headers.get("User-Agent"):
        yield "it has no User-Agent"
    if request.headers.get("X-GitHub-Api-Version", "2022-11-28") != "2022-11-28":
        yield "it asks for another version of the API"
    for place, given in (("path", arguments), ("query", request.query)):
        known = {p["name"]: p for p in operation["parameters"] or [] if p["in"] == place}
        yield from (f"the parameter {name} is unknown" for name in given.keys() - known.keys())
        for name, parameter in known.items():
            if name in given:
                yield from _errors(_typed(given[name], parameter["schema"]), parameter["schema"])
            elif parameter.get("required"):
                yield f"the parameter {name} is missing"
    yield from _body_violations(request, operation["requestBody"])


def _body_violations(request, expected):
    if not expected:
        if request.body:
            yield "it takes no body"
    elif request.raw:
        schema = expected["content"]["application/json"]["schema"]
        closed = {"additionalProperties": False} if "properties" in schema else {}
        yield from _errors(request.body, schema | closed)
    elif expected.get("required"):
        yield "its body is missing"


def _typed(text, schema):
    if schema.get("type") == "integer" and re.fullmatch(r"-?\d+", text):
        return int(text)
    if schema.get("type") == "boolean":
        return {"true": True, "false": False}.get(text, text)
    return text


def _errors(value, schema):
    return (error.message for error in OAS30Validator(schema).iter_errors(value))
