"""An import hook that keeps the released names in `foundry.renamed` working, with a warning."""

import sys
import warnings
from collections import defaultdict
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from types import ModuleType
from typing import Any

from foundry.renamed import RENAMED

MOVED_MODULES = {old: new for old, new in RENAMED.items() if ":" not in old}


def released_module_name(module: str) -> str:
    """The name under which a module was released. Use it for what outsiders derive from that."""
    return next((old for old, new in MOVED_MODULES.items() if new == module), module)


def _warn(old: str, new: str, stacklevel: int) -> None:
    advice = f"Use {new.replace(':', '.')}." if new else "Its modules have moved."
    message = f"{old.replace(':', '.')} is deprecated. {advice}"
    warnings.warn(message, DeprecationWarning, stacklevel=stacklevel + 1)


class RenamingModule(ModuleType):
    """A module that also answers to released names, for reading and for patching."""

    def __getattr__(self, name: str) -> Any:
        if name == "__all__" and (successor := MOVED_MODULES.get(self.__name__)):
            names = [*vars(import_module(successor)), *_renamed_names[self.__name__]]
            return [each for each in names if not each.startswith("_")]
        if (target := _target(self.__name__, name)) is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        value = getattr(*target)
        _warn(f"{self.__name__}.{name}", f"{target[0].__name__}.{target[1]}", stacklevel=2)
        return value

    def __setattr__(self, name: str, value: Any) -> None:
        # Python sets an imported submodule on its package. That is no patch, so keep it here.
        is_submodule = f"{self.__name__}.{name}" in MOVED_MODULES
        if is_submodule or (target := _target(self.__name__, name)) is None:
            super().__setattr__(name, value)
            return
        if hasattr(*target):
            _replaced[target].append(getattr(*target))
        setattr(*target, value)

    def __delattr__(self, name: str) -> None:
        if (target := _target(self.__name__, name)) is None:
            super().__delattr__(name)
        elif _replaced[target]:
            # pytest and mock undo a patch by deleting a name that was not in `__dict__` before.
            setattr(*target, _replaced[target].pop())
        else:
            delattr(*target)


# The values that were overwritten through a released name, the latest last.
_replaced: dict[tuple[ModuleType, str], list[Any]] = defaultdict(list)


def _target(module: str, name: str) -> tuple[ModuleType, str] | None:
    if new := RENAMED.get(f"{module}:{name}"):
        module, _, name = new.partition(":")
        return import_module(module), name
    if (successor := MOVED_MODULES.get(module)) and not name.startswith("__"):
        return import_module(successor), name
    return None


class RenamedAttribute:
    """Stands in a class under the released name of a method or a property."""

    def __init__(self, old: str, new: str) -> None:
        self.old, self.new, self.name = old, new, new.rpartition(".")[2]

    def __get__(self, instance: object, owner: type) -> Any:
        _warn(self.old, self.new, stacklevel=2)
        return getattr(owner if instance is None else instance, self.name)

    def __set__(self, instance: object, value: Any) -> None:
        setattr(instance, self.name, value)


class RenamingLoader(SourceFileLoader):
    """Loads a module that still exists, and then adds its released names."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        for old, new in _renamed_attributes[module.__name__]:
            owner = attrgetter(new.partition(":")[2].rpartition(".")[0])(module)
            setattr(owner, old.rpartition(".")[2], RenamedAttribute(old, new))
        if module.__name__ in _parents:
            # Python looks for submodules only in a module that has a `__path__`.
            vars(module).setdefault("__path__", [])
        if _renamed_names[module.__name__]:
            module.__class__ = RenamingModule


class Finder:
    """Finds the modules that the table mentions, and is the loader of those that are gone."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in MOVED_MODULES:
            return ModuleSpec(name, self, is_package=name in _parents)  # type: ignore[arg-type]
        if name in _watched and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = RenamingLoader(name, spec.origin)
            return spec
        return None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return RenamingModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        # Warnings skip importlib's own frames, so level 2 is the import statement.
        _warn(module.__name__, MOVED_MODULES[module.__name__], stacklevel=2)


# By released module, the names that left it. By today's module, the renamed parts of its classes.
_renamed_names: dict[str, list[str]] = defaultdict(list)
_renamed_attributes: dict[str, list[tuple[str, str]]] = defaultdict(list)
for _old, _new in RENAMED.items():
    _module, _, _name = _old.partition(":")
    if "." in _name:
        _renamed_attributes[_new.partition(":")[0]].append((_old, _new))
    elif _name:
        _renamed_names[_module].append(_name)
_parents = {module.rpartition(".")[0] for module in MOVED_MODULES}
_watched = {*_renamed_names, *_renamed_attributes, *_parents}


def install() -> None:
    sys.meta_path.insert(0, Finder())
