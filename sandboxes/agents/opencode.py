"""OpenCode, which has an ACP server built in."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated

from sandboxes.agents.base import Agent, Listed, ModelAccess, enabled_flags
from sandboxes.agents.commands import (
    Rules,
)
from sandboxes.agents.models import ModelLookup, is_openai_reasoner, split_effort
from sandboxes.agents.untrusted import Identifier, Untrusted, at, cut_to, dig
from sandboxes.pins import Tool
from sandboxes.shell import SandboxError

# Permissions are fixed when the process starts, so each mode is one of OpenCode's own agents.
MODES = {"auto": "build", "ask": "ask", "plan": "plan"}
# A subagent's permission requests never reach an ACP client, so modes that ask have no subagents.
ASKING_PERMISSIONS = {"bash": "ask", "task": "deny"}
INSTRUCTIONS = ".config/opencode/foundry.md"
# A repository's settings override this file, and CONFIG overrides both. Sessions share the file, so
# it holds only a reference to a variable.
DEFAULTS = ".config/opencode/foundry.json"
SCHEMA = "https://opencode.ai/config.json"  # OpenCode rewrites a settings file that lacks this
CONFIG = {
    "instructions": [f"~/{INSTRUCTIONS}"],
    "permission": {"external_directory": "allow", "doom_loop": "allow", "read": "allow"},
    "agent": {
        "ask": {"mode": "primary", "permission": {**ASKING_PERMISSIONS, "edit": "ask"}},
        "plan": {"permission": {**ASKING_PERMISSIONS, "edit": "deny"}},
        "title": {"disable": True},
    },
    "disabled_providers": [],
    "experimental": {"continue_loop_on_deny": True},
    "share": "disabled",
    "snapshot": False,
}
RETRIED = re.compile(
    r"\b(429|50[0234]|529)\b|rate.limit|too many requests|overloaded|service.unavailable"
    r"|internal (server )?error|cannot connect|(currently|temporarily) at capacity",
    re.IGNORECASE,
)
# Makes the plugin package look installed. Otherwise each new sandbox downloads it, even with
# plugins off.
PLUGIN_LOCK = {"packages": {"": {"dependencies": {"@opencode-ai/plugin": "*"}}}}
# Few servers other than OpenAI's speak its Responses API, which the built-in provider uses.
GATEWAY = "gateway"
PACKAGES = {
    "anthropic": "@ai-sdk/anthropic",
    "openai": "@ai-sdk/openai",
    GATEWAY: "@ai-sdk/openai-compatible",
}
# OpenCode gives this one message for many errors, and logs the cause.
OPENCODE_VAGUE = "OpenCode service failure"
OPENCODE_LOGGED = re.compile(r'message=failed .*? error="((?:[^"\\]|\\.)+)"')
# For bad settings OpenCode prints a heading, the whole file, and then each error.
OPENCODE_HEADING = re.compile(r"^Error: ((?:Config|Failed to parse).*?):? *$", re.MULTILINE)
SETTINGS_ERROR = re.compile(r"^↳ (.*)|^(\w+ at line \d+, column \d+)$", re.MULTILINE)
MOST_SETTINGS_ERRORS = 3


class StderrLine(Untrusted):
    method: Identifier = at("method")
    line: Annotated[str, cut_to(4_000)] = at("params", "line")


class OpenCode(Agent):
    name = "opencode"
    label = "OpenCode"
    providers = ("anthropic", "openai")
    co_author = ("opencode", "noreply@opencode.ai")

    tool = Tool("opencode-ai", "1.19.5", needs_scripts=True, proof="opencode-{platform}*")
    command = ("node_modules/.bin/opencode", "acp")
    program = "node_modules/.bin/opencode"
    session_files = (".local/share/opencode/opencode*.db*", ".local/share/opencode/storage")
    settings_files = "opencode.json or .opencode/"
    home_paths = {"OPENCODE_CONFIG": DEFAULTS}
    reserved_variables = (r"OPENCODE_\w*",)
    slash_commands = Rules(
        known={"compact": "Summarize the conversation to free up context"}, extensible=True
    )
    watch = "stream error"
    needs_model_list = True
    reports_last_call = True

    def environment(
        self,
        access: Sequence[ModelAccess],
        model: str,
        listed: Listed,
        survey: ModelLookup | None = None,
    ) -> dict[str, str]:
        chosen = qualified(access, split_effort(model)[0])
        providers, limits, offered = {}, {}, []
        for each in access:
            prefix = f"{provider_id(each)}/"
            named = [chosen.removeprefix(prefix)] if chosen.startswith(prefix) else []
            models = [*named, *listed.get(each.provider, [])]
            offered += [prefix + name for name in models]
            if models or provider_id(each) != GATEWAY:
                providers[provider_id(each)] = provider_config(each, models, survey)
                limits[provider_id(each)] = limits_config(each, models, survey or ModelLookup())
        if not providers:
            raise SandboxError(
                "The model server lists no models. Check its base URL and key, or name a model."
            )
        config = {**CONFIG, "provider": providers, "enabled_providers": list(providers)}
        if offered:
            config["model"] = chosen or offered[0]
        env = {"OPENCODE_CONFIG_CONTENT": json.dumps(config), "OPENCODE_LOG_LEVEL": "ERROR"}
        env["FOUNDRY_OPENCODE_DEFAULTS"] = json.dumps({"$schema": SCHEMA, "provider": limits})
        return env | enabled_flags(
            "OPENCODE_DISABLE_AUTOUPDATE",
            "OPENCODE_DISABLE_DEFAULT_PLUGINS",
            "OPENCODE_DISABLE_LSP_DOWNLOAD",
            "OPENCODE_DISABLE_MODELS_FETCH",
            "OPENCODE_PRINT_LOGS",
            "OPENCODE_PURE",
        )

    def home_files(self, instructions: str) -> dict[str, str]:
        return {
            ".config/opencode/node_modules/.keep": "",
            ".config/opencode/package-lock.json": json.dumps(PLUGIN_LOCK),
            DEFAULTS: "{env:FOUNDRY_OPENCODE_DEFAULTS}",
            INSTRUCTIONS: instructions,
        }

    def settings(self, access: Sequence[ModelAccess], mode: str, model: str) -> dict[str, str]:
        model, effort = split_effort(model)
        settings = {"model": qualified(access, model), "mode": MODES[mode]}
        return settings | ({"effort": effort} if effort else {})

    def retry_in(self, message: object) -> str:
        """OpenCode does not report retries. It logs every error, so match the ones it retries."""
        logged = StderrLine.read(message)
        line = logged.line if logged.method == "_foundry/stderr" else ""
        found = RETRIED.search(line.partition("error.error=")[2])
        return found[0] if found else ""

    def plan_in(self, tool_call: object) -> object:
        return dig(tool_call, "rawOutput", "metadata", "todos")

    def clarify_error(self, message: str, stderr: str) -> str:
        if message != OPENCODE_VAGUE:
            return ""
        logged = OPENCODE_LOGGED.findall(stderr)
        cause = logged[-1].rstrip(".") if logged else message
        return f"{cause}. Check opencode.json and the files under .opencode/."

    def settings_error_in(self, stderr_start: str, stderr_end: str) -> str:
        if not (heading := OPENCODE_HEADING.search(f"{stderr_start}\n{stderr_end}")):
            return ""
        errors = list(dict.fromkeys(map("".join, SETTINGS_ERROR.findall(stderr_end))))
        return ": ".join(filter(None, [heading[1], "; ".join(errors[:MOST_SETTINGS_ERRORS])]))


def provider_id(access: ModelAccess) -> str:
    return GATEWAY if access.provider == "openai" and access.is_third_party else access.provider


def provider_config(
    access: ModelAccess, models: list[str], survey: ModelLookup | None = None
) -> dict[str, object]:
    """Return a provider's settings, with every value that decides where the key is sent.

    OpenCode merges them into a repository's settings, which could set any value left out. That
    includes each model's client package, because some packages ignore `baseURL`.
    """
    package = PACKAGES[provider_id(access)]
    known = survey.catalog.get(provider_id(access), {}) if survey else {}
    entries: dict[str, dict[str, object]] = {name: {"provider": {"npm": package}} for name in known}
    # OpenCode withholds images from a model that it does not know, unless told otherwise.
    inputs = ["text", "image", "pdf"] if access.provider == "anthropic" else ["text", "image"]
    has_responses = survey and survey.serves_responses and access.provider == "openai"
    for name in models:
        entries[name] = {"provider": {"npm": package}}
        if has_responses and is_openai_reasoner(name):
            entries[name] = {"provider": {"npm": PACKAGES["openai"]}, "reasoning": True}
        entries[name]["modalities"] = {"input": inputs, "output": ["text"]}
    return {
        "npm": package,
        "options": {"apiKey": access.credential, "baseURL": access.api_url, "headers": None},
        "models": entries,
        **({"whitelist": list(entries)} if survey else {}),
    }


def limits_config(access: ModelAccess, models: list[str], survey: ModelLookup) -> dict[str, object]:
    entries = {}
    for name in models:
        limits = asdict(survey.limits(access.provider, name))
        entries[name] = {"limit": {kind: tokens for kind, tokens in limits.items() if tokens}}
    return {"models": entries}


def qualified(access: Sequence[ModelAccess], model: str) -> str:
    """Prefix a model's name with its provider, as OpenCode requires."""
    ids = [provider_id(each) for each in access]
    # The model was chosen when the key had a third party's base URL.
    if GATEWAY not in ids and "openai" in ids:
        model = re.sub(f"^{GATEWAY}/", "openai/", model)
    if not model or not ids or model.partition("/")[0] in ids:
        return model
    likely = [each for each in ids if (each == "anthropic") == model.startswith("claude")]
    return f"{(likely or ids)[0]}/{model}"
