"""The shapes of the JSON that this app's models store. See docs/stored-data.md."""

from typing import Literal, Self

from foundry.core.shapes import Shape


class ReviewComment(Shape):
    """A comment on some lines of a file. A key with an empty value may be left out."""

    path: str = ""
    side: Literal["old", "new"] = "new"
    start: int = 0
    end: int = 0
    quote: str = ""
    text: str = ""
    blob: str = ""  # the version of the file that `start` and `end` refer to
    as_diff: bool = False  # whether `quote` has a diff's + and - signs
    outdated: bool = False  # whether the lines have been rewritten or removed since

    def moved_to(self, start: int, end: int, blob: str) -> Self:
        """Return the comment on the same lines in another version of the file."""
        kept = self.model_dump(exclude_unset=True, exclude={"outdated"})
        return self.load(kept | {"start": start, "end": end, "blob": blob})

    def as_outdated(self) -> Self:
        return self.replace(outdated=True)
