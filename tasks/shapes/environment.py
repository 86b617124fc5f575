"""The JSON that a repository's environment stores."""

from foundry.core.shapes import Shape


class Service(Shape):
    name: str
    command: str
    port: int | None = None
