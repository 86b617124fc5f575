"""The files that Foundry puts into a stopped container, so that an image need not have them."""

import io
import posixpath
import tarfile
from contextlib import closing, suppress
from shlex import quote
from typing import Any

from django.conf import settings
from docker.errors import NotFound
from docker.models.containers import Container

from sandboxes.providers import trust
from sandboxes.providers.docker.containers import LAYOUT
from sandboxes.providers.environment import proxy_variables
from sandboxes.providers.global_installs import COREPACK, home_path, install_variables, launcher
from sandboxes.providers.mirrors import mirror_variables
from sandboxes.scripts import read_script

ETC = "/sandbox/etc"
PROFILE = "/etc/profile.d/foundry.sh"
# In a file, because `pkill -f npm` would end a container that had them among its arguments. A login
# shell does not read it again, so a repository's own values stand there.
VARIABLES = f"{ETC}/variables.sh"
COREPACK_SCRIPT = "/usr/local/lib/node_modules/corepack/dist/corepack.js"
LARGEST_BUNDLE = 4 * 1024 * 1024


def sandbox_variables(*, own_network: bool) -> dict[str, str]:
    """What the administrator has set for all sandboxes."""
    if not settings.FOUNDRY_SANDBOX_CERTIFICATES:
        return mirror_variables()
    return mirror_variables() | trust.variables(ETC, proxy_variables(own_network=own_network))


def furnish_sandbox(container: Container, *, own_network: bool) -> None:
    variables = sandbox_variables(own_network=own_network).items()
    files = {
        VARIABLES: "".join(f"export {name}={quote(value)}\n" for name, value in variables).encode(),
        PROFILE: _profile().encode(),
        "/sandbox/bin/corepack": launcher(["node", COREPACK_SCRIPT], first=COREPACK).encode(),
    }
    if settings.FOUNDRY_SANDBOX_CERTIFICATES:
        trusted = trust.files(_authorities_of(container), ETC)
        files |= {f"{ETC}/{name}": content for name, content in trusted.items()}
    _put(container, files)


def furnish_courier(container: Container) -> None:
    if settings.FOUNDRY_SANDBOX_CERTIFICATES:
        _put(container, {f"{ETC}/{trust.BUNDLE}": trust.courier_bundle(_authorities_of(container))})


def _profile() -> str:
    """An image's own value of a variable stands, as it may have packages there."""
    defaults = install_variables(LAYOUT.home).items()
    lines = [f'export {name}="${{{name}:-{value}}}"\n' for name, value in defaults]
    path = f'export PATH="{home_path(LAYOUT.home)}:$PATH"\n'
    return "".join([read_script(__file__, "profile"), path, *lines])


def _authorities_of(container: Container) -> bytes:
    for name in trust.SYSTEM_BUNDLES:
        with suppress(NotFound, tarfile.TarError):
            if content := _read(container, name):
                return content
    return b""


def _read(container: Container, path: str, *, links: int = 1) -> bytes:
    """The sandbox may have put anything there, so no more than `LARGEST_BUNDLE` is fetched."""
    stream: Any
    stream, about = container.get_archive(path)
    archive = bytearray()
    with closing(stream):
        for piece in stream:
            archive += piece
            if len(archive) > LARGEST_BUNDLE:
                return b""
    if about and (target := about.get("linkTarget")):
        followed = posixpath.join(posixpath.dirname(path), target)
        return _read(container, followed, links=links - 1) if links else b""
    with tarfile.open(fileobj=io.BytesIO(archive), mode="r:") as tar:
        entry = tar.next()
        is_small_file = entry and entry.isreg() and entry.size <= LARGEST_BUNDLE
        return file.read() if entry and is_small_file and (file := tar.extractfile(entry)) else b""


def _put(container: Container, files: dict[str, bytes]) -> None:
    with tarfile.open(fileobj=(archive := io.BytesIO()), mode="w") as tar:
        for path, content in files.items():
            entry = tarfile.TarInfo(path.lstrip("/"))
            entry.size, entry.mode = len(content), 0o755 if "/bin/" in path else 0o644
            tar.addfile(entry, io.BytesIO(content))
    container.put_archive("/", archive.getvalue())
