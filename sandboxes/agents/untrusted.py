"""Reads JSON that came out of a sandbox, where any value may be missing, mistyped or huge."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from types import NoneType
from typing import Annotated, Any, Self, TypeVar, cast, get_args

from pydantic import (
    AliasPath,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    model_validator,
)

from foundry.core.text import one_line, shorten, storable, storable_json

LONGEST_LABEL = 300
MOST_ITEMS = 200

T = TypeVar("T")
Function = TypeVar("Function", bound=Callable[..., Any])


def dig(value: object, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def text(value: object, limit: int) -> str:
    return storable(shorten(value, limit)) if isinstance(value, str) else ""


def label(value: object) -> str:
    return one_line(text(value, LONGEST_LABEL))


def identifier(value: object) -> str:
    """Return a name that goes back to the agent, or "" if it cannot be stored unchanged."""
    kept = text(value, LONGEST_LABEL)
    return kept if kept == value else ""


def items(value: object) -> list[Any]:
    return value[:MOST_ITEMS] if isinstance(value, list) else []


def shallow(value: object) -> Any:
    """Return the value, cut where it is nested too deeply to be serialized."""
    return storable_json(value, longest=20_000)


def amount(value: object, *, below: int = 2**31) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return value if 0 <= value < below else None


def cut_to(limit: int) -> PlainValidator:
    """Validate a field as text of at most `limit` characters."""
    return PlainValidator(lambda value: text(value, limit))


def at(*keys: str) -> Any:
    """Declare a field by its path in the JSON. A missing value is validated as `None`."""
    return Field(None, validation_alias=AliasPath(*keys))


# No value fails these types. A missing or mistyped one becomes "", None, False or [].
Label = Annotated[str, PlainValidator(label)]
Identifier = Annotated[str, PlainValidator(identifier)]
Amount = Annotated[float | None, PlainValidator(amount)]
Flag = Annotated[bool, PlainValidator(bool)]
Items = Annotated[list[T], BeforeValidator(items)]


class Untrusted(BaseModel):
    """A JSON object from a sandbox. Reading one never fails, if its fields use the types above.

    A bad value affects only its own field. Anything but an object reads as an empty object.
    """

    model_config = ConfigDict(frozen=True, validate_default=True, defer_build=True)

    # The JSON as it arrived, for the log and for the methods of `Agent`.
    raw: Any = at("raw")

    @model_validator(mode="before")
    @classmethod
    def _with_raw(cls, value: object) -> object:
        return {**value, "raw": value} if isinstance(value, dict) else {"raw": value}

    @classmethod
    def read(cls, value: object) -> Self:
        return value if isinstance(value, cls) else cls.model_validate(value)

    @classmethod
    def read_all(cls, values: object) -> list[Self]:
        return [cls.read(value) for value in items(values)]


def accepts_json(function: Function) -> Function:
    """Let callers pass plain JSON for each parameter that is annotated with an `Untrusted` model.

    Programs outside Foundry call these functions with dicts.
    """
    models = [
        (position, name, model, NoneType in get_args(parameter.annotation))
        for position, (name, parameter) in enumerate(signature(function).parameters.items())
        for model in get_args(parameter.annotation) or [parameter.annotation]
        if isinstance(model, type(Untrusted)) and issubclass(model, Untrusted)
    ]

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        given = list(args)
        for position, name, model, is_optional in models:
            if position < len(given) and not (is_optional and given[position] is None):
                given[position] = model.read(given[position])
            elif name in kwargs and not (is_optional and kwargs[name] is None):
                kwargs[name] = model.read(kwargs[name])
        return function(*given, **kwargs)

    return cast(Function, call)
