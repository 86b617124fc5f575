"""The setup cache: the disk of a freshly cloned and set-up sandbox, which later sandboxes copy."""

from datetime import timedelta
from uuid import uuid4

from django.conf import settings
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from foundry.core import topics
from foundry.core.jobs import enqueue
from organizations.models import Repository
from sandboxes.actions import delete_template, has_images, save_template, start_sandbox, templates
from sandboxes.daemon import DaemonShell, shell_of
from sandboxes.isolation import isolation
from sandboxes.masking import Mask
from sandboxes.models import Sandbox
from sandboxes.scripts import read_script
from sandboxes.shell import SandboxError
from sandboxes.wrapped import brief
from tasks.core.recipes import Recipe
from tasks.models import SetupCache
from tasks.workspace.setup import script_path
from tasks.workspace.setup_exports import forms_of

# A smaller repository clones about as quickly as a cached copy is made and updated.
LARGE_CLONE_KIB = 50 * 1024
SEARCH_TIMEOUT_SECONDS = 10 * 60
SECRET_FOUND = "The setup script wrote the secret"

FIND_SECRETS = read_script(__file__, "find_secrets")


def is_enabled() -> bool:
    """Whether sandboxes can be cached on this server.

    Without isolation each sandbox has different paths, and installed programs store their paths.
    """
    return settings.FOUNDRY_SETUP_CACHE_HOURS > 0 and isolation().isolated


def fresh_caches() -> QuerySet[SetupCache]:
    oldest = timezone.now() - timedelta(hours=settings.FOUNDRY_SETUP_CACHE_HOURS)
    return SetupCache.objects.filter(created_at__gt=oldest)


def cache_for(repository: Repository, fingerprint: str) -> SetupCache | None:
    cache = fresh_caches().filter(repository=repository, fingerprint=fingerprint).first()
    return cache if cache and cache.template and is_enabled() else None


def template_for(repository: Repository, fingerprint: str) -> str:
    return cache.template if (cache := cache_for(repository, fingerprint)) else ""


def is_large(shell: DaemonShell) -> bool:
    size = shell.run(["du", "-sk", ".git"], limit=100).stdout.partition(b"\t")[0]
    return size.isdigit() and int(size) >= LARGE_CLONE_KIB


def save_cache(sandbox: Sandbox, recipe: Recipe, fingerprint: str) -> str:
    """Save the sandbox's disk as the repository's cache. Return why it was not saved, or "".

    Saving ends the sandbox's processes.
    """
    shell, template = shell_of(sandbox), ""
    remove_setup_output(shell)
    if (obstacle := find_secret(shell, recipe)).startswith(SECRET_FOUND):
        obstacle += (
            " Have the script remove that file, or store the value as a plain variable if it is "
            "no secret."
        )
    if not obstacle:
        try:
            save_template(sandbox, name := uuid4().hex)
            template = name
        except SandboxError as error:
            obstacle = str(error)
        start_sandbox(sandbox)
    found = {"template": template, "fingerprint": fingerprint, "obstacle": obstacle}
    found["sealed_exports"] = sandbox.sealed_exports if template else ""
    with transaction.atomic():
        invalidate(recipe.repository)
        SetupCache.objects.update_or_create(repository=recipe.repository, defaults=found)
    return obstacle


@transaction.atomic
def invalidate(repository: Repository, **which: str) -> None:
    if SetupCache.objects.filter(repository=repository, **which).delete()[0]:
        enqueue("tasks.delete_unused_templates", key="setup-caches")
    topics.publish_to_organization(repository.organization_id, "environments")


def prune() -> int:
    """Delete the templates that have expired, or that no repository's cache refers to."""
    stored = templates()
    SetupCache.objects.exclude(pk__in=fresh_caches()).delete()
    unused = stored - set(SetupCache.objects.values_list("template", flat=True))
    for name in unused:
        delete_template(name)
    return len(unused)


def remove_setup_output(shell: DaemonShell) -> None:
    """Delete the script's raw output. It is unmasked, and a container's copy would include it."""
    shell.run(["rm", "-f", f"{script_path(shell).rpartition('/')[0]}/output"])


def find_secret(shell: DaemonShell, recipe: Recipe) -> str:
    """Return a message if the setup script wrote a secret to disk or the search failed, else ""."""
    secrets = recipe.surroundings.secrets
    if not (recipe.script and secrets):
        return ""
    sought = {name: forms for name, value in secrets.items() if (forms := forms_of(value))}
    if not sought:
        return ""
    lines = b"\n".join(form for forms in sought.values() for form in forms)
    argv = ["bash", "--norc", "-c", FIND_SECRETS, "search", script_path(shell)]
    argv += [shell.workspace, shell.home]
    if has_images():
        # A container is copied whole, so all of it is searched. Without sudo, the script can write
        # to little besides these folders.
        with_sudo = not shell.run(["sh", "-c", "sudo -n true"]).code
        argv = ["sudo", "-n", *argv, "/"] if with_sudo else [*argv, "/tmp", "/var/tmp"]
    result = shell.run(argv, stdin=lines, timeout=SEARCH_TIMEOUT_SECONDS)
    if not result.stdout:
        cause = Mask(secrets.values())(result.stderr)
        return f"The disk could not be searched for secrets: {brief(cause)}" if result.code else ""
    path = result.stdout.decode(errors="replace").partition("\n")[0]
    grep = ["grep", "-aqFf", "/dev/stdin", "--", path]
    names = (
        name for name, each in sought.items() if not shell.run(grep, stdin=b"\n".join(each)).code
    )
    shown = Mask(secrets.values())(path.removeprefix(f"{shell.workspace}/"))
    return f"{SECRET_FOUND} {next(names, '')} to {brief(shown.replace(f'{shell.home}/', '~/'))}."
