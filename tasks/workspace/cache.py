"""Keeps the disk of a sandbox that has just been cloned and set up, for later ones to copy."""

import base64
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
from sandboxes.masking import Mask, parts_of
from sandboxes.models import Sandbox
from sandboxes.shell import SandboxError
from sandboxes.wrapped import brief
from tasks.core.recipes import Recipe
from tasks.models import SetupCache
from tasks.workspace.setup import script_path

# Below this, a clone alone is about as quick as a copy and a fetch.
LARGE_CLONE_KIB = 50 * 1024
SEARCH_SECONDS = 10 * 60
WROTE = "The setup script wrote the secret"

# Prints the files that hold a line of the input, of those written since the file $1 was.
SEARCH = """
since=$1 sought=$(cat)
shift
export LC_ALL=C
search='grep -alFf <(printf "%s\\n" "$SOUGHT") -- "$@"; [ $? -lt 2 ]'
SOUGHT=$sought find "$@" -xdev -type f -cnewer "$since" -exec bash --norc -c "$search" search {} +
"""


def is_possible() -> bool:
    """Without isolation each sandbox has paths of its own, which installed programs remember."""
    return settings.FOUNDRY_SETUP_CACHE_HOURS > 0 and isolation().isolated


def fresh_caches() -> QuerySet[SetupCache]:
    oldest = timezone.now() - timedelta(hours=settings.FOUNDRY_SETUP_CACHE_HOURS)
    return SetupCache.objects.filter(created_at__gt=oldest)


def template_for(repository: Repository, fingerprint: str) -> str:
    cache = fresh_caches().filter(repository=repository, fingerprint=fingerprint).first()
    return cache.template if cache and is_possible() else ""


def is_large(shell: DaemonShell) -> bool:
    size = shell.run(["du", "-sk", ".git"], limit=100).stdout.partition(b"\t")[0]
    return size.isdigit() and int(size) >= LARGE_CLONE_KIB


def keep(sandbox: Sandbox, recipe: Recipe, fingerprint: str) -> str:
    """Save the disk, which ends the sandbox's processes. Returns why it was not saved, or ""."""
    shell, template = shell_of(sandbox), ""
    remove_setup_output(shell)
    if (obstacle := find_secret(shell, recipe)).startswith(WROTE):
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
    with transaction.atomic():
        forget(recipe.repository)
        SetupCache.objects.update_or_create(repository=recipe.repository, defaults=found)
    return obstacle


@transaction.atomic
def forget(repository: Repository, **which: str) -> None:
    if SetupCache.objects.filter(repository=repository, **which).delete()[0]:
        enqueue("tasks.delete_unused_templates", key="setup-caches")
    topics.tell_organization(repository.organization_id, "environments")


def prune() -> int:
    """Delete the templates that have aged out, or that no repository names any more."""
    stored = templates()
    SetupCache.objects.exclude(pk__in=fresh_caches()).delete()
    unused = stored - set(SetupCache.objects.values_list("template", flat=True))
    for name in unused:
        delete_template(name)
    return len(unused)


def remove_setup_output(shell: DaemonShell) -> None:
    """It is not masked in the sandbox, and a container's copy would include it."""
    shell.run(["rm", "-f", f"{script_path(shell).rpartition('/')[0]}/output"])


def find_secret(shell: DaemonShell, recipe: Recipe) -> str:
    """Says where the setup script left a secret on the disk, or that the search failed."""
    secrets = recipe.surroundings.secrets
    if not (recipe.script and secrets):
        return ""
    sought = {name: forms for name, value in secrets.items() if (forms := _forms_of(value))}
    if not sought:
        return ""
    lines = b"\n".join(form for forms in sought.values() for form in forms)
    argv = ["bash", "--norc", "-c", SEARCH, "search", script_path(shell)]
    argv += [shell.workspace, shell.home]
    if has_images():
        # A container is copied whole. Without sudo, the script could write to little else.
        with_sudo = not shell.run(["sh", "-c", "sudo -n true"]).code
        argv = ["sudo", "-n", *argv, "/"] if with_sudo else [*argv, "/tmp", "/var/tmp"]
    result = shell.run(argv, stdin=lines, timeout=SEARCH_SECONDS)
    if not result.stdout:
        cause = Mask(secrets.values())(result.stderr)
        return f"The disk could not be searched for secrets: {brief(cause)}" if result.code else ""
    path = result.stdout.decode(errors="replace").partition("\n")[0]
    grep = ["grep", "-aqFf", "/dev/stdin", "--", path]
    names = (
        name for name, each in sought.items() if not shell.run(grep, stdin=b"\n".join(each)).code
    )
    shown = Mask(secrets.values())(path.removeprefix(f"{shell.workspace}/"))
    return f"{WROTE} {next(names, '')} to {brief(shown.replace(f'{shell.home}/', '~/'))}."


def _forms_of(secret: str) -> list[bytes]:
    """As it is, and in Base64 at each of the three offsets, which is how many logins are saved."""
    plain = [part.encode() for part in parts_of(secret)]
    whole_groups = [
        part[skip:][: (len(part) - skip) // 3 * 3] for part in plain for skip in range(3)
    ]
    return plain + [base64.b64encode(groups) for groups in whole_groups if len(groups) >= 9]
