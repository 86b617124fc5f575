"""Pulls or builds the images that an engine needs, and removes those made from sandboxes."""

import hashlib
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from django.conf import settings
from docker.errors import APIError, NotFound
from docker.models.images import Image
from filelock import Timeout

from sandboxes import image as recipe
from sandboxes.installation import installation_id
from sandboxes.providers.base import Progress
from sandboxes.providers.docker.engine import INSTALLATION, Engine, lock
from sandboxes.shell import SandboxError
from sandboxes.wrapped import brief

REPORT_EVERY = 1.0
PULL_CAUSES = {
    "not found|manifest unknown|does not exist": "Its registry does not have it, or it is private.",
    "unauthorized|denied|credentials": "Its registry wants a login: run `docker login`.",
    "invalid reference": "That is not the name of an image.",
    "no matching manifest": "It is not built for the engine's platform.",
    "no space left": "Docker's disk is full.",
    "dial tcp|timeout|no such host": "Its registry cannot be reached.",
}


def trusted_name() -> str:
    """The server's own image. No repository can change it, so it may be given credentials."""
    return str(settings.FOUNDRY_SANDBOX_IMAGE or recipe.local_name())


def find(engine: Engine, name: str) -> Image | None:
    if not re.fullmatch(r"\w[\w.:/@\[\]-]*", name) or ".." in name:
        raise SandboxError(f"“{brief(name)}” is not the name of an image.")
    try:
        return engine.client.images.get(name)
    except NotFound:
        return None


def provide(engine: Engine, name: str, progress: Progress = lambda line: None) -> str:
    """Pull or build the image unless it is there, and return its id."""
    turn = lock("image-" + hashlib.sha256(f"{engine.url} {name}".encode()).hexdigest()[:16])
    while not (found := find(engine, name)):
        try:
            turn.acquire(timeout=REPORT_EVERY)
        except Timeout:
            progress("Waiting for the image, which another task has asked for")
            continue
        try:
            if not find(engine, name):
                _obtain(engine, name, progress)
            found = engine.client.images.get(name)
            break
        finally:
            turn.release()
    # Docker accepts the start of an image id as a name, so a name could match one by chance.
    if INSTALLATION in found.labels:
        raise SandboxError(f"The image {name} is a copy of another sandbox, and cannot be used.")
    return str(found.id)


def _obtain(engine: Engine, name: str, progress: Progress) -> None:
    if name == recipe.local_name():
        say = _throttled(lambda line: progress(f"Building the image: {brief(line)}"))
        recipe.build(engine.slow_client, tag=name, progress=say)
        return
    progress(f"Pulling {name}")
    say = _throttled(progress)
    engine.client.api.reload_config()  # for a `docker login` since the last try
    try:
        for line in _pull_progress(name, engine.client.api.pull(name, stream=True, decode=True)):
            say(line)
    except APIError as error:
        raise _cannot_pull(name, str(error.explanation)) from error


def _pull_progress(name: str, events: Iterable[dict[str, Any]]) -> Iterator[str]:
    layers: dict[str, dict[str, int]] = {}
    for event in events:
        if "error" in event:
            raise _cannot_pull(name, event["error"])
        status, detail = event.get("status"), event.get("progressDetail") or {}
        if status not in ("Downloading", "Extracting") or not detail.get("total"):
            continue
        done = detail["current"] if status == "Downloading" else detail["total"]
        layers[event["id"]] = {"done": done, "total": detail["total"]}
        done, total = (sum(each[key] for each in layers.values()) for key in ("done", "total"))
        amount = f"{done / 1e6:,.0f} of {total / 1e6:,.0f} MB"
        yield f"Pulling {name}: {amount}{', unpacking' if done == total else ''}"


def _throttled(progress: Progress) -> Progress:
    due = 0.0

    def say(line: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + REPORT_EVERY
            progress(line)

    return say


def _cannot_pull(name: str, said: str) -> SandboxError:
    cause = next((cause for sign, cause in PULL_CAUSES.items() if re.search(sign, said, re.I)), "")
    return SandboxError(f"The image {name} cannot be pulled. {cause} ({brief(said)})")


def retire(engine: Engine, image_id: str) -> None:
    """Have `sweep` remove an image made from a sandbox, once no container is based on it."""
    engine.client.api.tag(image_id, _retired(), image_id.removeprefix("sha256:"))


def sweep(engine: Engine) -> None:
    for tag in tags_in(engine, _retired()):
        with suppress(APIError):  # it is still in use
            engine.slow_client.images.remove(f"{_retired()}:{tag}")


def tags_in(engine: Engine, repository: str) -> set[str]:
    names = (name for each in engine.client.api.images(repository) for name in each["RepoTags"])
    return {name.partition(":")[2] for name in names if name.startswith(f"{repository}:")}


def _retired() -> str:
    return f"foundry-retired-{installation_id()}"
