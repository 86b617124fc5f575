"""The image that Docker sandboxes run. docs/images.md describes it."""

from sandboxes.image.building import build, local_name

__all__ = ["build", "local_name"]
