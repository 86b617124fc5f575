"""The JSON that sessions, turns and agent requests store."""

from typing import Self

from pydantic import model_validator

from foundry.core.shapes import Shape
from users.shapes import ReviewComment

# What a person chose or typed for each field of a question, by the field's name.
FormValues = dict[str, str | list[str]]


class StoredState(Shape):
    """A `sandboxes.acp.state.State` in a column. Add to `UPGRADES` when a field of it changes."""

    @model_validator(mode="after")
    def _is_a_state(self) -> Self:
        # Imported here, or every process that loads the models would also load aiohttp.
        from sandboxes.acp.state import State

        State.load(self.model_extra or {})
        return self


class OfferedModel(Shape):
    id: str
    label: str = ""


class SlashCommand(Shape):
    name: str
    description: str = ""
    hint: str = ""  # describes the argument


class MessageAttachment(Shape):
    """A file or a review comment that was sent with a message."""

    name: str = ""
    file: str = ""  # the name in Django's storage; empty for a comment
    media_type: str = ""
    comment: ReviewComment | None = None

    def without_file(self) -> Self:
        return self.load(self.model_dump(exclude_unset=True, exclude={"file"}))


class Usage(Shape):
    """What one turn used. A figure is None if it is unknown."""

    input_tokens: int | None = None
    cached_tokens: int | None = None  # the part of the input that was read from a cache
    output_tokens: int | None = None
    cost: str | float | None = None  # in dollars; Foundry writes it as text, to keep it exact
    tokens_partial: bool = False
    cost_partial: bool = False


class Diff(Shape):
    path: str = ""
    old: str | None = None
    new: str | None = None


class CallDetails(Shape):
    """Describes a tool call, both in the transcript and in a request for permission."""

    call: str = ""  # the agent's id for the call
    title: str = ""
    input: str = ""
    diffs: list[Diff] = []
    paths: list[str] = []


class PermissionOption(Shape):
    id: str = ""
    label: str = ""
    kind: str = ""  # allow_once, allow_always, reject_once or reject_always


class Choice(Shape):
    value: str
    label: str = ""
    description: str = ""


class FormField(Shape):
    name: str
    label: str = ""
    description: str = ""
    choices: list[Choice] = []  # empty for free text
    multiple: bool = False


class RequestDetails(CallDetails):
    """What an agent asks. A permission request has `options`, and a question has `fields`."""

    request: str = ""  # the name by which the answer goes back to the agent's process
    options: list[PermissionOption] = []
    message: str = ""
    fields: list[FormField] = []
    blocking: bool = True
