import json
import re
from collections.abc import Sequence

from sandboxes.agents.base import Agent, Listed, ModelAccess, switches
from sandboxes.agents.untrusted import dig, text
from sandboxes.shell import SandboxError

# Permissions are fixed when the process starts, so each mode is one of OpenCode's own agents.
MODES = {"auto": "build", "ask": "ask", "plan": "plan"}
# A subagent's requests never reach an ACP client, so there are none where a person must be asked.
CAREFUL = {"bash": "ask", "task": "deny"}
INSTRUCTIONS = ".config/opencode/foundry.md"
CONFIG = {
    "instructions": [f"~/{INSTRUCTIONS}"],
    "permission": {"external_directory": "allow", "doom_loop": "allow", "read": "allow"},
    "agent": {
        "ask": {"mode": "primary", "permission": {**CAREFUL, "edit": "ask"}},
        "plan": {"permission": {**CAREFUL, "edit": "deny"}},
        "title": {"disable": True},
    },
    "experimental": {"continue_loop_on_deny": True},
    "share": "disabled",
    "snapshot": False,
}
RETRIED = re.compile(
    r"\b(429|50[0234]|529)\b|rate.limit|too many requests|overloaded|service.unavailable"
    r"|internal (server )?error|cannot connect",
    re.IGNORECASE,
)
# Unless this seems to be installed, each new sandbox downloads it, though plugins are off.
PLUGIN_LOCK = {"packages": {"": {"dependencies": {"@opencode-ai/plugin": "*"}}}}
# Few servers other than OpenAI's speak its Responses API, which the built-in provider uses.
GATEWAY = "gateway"


class OpenCode(Agent):
    name = "opencode"
    label = "OpenCode"
    providers = ("anthropic", "openai")
    co_author = ("opencode", "noreply@opencode.ai")

    command = ("node_modules/.bin/opencode", "acp")
    program = "node_modules/.bin/opencode"
    session_files = (".local/share/opencode/opencode*.db*", ".local/share/opencode/storage")
    watch = "stream error"
    needs_model_list = True
    reports_last_call = True

    def environment(
        self, access: Sequence[ModelAccess], model: str, listed: Listed
    ) -> dict[str, str]:
        chosen = qualified(access, model)
        providers, offered = {}, []
        for each in access:
            prefix = f"{provider_id(each)}/"
            named = [chosen.removeprefix(prefix)] if chosen.startswith(prefix) else []
            models = [*named, *listed.get(each.provider, [])]
            offered += [prefix + name for name in models]
            if models or provider_id(each) != GATEWAY:
                providers[provider_id(each)] = provider_config(each, models)
        if not providers:
            raise SandboxError(
                "The model server lists no models. Check its base URL and key, or name a model."
            )
        config = {**CONFIG, "provider": providers, "enabled_providers": list(providers)}
        if offered:
            config["model"] = chosen or offered[0]
        env = {"OPENCODE_CONFIG_CONTENT": json.dumps(config), "OPENCODE_LOG_LEVEL": "ERROR"}
        return env | switches(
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
            INSTRUCTIONS: instructions,
        }

    def settings(self, access: Sequence[ModelAccess], mode: str, model: str) -> dict[str, str]:
        return {"model": qualified(access, model), "mode": MODES[mode]}

    def retry_in(self, message: object) -> str:
        """OpenCode retries in silence, but logs each error, whether it will retry or not."""
        line = dig(message, "params", "line") if dig(message, "method") == "_foundry/stderr" else ""
        found = RETRIED.search(text(line, 4000).partition("error.error=")[2])
        return found[0] if found else ""

    def plan_in(self, tool_call: object) -> object:
        return dig(tool_call, "rawOutput", "metadata", "todos")


def provider_id(access: ModelAccess) -> str:
    return GATEWAY if access.provider == "openai" and access.base_url else access.provider


def provider_config(access: ModelAccess, models: list[str]) -> dict[str, object]:
    # OpenCode withholds images from a model that it does not know, unless told otherwise.
    inputs = ["text", "image", "pdf"] if access.provider == "anthropic" else ["text", "image"]
    config: dict[str, object] = {
        "options": {"apiKey": access.credential, "baseURL": access.api_url},
        "models": {name: {"modalities": {"input": inputs, "output": ["text"]}} for name in models},
    }
    if provider_id(access) == GATEWAY:
        config["npm"] = "@ai-sdk/openai-compatible"
    return config


def qualified(access: Sequence[ModelAccess], model: str) -> str:
    """OpenCode names a model together with its provider, which people leave out."""
    ids = [provider_id(each) for each in access]
    if not model or not ids or model.partition("/")[0] in ids:
        return model
    likely = [each for each in ids if (each == "anthropic") == model.startswith("claude")]
    return f"{(likely or ids)[0]}/{model}"
