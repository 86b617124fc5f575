import re
from collections.abc import Sequence

from sandboxes.agents.base import Agent, Listed, ModelAccess, switches
from sandboxes.agents.models import Survey
from sandboxes.agents.untrusted import amount, dig

MODES = {"auto": "bypassPermissions", "ask": "default", "plan": "plan"}
ALIASES = ("", "default", "opus", "fable", "sonnet", "haiku")
ERROR_TEXT = re.compile(r"API Error: \d{3} |There's an issue with the selected model \(")
OPTIONS = {
    # The mode is a person's choice, a task has one work tree, and work happens within turns.
    "disallowedTools": ["EnterPlanMode", "EnterWorktree", "CronCreate", "ScheduleWakeup"],
    "promptSuggestions": False,
    # Or else a second model decides which commands may run while planning.
    "settings": {"useAutoModeDuringPlan": False},
}
# Gives commands the cloud and proxy variables that Claude Code drops from a repository's settings.
BEFORE_COMMANDS = ".claude/foundry.sh"
EXPORTS = """\
eval "$(
    cd "$FOUNDRY_WORK_TREE/.claude" 2>/dev/null &&
        grep -qs '"env"' settings.json settings.local.json &&
        node "$HOME/.local/share/foundry/exports.js" settings.json settings.local.json
)"
"""


class Claude(Agent):
    name = "claude"
    label = "Claude Code"
    providers = ("anthropic",)
    co_author = ("Claude", "noreply@anthropic.com")

    command = ("node_modules/.bin/claude-agent-acp",)
    program = "node_modules/@anthropic-ai/claude-agent-sdk-*/claude"
    session_files = (".claude/projects", ".claude/plans", ".claude/tasks", ".claude/todos")
    settings_files = ".claude/settings.json or settings.local.json"
    home_paths = {"CLAUDE_ENV_FILE": BEFORE_COMMANDS}
    session_meta = {
        "claudeCode": {
            "options": OPTIONS,
            "emitRawSDKMessages": [{"type": "system", "subtype": "api_retry"}, {"type": "result"}],
        }
    }
    keeps_totals = True

    def environment(
        self,
        access: Sequence[ModelAccess],
        model: str,
        listed: Listed,
        survey: Survey | None = None,
    ) -> dict[str, str]:
        anthropic = access[0]
        env = {"ANTHROPIC_API_KEY": anthropic.credential, "CLAUDE_CODE_MAX_RETRIES": "7"}
        if anthropic.is_gateway:
            # Many gateways read only the Authorization header.
            env["ANTHROPIC_AUTH_TOKEN"] = anthropic.credential
            env["ANTHROPIC_BASE_URL"] = anthropic.base_url
        if model.partition("[")[0] not in ALIASES:
            env["ANTHROPIC_CUSTOM_MODEL_OPTION"] = env["ANTHROPIC_MODEL"] = model
            if anthropic.is_gateway:  # which may serve no other model, even for chores
                env["ANTHROPIC_SMALL_FAST_MODEL"] = env["CLAUDE_CODE_SUBAGENT_MODEL"] = model
        return env | switches(
            "IS_SANDBOX",  # or else root may not bypass permissions
            # Settings files can then set no base URL, cloud, proxy, header, CA or key helper.
            "CLAUDE_CODE_PROVIDER_MANAGED_BY_HOST",
            "CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC",
            "CLAUDE_CODE_ENABLE_TODO_TOOLS",
            "DISABLE_AUTOUPDATER",
            "DISABLE_ERROR_REPORTING",
            "DISABLE_TELEMETRY",
        )

    def home_files(self, instructions: str) -> dict[str, str]:
        return {".claude/rules/foundry.md": instructions, BEFORE_COMMANDS: EXPORTS}

    def settings(self, access: Sequence[ModelAccess], mode: str, model: str) -> dict[str, str]:
        return {"model": model or "default", "mode": MODES[mode]}

    def retry_in(self, message: object) -> str:
        report = dig(message, "params", "message")
        if dig(report, "subtype") != "api_retry":
            return ""
        status = amount(dig(report, "error_status"))
        return f"HTTP {status}" if status else "Connection failed"

    def echoes_error(self, words: str) -> bool:
        return bool(ERROR_TEXT.match(words))
