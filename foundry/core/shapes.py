"""Pydantic models for JSON that is stored or passed on, and the field that stores it.

A field's attribute stays plain JSON, which is what queries, backups and the API see. Code reads it
with `Shape.load` and writes it with `Shape.dump`. See docs/stored-data.md.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self, get_args

from django.db import models
from django.db.models.fields.json import KeyTransform
from pydantic import BaseModel, ConfigDict, TypeAdapter

JsonObject = dict[str, Any]

# The key of each stored object that holds its version. An object without it has version 1.
VERSION_KEY = "_version"


class UnknownVersion(ValueError):
    pass


class Shape(BaseModel):
    """Keeps keys that it does not know, and adds none, so a load and a dump change nothing."""

    # The input stays out of errors because errors are logged, and it may hold a secret.
    model_config = ConfigDict(
        extra="allow", frozen=True, hide_input_in_errors=True, defer_build=True
    )

    # The first function turns version 1 into 2, the second 2 into 3, and so on.
    UPGRADES: ClassVar[Sequence[Callable[[JsonObject], JsonObject]]] = ()

    @classmethod
    def load(cls, stored: object) -> Self:
        return cls.model_validate(stored)

    @classmethod
    def load_all(cls, stored: Iterable[object]) -> list[Self]:
        return [cls.model_validate(item) for item in stored]

    def replace(self, /, **changes: object) -> Self:
        """A copy with other values in some fields."""
        return self.model_copy(update=changes)

    def dump(self) -> JsonObject:
        return self.model_dump(mode="json", exclude_unset=True, by_alias=True)


class ShapedField(models.JSONField):
    """A JSON column that is checked against `shape` whenever it is saved.

    `shape` is any type that pydantic knows. If it is a `Shape`, or a list of one, each object is
    stored with its version and upgraded when it is read. Pass `check=False` where the check would
    run for each streamed chunk, and check the value where it enters instead.
    """

    def __init__(self, shape: Any = Any, *, check: bool = True, **options: Any) -> None:
        self.shape, self.checks_on_save = shape, check
        self.versioned: type[Shape] | None = next(
            (each for each in (shape, *get_args(shape)) if _is_shape(each)), None
        )
        super().__init__(**options)

    def deconstruct(self) -> Any:
        # Migrations and backups must copy what is stored as it is, whatever today's shape says.
        name, _, args, options = super().deconstruct()
        return name, "django.db.models.JSONField", args, options

    @cached_property
    def adapter(self) -> TypeAdapter[Any]:
        # Pydantic takes the config from a model, and refuses another beside it.
        config = None if _is_shape(self.shape) else ConfigDict(hide_input_in_errors=True)
        return TypeAdapter(self.shape, config=config)

    def get_db_prep_save(self, value: Any, connection: Any) -> Any:
        if value is not None and not hasattr(value, "resolve_expression"):
            if self.checks_on_save:
                self.adapter.validate_python(value)
            value = self._each_object(value, self._with_version)
        return super().get_db_prep_save(value, connection)

    def from_db_value(self, value: Any, expression: Any, connection: Any) -> Any:
        value = super().from_db_value(value, expression, connection)
        if isinstance(expression, KeyTransform):
            return value
        return self._each_object(value, self._upgraded)

    def _each_object(self, value: Any, change: Callable[[type[Shape], JsonObject], Any]) -> Any:
        if (shape := self.versioned) is None:
            return value
        if isinstance(value, list):
            return [self._each_object(item, change) for item in value]
        # An empty object means "nothing yet" in every version, and queries compare with it.
        return change(shape, value) if value and isinstance(value, dict) else value

    def _with_version(self, shape: type[Shape], value: JsonObject) -> JsonObject:
        return {**value, VERSION_KEY: len(shape.UPGRADES) + 1}

    def _upgraded(self, shape: type[Shape], value: JsonObject) -> JsonObject:
        version, latest = value.pop(VERSION_KEY, 1), len(shape.UPGRADES) + 1
        if version not in range(1, latest + 1):
            raise UnknownVersion(
                f"{self} holds data of version {version}, and this Foundry knows up to {latest}. "
                "A newer Foundry wrote it: upgrade this one."
            )
        for upgrade in shape.UPGRADES[version - 1 :]:
            value = upgrade(value)
        return value


def _is_shape(candidate: object) -> bool:
    return isinstance(candidate, type(Shape)) and issubclass(candidate, Shape)
