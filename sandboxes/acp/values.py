"""What goes into a turn, and what comes out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

Json = dict[str, Any]

IMAGE_TYPES = ("image/png", "image/jpeg", "image/gif", "image/webp")
# Agents take whatever begins with a slash for a command, and may drop one that they do not know.
NOT_A_COMMAND = "Message:\n"


@dataclass(frozen=True)
class Attachment:
    """A file that is already in the sandbox, at `path`."""

    path: str
    name: str
    media_type: str

    def block(self) -> Json:
        link = {"type": "resource_link", "uri": f"file://{quote(self.path)}", "name": self.name}
        if self.media_type not in IMAGE_TYPES:
            return link
        # The launcher swaps the link for the image itself, if that is small enough.
        return {**link, "mimeType": self.media_type, "_meta": {"inline": self.path}}


@dataclass(frozen=True)
class Prompt:
    text: str
    files: Sequence[Attachment] = ()
    recap: str = ""  # what was said before, for an agent that cannot load its session
    typed: str | None = None  # how `text` begins, if review comments or notes follow it there
    has_comments: bool = False
    has_notes: bool = False  # which are due again if the turn gives `untold`

    @property
    def message(self) -> str:
        return self.text if self.typed is None else self.typed

    @property
    def has_attachments(self) -> bool:
        return bool(self.files) or self.has_comments

    def after_command(self) -> "Prompt":
        """All but the message. A command would drop that, or take it for its argument."""
        rest = self.text.removeprefix(self.message).strip()
        text = rest if self.has_comments else f"See the attached files.\n\n{rest}".strip()
        return Prompt(text, self.files, self.recap)

    def blocks(self, *, with_recap: bool = False) -> list[Json]:
        words = f"{self.text}\n\n{self.recap}" if with_recap and self.recap else self.text
        words = NOT_A_COMMAND + words if words.lstrip().startswith("/") else words
        text = [{"type": "text", "text": words}] if words else []
        return text + [file.block() for file in self.files]


@dataclass(frozen=True)
class AgentEvent:
    """One thing that an agent did, in the same terms for all. docs/agents.md lists the kinds."""

    kind: str
    data: Json


@dataclass(frozen=True)
class Batch:
    """Commit the two together. `happenings` is empty when only the state has moved on."""

    happenings: list[AgentEvent]
    state: Json
