"""The base class of agents, and the model key that an agent is given."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sandboxes import shell_variables
from sandboxes.agents.commands import Rules
from sandboxes.agents.models import ModelLookup
from sandboxes.pins import Tool

OWN_URLS = {"anthropic": "https://api.anthropic.com", "openai": "https://api.openai.com/v1"}
# OpenAI has regional hosts too, such as eu.api.openai.com.
OWN_URL = {
    "anthropic": re.compile(r"https?://api\.anthropic\.com/?"),
    "openai": re.compile(r"https?://(\w+\.)?api\.openai\.com/v1/?"),
}

# The model ids that each provider's base URL lists.
Listed = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class ModelAccess:
    """A model key and its base URL. Anthropic's URL has no `/v1`, and OpenAI's has.

    With `via`, calls go to Foundry's gateway at that URL, and `key` is the sandbox's token. The
    base URL then only tells whose server is behind it.
    """

    provider: str
    key: str = field(repr=False)
    base_url: str = ""
    via: str = ""

    @property
    def api_url(self) -> str:
        if self.via:
            return f"{self.via}/{self.provider}/v1"
        url = self.base_url.rstrip("/") or OWN_URLS[self.provider]
        return f"{url}/v1" if self.provider == "anthropic" else url

    @property
    def is_third_party(self) -> bool:
        """Whether the base URL is a third party's server, which may serve other models."""
        return bool(self.base_url) and not OWN_URL[self.provider].fullmatch(self.base_url)

    @property
    def credential(self) -> str:
        """The key, or a placeholder: agents require a key even if a local server does not."""
        return self.key or "none"


class Agent(ABC):
    """All that is particular to one agent. Subclass it, and add an instance to `AGENTS`."""

    name: str
    label: str
    providers: tuple[str, ...]
    # The name and address for a commit's Co-authored-by line.
    co_author: tuple[str, str] | None = None

    tool: Tool | None = None  # the npm package to install; None if `TOOLS` gets it another way
    command: tuple[str, ...]  # starts the ACP server; relative to the tool's folder
    program: str  # the agent's own executable, as a glob in the tool's folder
    session_files: tuple[str, ...]  # globs in the home folder for snapshots; none may hold a key
    settings_files = "its settings"  # the agent's files in a repository, as errors name them
    home_paths: Mapping[str, str] = {}  # variables that hold the path of one of the `home_files`
    reserved_variables: tuple[str, ...] = ()  # regexes of names that a repository may not set
    # The names that an app may have for its own model calls, but that this agent would obey too.
    withheld_variables = re.compile(r"ANTHROPIC_\w*")
    slash_commands = Rules()
    session_meta: Mapping[str, object] = {}  # the `_meta` of `session/new` and `session/resume`
    # Replaces it in a sandbox that has a network of its own.
    confined_session_meta: Mapping[str, object] = {}
    watch = ""  # lines of stderr that contain this are passed to `retry_in`
    # The lines to drop from an error about settings. By default, those that quote the file.
    error_noise = re.compile(r"^ *\d* *\|.*", re.MULTILINE)
    needs_model_list = False  # whether `environment` needs `listed` and `survey`
    waits_when_limited = True  # whether the agent itself retries after a 429
    keeps_totals = False  # whether usage comes in Claude Code's own `result` messages
    reports_last_call = False  # whether a turn's tokens cover only its last model call

    @abstractmethod
    def environment(
        self,
        access: Sequence[ModelAccess],
        model: str,
        listed: Listed,
        survey: ModelLookup | None = None,
    ) -> dict[str, str]:
        """Return the variables of a process, including the token that stands for its key.

        `listed` has the models that each base URL offers, and `survey` what is known about them.
        The key stays out of files, so sessions with different keys can share a home. A repository's
        settings must not be able to change where the key and the requests are sent.
        """

    @abstractmethod
    def home_files(self, instructions: str) -> dict[str, str]:
        """Return the files to write before a process starts, with the given instructions."""

    @abstractmethod
    def settings(self, access: Sequence[ModelAccess], mode: str, model: str) -> dict[str, str]:
        """Return the session's options for one turn, in the order to set them."""

    @abstractmethod
    def retry_in(self, message: object) -> str:
        """Return the error if the JSON-RPC message reports a retried model call, or else ""."""

    def for_commands(self, values: Mapping[str, str | None]) -> dict[str, str]:
        """Return variables of the process that give these to its shell commands only."""
        return shell_variables.for_commands(values)

    def echoes_error(self, words: str) -> bool:
        """Whether a piece of text only repeats the error that the turn is about to end with."""
        return False

    def signals_failure(self, update: object) -> bool:
        """Whether the text that follows this update is an error, and not the model's answer."""
        return False

    def plan_in(self, tool_call: object) -> object:
        """Return a plan's entries, for an agent that reports its plan only in a tool call."""
        return None

    def clarify_error(self, message: str, stderr: str) -> str:
        """Return better words for a JSON-RPC error that hides its cause, or else ""."""
        return ""

    def settings_error_in(self, stderr_start: str, stderr_end: str) -> str:
        """Return the error in the settings that made the process exit, or else ""."""
        return ""


def enabled_flags(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, "1")
