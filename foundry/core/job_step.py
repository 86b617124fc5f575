from typing import Any

from foundry.core.shapes import Shape


class JobStep(Shape):
    """The latest try of one step of a job."""

    name: str
    attempt: int = 1
    started_at: str = ""
    seconds: float = 0
    result: Any = None
    error: str = ""

    @property
    def is_done(self) -> bool:
        """A step that returned None is done too, so this asks whether a result was stored."""
        return "result" in self.model_fields_set
