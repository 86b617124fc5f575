"""What goes into a turn, and what comes out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

Json = dict[str, Any]

IMAGE_TYPES = ("image/png", "image/jpeg", "image/gif", "image/webp")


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

    def blocks(self, *, with_recap: bool = False) -> list[Json]:
        words = f"{self.text}\n\n{self.recap}" if with_recap and self.recap else self.text
        text = [{"type": "text", "text": words}] if words else []
        return text + [file.block() for file in self.files]


@dataclass(frozen=True)
class Happening:
    """One thing that an agent did, in the same terms for all. docs/agents.md lists the kinds."""

    kind: str
    data: Json


@dataclass(frozen=True)
class Batch:
    """Commit the two together. `happenings` is empty when only the state has moved on."""

    happenings: list[Happening]
    state: Json
