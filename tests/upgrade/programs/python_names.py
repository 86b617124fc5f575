"""Describes public Python names: those that it is given, or else all that this version has.

A name is `module:attribute.attribute`. Given names are looked up as a program would, by importing,
so a name that has moved counts for as long as the old one resolves.
"""

import ast
import dis
import inspect
import json
import logging
import sys
import typing
import warnings
from functools import cache
from importlib import import_module
from itertools import pairwise
from pathlib import Path

import django

PACKAGES = ("foundry", "auditlog", "users", "organizations", "githubdata", "sandboxes", "tasks")
# Assigned at the top of a module, but neither a function, a class nor a constant.
NOT_CONSTANTS = (logging.Logger, typing.TypeVar, typing.ParamSpec)
# A field that only instances have.
FIELD = object()


def all_names():
    for package in PACKAGES:
        root = Path(import_module(package).__path__[0])
        for file in sorted(root.rglob("*.py")):
            parts = file.relative_to(root.parent).with_suffix("").parts
            if "migrations" in parts or file.stem == "__main__":
                continue
            module = import_module(".".join(parts).removesuffix(".__init__"))
            yield module.__name__
            for name in sorted(set(bound_in(ast.parse(file.read_text("utf-8")), module))):
                value = getattr(module, name, FIELD)
                if is_public(name) and value is not FIELD and not isinstance(value, NOT_CONSTANTS):
                    yield from with_members(f"{module.__name__}:{name}", value)


def bound_in(node, module):
    """What the module defines and, if it is a package, what it imports from Foundry."""
    for child in ast.iter_child_nodes(node):
        match child:
            case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef():
                yield child.name
            case ast.Name(ctx=ast.Store()):
                yield child.id
            case ast.ImportFrom() if hasattr(module, "__path__") and is_ours(child.module):
                for alias in child.names:
                    if alias.name == "*":
                        yield from filter(str.isupper, vars(import_module(child.module)))
                    else:
                        yield alias.asname or alias.name
            case _:
                yield from bound_in(child, module)


def with_members(name, value):
    yield name
    if not (inspect.isclass(value) and is_ours(value.__module__)):
        return
    ours = [each for each in value.__mro__ if is_ours(each.__module__)]
    members = {member for each in ours for member in [*vars(each), *fields_of(each)]}
    for member in sorted(filter(is_public, members)):
        found = member_of(value, member)
        if inspect.isclass(found) and found.__qualname__ == f"{value.__qualname__}.{member}":
            yield from with_members(f"{name}.{member}", found)
        else:
            yield f"{name}.{member}"


@cache
def fields_of(cls):
    """Those that it declares, and those that its constructor sets on `self`."""
    fields = set(inspect.get_annotations(cls))
    if inspect.isfunction(constructor := vars(cls).get("__init__")):
        for before, step in pairwise(dis.get_instructions(constructor)):
            # Newer Pythons load two variables in one step.
            loaded = before.argval[-1:] if isinstance(before.argval, tuple) else (before.argval,)
            if step.opname == "STORE_ATTR" and loaded == ("self",):
                fields.add(step.argval)
    return fields


def member_of(owner, name):
    try:
        return getattr(owner, name)
    except AttributeError:
        classes = getattr(owner, "__mro__", ())
        if any(name in vars(each) or name in fields_of(each) for each in classes):
            return FIELD
        raise


def describe(name):
    module, _, path = name.partition(":")
    try:
        value = import_module(module)
        for member in filter(None, path.split(".")):
            value = member_of(value, member)
    except Exception as error:
        return {"missing": f"{type(error).__name__}: {error}"}
    if inspect.isclass(value):
        return {"kind": "class", "parameters": parameters_of(value)}
    if callable(value) and inspect.isroutine(inspect.unwrap(value)):
        is_async = inspect.iscoroutinefunction(value) or inspect.isasyncgenfunction(value)
        kind = "async function" if is_async else "function"
        return {"kind": kind, "parameters": parameters_of(value)}
    return {"kind": "value"}


def parameters_of(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        # Built-in classes, such as exceptions, do not tell.
        return None
    return [
        {"name": each.name, "kind": each.kind.name, "has_default": each.default is not each.empty}
        for each in parameters
    ]


def is_public(name):
    return not name.startswith("_")


def is_ours(module):
    return (module or "").partition(".")[0] in PACKAGES


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    django.setup()
    json.dump({name: describe(name) for name in json.load(sys.stdin) or all_names()}, sys.stdout)
