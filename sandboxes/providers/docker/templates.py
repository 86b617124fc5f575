"""A template is an image: a sandbox's own files, with its work tree and home copied in."""

from contextlib import suppress

from docker.errors import ImageLoadError, NotFound

from sandboxes.installation import installation_id
from sandboxes.providers.base import TemplateGone
from sandboxes.providers.docker import containers, images
from sandboxes.providers.docker.engine import SECONDS_TO_COPY, Engine, remove
from sandboxes.scripts import read_script
from sandboxes.shell import SandboxError
from sandboxes.wrapped import brief

KEPT = ("workspace", "home")
FOR_COPYING = ["CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID"]
COPY = read_script(__file__, "copy_volumes")


def names(engine: Engine) -> set[str]:
    return images.tags_in(engine, _repository())


def image_of(engine: Engine, name: str) -> str:
    if found := images.find(engine, _reference(name)):
        return str(found.id)
    raise TemplateGone("The cached set-up is gone.")


def save(engine: Engine, provider_id: str, name: str) -> None:
    if images.find(engine, _reference(name)):
        return
    client = engine.slow_client
    # The sandbox's own programs do the copying, so they get no more rights than the sandbox had.
    sudo = containers.has_sudo()
    # A commit leaves volumes out, so a second container copies them into its own files.
    system = client.api.commit(containers.name_of(provider_id))["Id"]
    try:
        copier = client.containers.create(
            system,
            list(KEPT),
            entrypoint=["/bin/sh", "-c", COPY, "sh"],
            user="0:0" if sudo else containers.AGENT,
            network_mode="none",
            labels=containers.labels(provider_id, "copier"),
            mounts=[containers.volume(provider_id, n, writable=False, at="/kept") for n in KEPT],
            **containers.confinement(FOR_COPYING if sudo else []),
        )
        try:
            copier.start()
            if copier.wait(timeout=SECONDS_TO_COPY)["StatusCode"]:
                said = brief(copier.logs(tail=1).decode(errors="replace"))
                raise SandboxError(f"The sandbox's disk cannot be copied: {said}")
            # Clear the labels, or a container run from this image would be taken for this sandbox.
            unlabel = [f'LABEL {label}=""' for label in containers.labels(provider_id, "")]
            copier.commit(_repository(), name, changes="\n".join(unlabel))
        finally:
            remove(copier)
    finally:
        images.retire(engine, system)


def copy(source: Engine, target: Engine, name: str) -> None:
    stream = source.slow_client.api.get_image(_reference(name))
    try:
        target.slow_client.images.load(stream)
    except ImageLoadError as error:
        raise SandboxError(f"The cached set-up cannot be copied: {brief(str(error))}") from error


def delete(engine: Engine, name: str) -> None:
    if found := images.find(engine, _reference(name)):
        with suppress(NotFound):
            images.retire(engine, str(found.id))
            engine.client.images.remove(_reference(name))
    images.sweep(engine)


def _repository() -> str:
    return f"foundry-template-{installation_id()}"


def _reference(name: str) -> str:
    if not (name.isascii() and name.isalnum()):
        raise SandboxError(f"{name!r} is not the name of a template.")
    return f"{_repository()}:{name}"
