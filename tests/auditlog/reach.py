"""Follows calls through the source, to see what a function can lead to."""

import ast
import inspect
import pkgutil
import textwrap
from functools import cache, partial
from importlib import import_module

from django.conf import settings
from django.utils.module_loading import import_string

from foundry.core import events

WRITES = {"save", "create", "update", "delete", "get_or_create", "update_or_create"}
WRITES |= {"bulk_create", "bulk_update"}


def packages():
    own = settings.INSTALLED_APPS[: settings.INSTALLED_APPS.index("foundry.core")]
    return {name.partition(".")[0] for name in own}


def modules():
    for package in packages():
        for found in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
            # No action lives in these, and importing the processes starts Twisted's reactor.
            if not {"migrations", "processes", "management", "__main__"} & set(
                found.name.split(".")
            ):
                yield import_module(found.name)


def functions_of(module):
    found = (inspect.unwrap(value) for value in vars(module).values() if inspect.isfunction(value))
    return [function for function in found if function.__module__ == module.__name__]


def name_of(function):
    return f"{function.__module__}.{function.__name__}"


@cache
def nodes_of(function):
    return list(ast.walk(ast.parse(textwrap.dedent(inspect.getsource(function)))))


def named_in(nodes, namespace):
    """The functions that some code names, whether it calls them or passes them on."""

    def resolve(node):
        if isinstance(node, ast.Attribute) and inspect.ismodule(owner := resolve(node.value)):
            return getattr(owner, node.attr, None)
        return namespace.get(node.id) if isinstance(node, ast.Name) else None

    found = list(map(resolve, nodes))
    for node in nodes:
        if isinstance(node, ast.Call) and resolve(node.func) is events.emit:
            found += map(import_string, settings.FOUNDRY_EVENT_HANDLERS[node.args[0].value])
    return {inspect.unwrap(each) for each in found if inspect.isfunction(each)}


@cache
def callees(function):
    named = named_in(nodes_of(function), function.__globals__)
    return {each for each in named if each.__module__.partition(".")[0] in packages()}


def leads_to(function, wanted):
    seen, ahead = set(), [function]
    while ahead:
        if (each := ahead.pop()) not in seen:
            if wanted(each):
                return True
            seen.add(each)
            ahead += callees(each)
    return False


def _writes(function):
    calls = (node.func for node in nodes_of(function) if isinstance(node, ast.Call))
    return any(isinstance(called, ast.Attribute) and called.attr in WRITES for called in calls)


changes_state = partial(leads_to, wanted=_writes)
