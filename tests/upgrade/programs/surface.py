"""Lists what this version offers to the outside, but for its Python names.

Each part has `offers`, which a later version must keep, and `demands`: for each thing, what a
caller must give or be ready to get. A later version must not add to the demands of a thing.
"""

import inspect
import json
import os
import sys
import warnings
from collections import defaultdict
from importlib import import_module
from unittest.mock import patch

import django
from django.conf import settings
from django.core.management import get_commands, load_command_class
from django.template import engines
from django.test import RequestFactory
from django.urls import get_resolver, resolve
from django.utils.module_loading import import_string


class Part:
    def __init__(self):
        self.offers, self.demands = [], defaultdict(list)

    def add(self, thing, demands=()):
        self.offers.append(thing)
        self.demands[thing] += demands


def routes(part):
    def walk(patterns, path, namespace):
        for each in patterns:
            if hasattr(each, "url_patterns"):
                inner = f"{namespace}{each.namespace}:" if each.namespace else namespace
                walk(each.url_patterns, f"{path}{each.pattern}", inner)
            else:
                part.add(f"{path}{each.pattern}")
                if each.name:
                    part.add(f"{path}{each.pattern} named {namespace}{each.name}")

    walk(get_resolver().url_patterns, "/", "")
    sockets = import_string(settings.ASGI_APPLICATION).application_mapping["websocket"]
    walk(sockets.routes, "WebSocket /", "")


def openapi():
    found = resolve(path := "/api/v1/openapi.json")
    return json.loads(found.func(RequestFactory().get(path), **found.kwargs).content)


def operations_in(document):
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            yield f"{method.upper()} {path}", operation


def api(part):
    document = openapi()

    def alternatives(schema):
        if name := schema.get("$ref", "").rpartition("/")[2]:
            return alternatives(document["components"]["schemas"][name])
        inner = [each for key in ("anyOf", "oneOf", "allOf") for each in schema.get(key, [])]
        return [each for one in inner for each in alternatives(one)] or [schema]

    def walk(schema, where, *, is_sent, within=()):
        part.add(where)
        for each in alternatives(schema):
            if each in within:
                continue
            kind = each.get("type", "anything")
            if not is_sent:
                part.demands[where].append(f"may be {kind}")
                # A client may count on these.
                part.offers += [f"{where} always has {name}" for name in each.get("required", [])]
            else:
                part.offers += [f"{where} takes {value}" for value in each.get("enum", [kind])]
                part.demands[where] += [f"requires {name}" for name in each.get("required", [])]
            members = {f".{name}": inner for name, inner in each.get("properties", {}).items()}
            members |= {"[]": each.get("items"), ".*": each.get("additionalProperties")}
            for step, inner in members.items():
                if isinstance(inner, dict):
                    walk(inner, where + step, is_sent=is_sent, within=(*within, each))

    for call, operation in operations_in(document):
        parameters, body = operation.get("parameters", []), operation.get("requestBody", {})
        required = [each["name"] for each in parameters if each.get("required")]
        required += ["a body"] * body.get("required", False)
        part.add(call, [f"requires {name}" for name in required])
        for each in parameters:
            walk(each["schema"], f"{call} {each['in']} {each['name']}", is_sent=True)
        for media_type, content in body.get("content", {}).items():
            walk(content["schema"], f"{call} {media_type} body", is_sent=True)
        for status, response in operation["responses"].items():
            part.add(f"{call} {status}")
            for content in response.get("content", {}).values():
                walk(content.get("schema", {}), f"{call} {status} answer", is_sent=False)


def operation_ids(part):
    """A client that is generated from the schema names its methods after these."""
    for call, operation in operations_in(openapi()):
        part.add(f"{call} as {operation['operationId']}")


def commands(part):
    parsers = {
        f"foundry {name}": load_command_class(app, name).create_parser("foundry", name)
        for name, app in get_commands().items()
    }
    _, subcommands = import_string("foundry.client.main.parsers")()
    parsers |= {f"foundry task {name}": parser for name, parser in subcommands.items()}
    for command, parser in parsers.items():
        part.add(command)
        operands = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            for name in action.option_strings or [f"operand {operands.index(action) + 1}"]:
                takes_value = action.option_strings and action.nargs not in (0, "?", "*")
                part.add(f"{command} {name}", ["requires a value"] if takes_value else [])
                if action.nargs != 0:
                    part.add(f"{command} {name} with a value")
                if action.nargs in ("*", "+"):
                    part.add(f"{command} {name} with several values")
                part.offers += [f"{command} {name} {choice}" for choice in action.choices or ()]
                if action.required and action.nargs != "*":
                    part.demands[command].append(f"requires {name}")


def setting_names(part):
    part.offers += filter(str.isupper, dir(import_module(settings.SETTINGS_MODULE)))
    part.offers += [f"FOUNDRY_EVENT_HANDLERS[{name}]" for name in settings.FOUNDRY_EVENT_HANDLERS]


def jobs(part):
    for name, job in import_string("foundry.core.jobs.registry.definitions")().items():
        _run, *payload = inspect.signature(job.function).parameters.values()
        required = [each.name for each in payload if each.default is each.empty]
        part.add(name, [f"requires {field}" for field in required])
        part.offers += [f"{name} takes {each.name}" for each in payload]


def template_tags(part):
    engine = engines["django"].engine
    libraries = [(f"load {name}", each) for name, each in engine.template_libraries.items()]
    for where, library in libraries + [("built in", each) for each in engine.template_builtins]:
        part.offers += [f"{where}: tag {name}" for name in library.tags]
        part.offers += [f"{where}: filter {name}" for name in library.filters]


def set_up_and_note_variables(part):
    """The environment variables that Foundry reads as it starts."""
    read = type(os.environ).__getitem__

    def note(environment, name):
        if name.startswith(("FOUNDRY_", "DATABASE_", "REDIS_")):
            part.add(name)
        return read(environment, name)

    with patch.object(type(os.environ), "__getitem__", note):
        django.setup()


PARTS = {
    "variables": set_up_and_note_variables,
    "settings": setting_names,
    "routes": routes,
    "api": api,
    "operation_ids": operation_ids,
    "commands": commands,
    "jobs": jobs,
    "template_tags": template_tags,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    surface = {name: Part() for name in PARTS}
    for name, fill in PARTS.items():
        fill(surface[name])
    json.dump(surface, sys.stdout, default=vars)
