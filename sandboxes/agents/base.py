import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sandboxes.agents.models import Survey

OWN_URLS = {"anthropic": "https://api.anthropic.com", "openai": "https://api.openai.com/v1"}
# OpenAI has regional hosts too, such as eu.api.openai.com.
OWN_URL = {
    "anthropic": re.compile(r"https?://api\.anthropic\.com/?"),
    "openai": re.compile(r"https?://(\w+\.)?api\.openai\.com/v1/?"),
}

# The ids that each provider's base URL lists.
Listed = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class ModelAccess:
    """A key and the address it is for. Anthropic's has no `/v1`; OpenAI's has."""

    provider: str
    key: str = field(repr=False)
    base_url: str = ""

    @property
    def api_url(self) -> str:
        url = self.base_url.rstrip("/") or OWN_URLS[self.provider]
        return f"{url}/v1" if self.provider == "anthropic" else url

    @property
    def is_gateway(self) -> bool:
        """Whether the server is another than the provider's own, and so may have other models."""
        return bool(self.base_url) and not OWN_URL[self.provider].fullmatch(self.base_url)

    @property
    def credential(self) -> str:
        """Agents insist on a key even for a local server that wants none."""
        return self.key or "none"


class Agent(ABC):
    name: str
    label: str
    providers: tuple[str, ...]
    co_author: tuple[str, str] | None = (
        None  # its name and address in a commit's Co-authored-by line
    )

    command: tuple[str, ...]  # that speaks ACP, within the tool's folder
    program: str  # the agent itself, as a pattern within the same folder
    session_files: tuple[str, ...]  # patterns within the home folder; none holds a key
    settings_files = "its settings"  # in a repository, as an error names them
    home_paths: Mapping[str, str] = {}  # variables that name one of its `home_files`
    session_meta: Mapping[str, object] = {}
    watch = ""  # lines of stderr that hold this are passed to `retry_in`
    needs_model_list = False
    waits_when_limited = True  # whether it tries again after a 429
    keeps_totals = False  # whether its usage comes in Claude Code's own `result` messages
    reports_last_call = False  # whether a turn's tokens are those of its last model call only

    @abstractmethod
    def environment(
        self,
        access: Sequence[ModelAccess],
        model: str,
        listed: Listed,
        survey: Survey | None = None,
    ) -> dict[str, str]:
        """All that a process needs, so that sessions with different keys can share a home.

        Nothing in a repository's settings may change where the key and the requests are sent.
        """

    @abstractmethod
    def home_files(self, instructions: str) -> dict[str, str]:
        """Written as each process starts. They also give the model a repository's instructions."""

    @abstractmethod
    def settings(self, access: Sequence[ModelAccess], mode: str, model: str) -> dict[str, str]:
        """The session's options for one turn, in the order to set them."""

    @abstractmethod
    def retry_in(self, message: object) -> str:
        """If the message says that a request to the model is being tried again, what was wrong."""

    def echoes_error(self, words: str) -> bool:
        """Whether a piece of text only repeats the error that the turn is about to end with."""
        return False

    def signals_failure(self, update: object) -> bool:
        """Whether the text that follows this update is an error, and not the model's answer."""
        return False

    def plan_in(self, tool_call: object) -> object:
        """The entries of a plan that is reported only as a tool's arguments."""
        return None


def switches(*names: str) -> dict[str, str]:
    return dict.fromkeys(names, "1")
