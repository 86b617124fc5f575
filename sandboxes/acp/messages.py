"""The messages that an agent sends, with the fields that Foundry reads.

Each field names its path in the JSON. No message fails validation: see `Untrusted`.
"""

from typing import Annotated, Any, Self, cast

from pydantic import BeforeValidator, PlainValidator

from sandboxes.agents.untrusted import (
    Amount,
    Flag,
    Identifier,
    Items,
    Label,
    Untrusted,
    amount,
    at,
    cut_to,
    dig,
    identifier,
    items,
    label,
)

LONGEST_OUTPUT = 16_000_000
LARGEST_DIFFS = 100_000
LONGEST_NOTICE = 2_000
LONGEST_QUESTION = 4_000
MOST_FIELDS = 40
LARGEST_TOTAL = 2**40

Output = Annotated[str, cut_to(LONGEST_OUTPUT)]
# One character over the limit shows that the diff is too large.
DiffSide = Annotated[str, cut_to(LARGEST_DIFFS + 1)]
NoticeText = Annotated[str, cut_to(LONGEST_NOTICE)]
QuestionText = Annotated[str, cut_to(LONGEST_QUESTION)]
Stderr = Annotated[str, cut_to(5_000)]


# Usage. Each agent has its own names for the counts of tokens.

FRESH = (
    *("inputTokens", "cachedWriteTokens", "cacheWriteInputTokens", "cacheCreationInputTokens"),
    *("input_tokens", "cache_creation_input_tokens"),
)
CACHED = (
    "cachedInputTokens",
    "cachedReadTokens",
    "cacheReadInputTokens",
    "cache_read_input_tokens",
)
OUTPUT = ("outputTokens", "output_tokens")


def _sum_of(names: tuple[str, ...]) -> PlainValidator:
    return PlainValidator(
        lambda counts: sum(amount(dig(counts, name), below=LARGEST_TOTAL) or 0 for name in names)
    )


def _values(mapping: object) -> list[object]:
    return items(list(mapping.values())) if isinstance(mapping, dict) else []


class TokenUsage(Untrusted):
    fresh: Annotated[float, _sum_of(FRESH)] = at("raw")
    cached: Annotated[float, _sum_of(CACHED)] = at("raw")
    output: Annotated[float, _sum_of(OUTPUT)] = at("raw")
    thought: Amount = at("thoughtTokens")
    cost_basis: Identifier = at("costBasis")


class ClaudeResult(Untrusted):
    """Claude Code's own `result` message. Only `usage` is for the turn; the rest is cumulative."""

    session_id: Identifier = at("session_id")
    usage: TokenUsage = at("usage")
    usage_by_model: Annotated[list[TokenUsage], BeforeValidator(_values)] = at("modelUsage")
    total_cost: Amount = at("total_cost_usd")


# Responses


class OptionValue(Untrusted):
    value: Identifier = at("value")
    name: Label = at("name")


class OptionValueOrGroup(OptionValue):
    members: Items[OptionValue] = at("options")


class ConfigOption(Untrusted):
    id: Identifier = at("id")
    current: Identifier = at("currentValue")
    values: Items[OptionValueOrGroup] = at("options")


class SessionConfig(Untrusted):
    options: Items[ConfigOption] = at("configOptions")

    def option(self, option_id: str) -> ConfigOption | None:
        return next((option for option in self.options if option.id == option_id), None)


class SessionResult(SessionConfig):
    """The result of `session/new`, `session/resume` and `session/set_config_option`."""

    session_id: Identifier = at("sessionId")


class PromptResult(Untrusted):
    stop_reason: Label = at("stopReason")
    usage: TokenUsage = at("usage")


class SteeringResult(Untrusted):
    outcome: Identifier = at("outcome")


class RpcError(Untrusted):
    message: NoticeText = at("message")
    details: Annotated[str, cut_to(4_000)] = at("data", "details")
    inner_message: NoticeText = at("data", "message")
    stderr: Stderr = at("data", "stderr")


# Session updates


class Update(Untrusted):
    """A `session/update`. Chunks of text and of thinking need no more than these fields."""

    update_kind: Label = at("sessionUpdate")
    text: Output = at("content", "text")
    message_id: Identifier = at("messageId")

    @classmethod
    def read(cls, value: object) -> Self:
        """`Update.read` returns the subclass for the update's kind, if there is one."""
        if cls is Update and not isinstance(value, Update):
            model = UPDATES.get(label(dig(value, "sessionUpdate")), Update)
            return cast(Self, model.model_validate(value))
        return super().read(value)


class Location(Untrusted):
    path: Annotated[str, cut_to(1_000)] = at("path")


class ToolContent(Location):
    type: Identifier = at("type")
    text: Output = at("content", "text")
    old_text: DiffSide = at("oldText")
    new_text: DiffSide = at("newText")


class ToolCall(Update):
    """A new tool call, a change to one, or the call that a permission request is about."""

    id: Identifier = at("toolCallId")
    # Unlike `id`, this is shortened and not dropped when the id is too long.
    id_label: Label = at("toolCallId")
    title: Label = at("title")
    kind: Label = at("kind")
    status: Label = at("status")
    has_status: Flag = at("status")
    locations: Items[Location] = at("locations")
    content: Items[ToolContent] = at("content")
    arguments: Any = at("rawInput")
    proposed_plan: Output = at("rawInput", "plan")
    exit_code: Amount = at("rawOutput", "metadata", "exit")
    output_delta: Output = at("_meta", "terminal_output_delta", "data")


class PlanEntry(Untrusted):
    content: Annotated[str, cut_to(1_000)] = at("content")
    status: Label = at("status")


class PlanUpdate(Update):
    entries: Items[PlanEntry] = at("entries")


class NoticeUpdate(Update):
    title: NoticeText = at("title")
    description: NoticeText = at("description")


class AvailableCommand(Untrusted):
    name: Identifier = at("name")
    description: Label = at("description")
    hint: Label = at("input", "hint")


class CommandsUpdate(Update):
    commands: Items[AvailableCommand] = at("availableCommands")


class ConfigUpdate(Update, SessionConfig):
    pass


class UsageUpdate(Update):
    total_cost: Amount = at("cost", "amount")


UPDATES: dict[str, type[Update]] = {
    "tool_call": ToolCall,
    "tool_call_update": ToolCall,
    "plan": PlanUpdate,
    "notice": NoticeUpdate,
    "available_commands_update": CommandsUpdate,
    "config_option_update": ConfigUpdate,
    "usage_update": UsageUpdate,
}


# Requests from the agent


class PermissionOption(Untrusted):
    id: Identifier = at("optionId")
    name: Label = at("name")
    kind: Identifier = at("kind")


class PermissionRequest(Untrusted):
    """The parameters of `session/request_permission`."""

    call: ToolCall = at("toolCall")
    options: Items[PermissionOption] = at("options")


class Choice(Untrusted):
    value: Identifier = at("const")
    title: Label = at("title")
    description: QuestionText = at("description")


class ValueSchema(Untrusted):
    type: Identifier = at("type")
    one_of: Items[Choice] = at("oneOf")
    any_of: Items[Choice] = at("anyOf")
    enum: Items[Identifier] = at("enum")


class FieldSchema(ValueSchema):
    title: Label = at("title")
    description: QuestionText = at("description")
    item: ValueSchema = at("items")


def schemas(params: object) -> dict[str, object]:
    """Return the JSON schema of each field in an elicitation's form, by the field's name."""
    properties = dig(params, "requestedSchema", "properties")
    names = list(properties)[:MOST_FIELDS] if isinstance(properties, dict) else []
    return {name: properties[name] for name in names if identifier(name)}


class Elicitation(Untrusted):
    """The parameters of `elicitation/create`: a question for a person."""

    message: QuestionText = at("message")
    fields: Annotated[dict[str, FieldSchema], BeforeValidator(schemas)] = at("raw")
    delivery: Identifier = at("_meta", "codex", "delivery")


class CancelRequest(Untrusted):
    """The parameters of `$/cancel_request`."""

    request_id: Any = at("requestId")


# Notifications from the launcher


class ExitReport(Untrusted):
    was_requested: Flag = at("asked")
    code: Amount = at("code")
    signal: Label = at("signal")
    stderr_start: Stderr = at("opening")
    stderr_end: Stderr = at("stderr")


class OutOfMemory(Untrusted):
    megabytes: Amount = at("megabytes")


# The envelope


def _claude_result(value: object) -> ClaudeResult | None:
    return ClaudeResult.read(value) if dig(value, "type") == "result" else None


class Message(Untrusted):
    """One line of JSON-RPC. The method, or the awaited response, decides how the rest is read."""

    id: Any = at("id")
    method: Any = at("method")  # None in a response
    params: Any = at("params")
    result: Any = at("result")
    error: Any = at("error")
    update: Annotated[Update, PlainValidator(Update.read)] = at("params", "update")
    claude_result: Annotated[ClaudeResult | None, PlainValidator(_claude_result)] = at(
        "params", "message"
    )
