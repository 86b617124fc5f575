"""The names under which the sandbox image is published, and the push itself."""

import re
from collections.abc import Callable
from datetime import UTC, datetime

from django.conf import settings
from docker import DockerClient
from docker.errors import DockerException

from sandboxes.image.building import explaining
from sandboxes.shell import SandboxError

EXAMPLE = "registry.example.com/team/sandbox"
OWN_TAG = re.compile(r":foundry-base-(latest|\d{8}T\d{6}Z)$", re.IGNORECASE)
HOST = r"([a-z0-9][a-z0-9.-]*|\[[0-9a-f:]+\])(:\d+)?"
PART = r"[a-z0-9]+(([._]|__|-+)[a-z0-9]+)*"
# A name must have a slash. Without one it would mean an official Docker Hub image.
REPOSITORY = re.compile(rf"({HOST}|{PART})(/{PART})+")
LONGEST_REPOSITORY = 255
REFUSED = re.compile(r"denied|unauthorized|no basic auth|authentication required", re.IGNORECASE)


def clean_repository(typed: str) -> str:
    name = re.sub(r"^https?://", "", typed.strip().lower()).rstrip("/")
    name = OWN_TAG.sub("", name)
    if len(name) > LONGEST_REPOSITORY:
        raise SandboxError(f"A repository's name has at most {LONGEST_REPOSITORY} characters.")
    if not REPOSITORY.fullmatch(name):
        raise SandboxError(f"The repository must look like {EXAMPLE}, with no tag, not {typed!r}.")
    return name


def repository_in_use() -> str:
    """The repository of the configured sandbox image, if `publish_image` published it."""
    image = settings.FOUNDRY_SANDBOX_IMAGE
    return image if OWN_TAG.search(image) else ""


def published_names(repository: str, at: datetime) -> tuple[str, str]:
    """The image's two tags: a dated one that never changes, and one for the latest image."""
    stamp = at.astimezone(UTC).strftime("%Y%m%dT%H%M%SZ")
    return f"{repository}:foundry-base-{stamp}", f"{repository}:foundry-base-latest"


def push(client: DockerClient, image: str, *, name: str, progress: Callable[[str], None]) -> None:
    repository, _, tag = name.rpartition(":")
    with explaining(f"{name} could not be pushed."):
        client.api.tag(image, repository, tag)
        for message in client.api.push(repository, tag, stream=True, decode=True):
            if error := message.get("error"):
                advice = ". Sign in with `docker login`." if REFUSED.search(error) else ""
                raise DockerException(error + advice)
            if "status" in message and not message.get("progressDetail"):
                progress(f"{message.get('id', '')} {message['status']}".strip())
