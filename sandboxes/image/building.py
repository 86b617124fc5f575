import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from django.conf import settings
from docker import DockerClient
from docker.errors import APIError, DockerException
from urllib3.exceptions import HTTPError

from foundry.core.text import one_line, shorten
from sandboxes.image.recipe import current_recipe
from sandboxes.shell import SandboxError

# No registry can ever have this name, so nobody else's image can be pulled in its place.
LOCAL_REPOSITORY = "foundry.invalid/sandbox"
COLOURS = re.compile(r"\x1b\[[0-9;]*m")
BOOKKEEPING = ("--->", "Removing intermediate container")


def local_name() -> str:
    """The name of the image when Foundry builds it. It changes whenever the recipe does."""
    return f"{LOCAL_REPOSITORY}:{current_recipe().digest()[:16]}"


def build(client: DockerClient, *, tag: str, progress: Callable[[str], None]) -> None:
    """Build the image on the client's engine, passing each line of the log to `progress`."""
    recipe = current_recipe()
    last_lines: deque[str] = deque(maxlen=6)
    with explaining("The sandbox image could not be built."):
        for message in client.api.build(
            fileobj=recipe.context(),
            custom_context=True,
            tag=tag,
            buildargs=recipe.arguments,
            network_mode=settings.FOUNDRY_IMAGE_BUILD_NETWORK or None,
            rm=True,
            forcerm=True,
            decode=True,
        ):
            if error := message.get("error"):
                # A failed command's error only repeats the command. The cause is in its output.
                failed = "returned a non-zero code" in error and last_lines
                raise DockerException(" ".join(last_lines) if failed else error)
            for line in COLOURS.sub("", message.get("stream", "")).splitlines():
                if (line := line.strip()) and not line.startswith(BOOKKEEPING):
                    progress(line)
                    if line.startswith("Step "):
                        last_lines.clear()
                    else:
                        last_lines.append(line)


@contextmanager
def explaining(failure: str) -> Iterator[None]:
    try:
        yield
    except (DockerException, HTTPError, OSError) as error:
        cause = error.explanation if isinstance(error, APIError) else error
        raise SandboxError(f"{failure} {shorten(one_line(str(cause)), 800)}") from error
