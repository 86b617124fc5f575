"""The JSON of a suggested setup."""

from foundry.core.shapes import Shape
from tasks.shapes.environment import Service


class Suggested(Shape):
    setup_script: str = ""
    keep_exports: bool = False
    services: list[Service] = []
    variables: dict[str, str] = {}
    check_command: str = ""
    # These two come from devcontainer.json, and are only shown.
    image: str = ""
    ports: list[int] = []
    # The files that it was made from, and what could not be read or used.
    sources: list[str] = []
    notes: list[str] = []
