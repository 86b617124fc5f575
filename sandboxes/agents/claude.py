"""Claude Code, through its ACP adapter."""

import re
from collections.abc import Mapping, Sequence

from sandboxes.agents.base import Agent, Listed, ModelAccess, enabled_flags
from sandboxes.agents.commands import (
    CLEARING,
    FILES,
    INTERNAL,
    KEYS,
    MODE,
    MODEL,
    SESSIONS,
    UNWATCHED,
    Rules,
)
from sandboxes.agents.models import ModelLookup
from sandboxes.agents.untrusted import (
    Amount,
    Identifier,
    Untrusted,
    at,
)
from sandboxes.pins import Tool
from sandboxes.scripts import read_script
from sandboxes.shell_variables import APPLY, deferred

MODES = {"auto": "bypassPermissions", "ask": "default", "plan": "plan"}
ALIASES = ("", "default", "opus", "fable", "sonnet", "haiku")
ERROR_TEXT = re.compile(r"API Error: \d{3} |There's an issue with the selected model \(")
# Otherwise a second model decides which commands may run in plan mode.
OWN_SETTINGS = {"useAutoModeDuringPlan": False}
OPTIONS = {
    # A person chooses the mode, a task has one work tree, and all work happens within turns.
    "disallowedTools": ["EnterPlanMode", "EnterWorktree", "CronCreate", "ScheduleWakeup"],
    "promptSuggestions": False,
    "settings": OWN_SETTINGS,
}
# WebFetch would first ask Anthropic about each host, and fail because that is refused.
CONFINED_OPTIONS = OPTIONS | {"settings": OWN_SETTINGS | {"skipWebFetchPreflight": True}}
RAW_MESSAGES = [{"type": "system", "subtype": "api_retry"}, {"type": "result"}]
# Claude Code runs this file before each shell command.
BEFORE_COMMANDS = ".claude/foundry.sh"
EXPORTS = read_script(__file__, "claude_exports") + APPLY
SETTINGS = (
    "Foundry sets the model and the mode for each message. Choose them below the message box, "
    "and put other settings in the repository’s .claude/settings.json."
)
NO_TERMINAL = {
    **dict.fromkeys(("resume", "continue", "fork", "branch", "exit", "quit"), SESSIONS),
    **dict.fromkeys(("rewind", "checkpoint", "undo"), FILES),
    **dict.fromkeys(("login", "logout"), KEYS),
    "permissions": MODE,
    "settings": SETTINGS,
}


class ApiRetry(Untrusted):
    subtype: Identifier = at("params", "message", "subtype")
    status: Amount = at("params", "message", "error_status")


class Claude(Agent):
    name = "claude"
    label = "Claude Code"
    providers = ("anthropic",)
    co_author = ("Claude", "noreply@anthropic.com")

    tool = Tool(
        "@agentclientprotocol/claude-agent-acp",
        "0.101.0",
        proof="@anthropic-ai/claude-agent-sdk-{platform}*/claude",
    )
    command = ("node_modules/.bin/claude-agent-acp",)
    program = "node_modules/@anthropic-ai/claude-agent-sdk-*/claude"
    session_files = (".claude/projects", ".claude/plans", ".claude/tasks", ".claude/todos")
    settings_files = ".claude/settings.json or settings.local.json"
    home_paths = {"CLAUDE_ENV_FILE": BEFORE_COMMANDS}
    reserved_variables = (r"CLAUDE_CODE_\w*", "CLAUDE_CONFIG_DIR", "IS_SANDBOX")
    slash_commands = Rules(
        known={"clear": "Start again with an empty context", "review": ""},
        alone=(*CLEARING, *NO_TERMINAL, "context", "usage", "cost", "stats", "recap", "agents"),
        refused={
            "model": MODEL,
            "config": SETTINGS,
            "auto-mode-setup": MODE,
            "loop": UNWATCHED,
            "remote-control": UNWATCHED,
            **dict.fromkeys(("heapdump", "__remote-workflow", "workflow-launch-exec"), INTERNAL),
        },
        terminal_only={**NO_TERMINAL, "plan": MODE},
        extensible=True,
    )
    session_meta = {"claudeCode": {"options": OPTIONS, "emitRawSDKMessages": RAW_MESSAGES}}
    confined_session_meta = {
        "claudeCode": {"options": CONFINED_OPTIONS, "emitRawSDKMessages": RAW_MESSAGES}
    }
    keeps_totals = True

    def environment(
        self,
        access: Sequence[ModelAccess],
        model: str,
        listed: Listed,
        survey: ModelLookup | None = None,
    ) -> dict[str, str]:
        anthropic = access[0]
        env = {"ANTHROPIC_API_KEY": anthropic.credential, "CLAUDE_CODE_MAX_RETRIES": "7"}
        if anthropic.is_third_party:
            # Many servers read only the Authorization header.
            env["ANTHROPIC_AUTH_TOKEN"] = anthropic.credential
        elif anthropic.via:
            # Behind a base URL, a tool's input would otherwise come only once it is whole.
            env["CLAUDE_CODE_ENABLE_FINE_GRAINED_TOOL_STREAMING"] = "1"
        if anthropic.is_third_party or anthropic.via:
            env["ANTHROPIC_BASE_URL"] = anthropic.api_url.removesuffix("/v1")
        if model.partition("[")[0] not in ALIASES:
            env["ANTHROPIC_CUSTOM_MODEL_OPTION"] = env["ANTHROPIC_MODEL"] = model
            if anthropic.is_third_party:  # it may serve no other model, even for small jobs
                env["ANTHROPIC_SMALL_FAST_MODEL"] = env["CLAUDE_CODE_SUBAGENT_MODEL"] = model
        return env | enabled_flags(
            "IS_SANDBOX",  # without it, root may not bypass permissions
            # Stops settings files from setting a base URL, cloud, proxy, header, CA or key helper.
            "CLAUDE_CODE_PROVIDER_MANAGED_BY_HOST",
            "CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC",
            "CLAUDE_CODE_ENABLE_TODO_TOOLS",
            "DISABLE_AUTOUPDATER",
            "DISABLE_ERROR_REPORTING",
            "DISABLE_TELEMETRY",
        )

    def home_files(self, instructions: str) -> dict[str, str]:
        return {".claude/rules/foundry.md": instructions, BEFORE_COMMANDS: EXPORTS}

    def for_commands(self, values: Mapping[str, str | None]) -> dict[str, str]:
        # Its shell restores a snapshot of `PATH` after BASH_ENV, and reads `BEFORE_COMMANDS` last.
        return deferred(values)

    def settings(self, access: Sequence[ModelAccess], mode: str, model: str) -> dict[str, str]:
        return {"model": model or "default", "mode": MODES[mode]}

    def retry_in(self, message: object) -> str:
        retry = ApiRetry.read(message)
        if retry.subtype != "api_retry":
            return ""
        return f"HTTP {retry.status}" if retry.status else "Connection failed"

    def echoes_error(self, words: str) -> bool:
        return bool(ERROR_TEXT.match(words))
