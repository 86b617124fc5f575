"""Codex, through its ACP adapter."""

import json
import re
from collections.abc import Sequence

from sandboxes.agents.base import Agent, Listed, ModelAccess, enabled_flags
from sandboxes.agents.commands import (
    KEYS,
    MODE,
    UNWATCHED,
    Rules,
)
from sandboxes.agents.models import ModelLookup, split_effort
from sandboxes.agents.untrusted import Flag, Identifier, Label, Untrusted, at, dig
from sandboxes.pins import Tool

MODES = {"auto": "agent-full-access", "ask": "read-only", "plan": "read-only"}
# Later models get their tools in an extension of the Responses API that other servers may lack.
GATEWAY_DEFAULT = "gpt-5.5"
# Codex reads these settings as its process starts, before any session's configuration.
CONFIG = """\
check_for_update_on_startup = false
analytics.enabled = false
feedback.enabled = false
features = { plugins = false, apps = false, default_mode_request_user_input = true }
suppress_unstable_features_warning = true
tools.update_plan.enabled = true
"""
# The lines of an error that quote the settings file or give general advice.
ERROR_NOISE = re.compile(r"^ *\d* *\|.*|^Check .*CODEX_CONFIG.*", re.MULTILINE)


class ModelError(Untrusted):
    message: Label = at("message")
    details: Label = at("additionalDetails")
    will_retry: Flag = at("willRetry")


class ThreadStatus(Untrusted):
    type: Identifier = at("_meta", "codex", "threadStatus", "type")


class Codex(Agent):
    name = "codex"
    label = "Codex"
    providers = ("openai",)
    co_author = ("Codex", "noreply@openai.com")

    tool = Tool("@agentclientprotocol/codex-acp", "2.13.0", proof="@openai/codex-{platform}")
    command = ("node_modules/.bin/codex-acp",)
    program = "node_modules/.bin/codex"
    session_files = (".codex/sessions",)
    settings_files = ".codex/config.toml"
    reserved_variables = (r"CODEX_\w*", "MODEL_PROVIDER")
    withheld_variables = re.compile(r"OPENAI_\w*")
    slash_commands = Rules(
        # Codex's own list can arrive after the first prompt has been sent.
        known=dict.fromkeys(
            ("compact", "mcp", "review", "review-branch", "review-commit", "rename"), ""
        ),
        alone=("status", "skills", "logout"),
        refused={"plan": MODE, "goal": UNWATCHED, "logout": KEYS},
        ignores_case=True,
    )
    error_noise = ERROR_NOISE
    waits_when_limited = False

    def environment(
        self,
        access: Sequence[ModelAccess],
        model: str,
        listed: Listed,
        survey: ModelLookup | None = None,
    ) -> dict[str, str]:
        openai = access[0]
        model, effort = split_effort(model)
        model = model or (GATEWAY_DEFAULT if openai.is_third_party else "")
        # The built-in provider would save the key in the home folder, for every session.
        provider = {
            "name": "Gateway" if openai.is_third_party else "OpenAI",
            "base_url": openai.api_url,
            "env_key": "FOUNDRY_MODEL_KEY",
            "wire_api": "responses",
            "supports_websockets": False,
            "request_max_retries": 0,  # Codex does not report these retries
            "stream_max_retries": 5,
        }
        config = {
            "model_provider": "foundry",
            "model_providers": {"foundry": provider},
            "project_doc_fallback_filenames": ["CLAUDE.md"],
            **({"model": model} if model else {}),
            # The session's effort option works only for models that Codex knows.
            **({"model_reasoning_effort": effort} if effort else {}),
        }
        env = {"CODEX_CONFIG": json.dumps(config), "FOUNDRY_MODEL_KEY": openai.credential}
        return env | {"MODEL_PROVIDER": "foundry"} | enabled_flags("NO_BROWSER")

    def home_files(self, instructions: str) -> dict[str, str]:
        # A JSON string is valid TOML if it has no surrogate escapes and no DEL.
        quoted = json.dumps(instructions, ensure_ascii=False).replace("\x7f", "")
        extra = f"developer_instructions = {quoted}\n" if instructions else ""
        return {".codex/config.toml": CONFIG + extra}

    def settings(self, access: Sequence[ModelAccess], mode: str, model: str) -> dict[str, str]:
        collaboration = "plan" if mode == "plan" else "default"
        model, _ = split_effort(model)
        return {"model": model, "mode": MODES[mode], "collaboration_mode": collaboration}

    def retry_in(self, message: object) -> str:
        error = ModelError.read(dig(message, "params", "update", "_meta", "codex", "error"))
        return (error.details or error.message) if error.will_retry else ""

    def signals_failure(self, update: object) -> bool:
        return ThreadStatus.read(update).type == "systemError"
