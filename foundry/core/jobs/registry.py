"""The registry of jobs: the function and the options for each job name."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

from django.apps import apps
from django.utils.module_loading import module_has_submodule

from foundry.core.jobs.errors import Misuse

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Definition:
    name: str
    function: Callable[..., Any]
    slow: bool
    attempts: int
    on_give_up: Callable[..., object] | None
    every: timedelta | None
    version: int

    @property
    def recurring_key(self) -> str:
        return f"every:{self.name}"


_definitions: dict[str, Definition] = {}


def job(
    name: str,
    *,
    slow: bool = False,
    attempts: int = 5,
    on_give_up: Callable[..., object] | None = None,
    every: timedelta | None = None,
    version: int = 1,
) -> Callable[[Function], Function]:
    """Register `function(run, **payload)`. It may run twice after a crash, so make it idempotent.

    `on_give_up(error, **payload)` is called in the transaction that marks the job failed.
    """

    def register(function: Function) -> Function:
        if name in _definitions:
            raise Misuse(f"Two jobs are named {name}.")
        _definitions[name] = Definition(name, function, slow, attempts, on_give_up, every, version)
        return function

    return register


@cache
def definitions() -> dict[str, Definition]:
    """Every job, by name. The first call imports each app's `jobs` module or package."""
    for app in apps.get_app_configs():
        if module_has_submodule(app.module, "jobs"):
            module = import_module(f"{app.name}.jobs")
            for found in pkgutil.iter_modules(getattr(module, "__path__", [])):
                import_module(f"{module.__name__}.{found.name}")
    return _definitions
