"""A repository's settings, as a sandbox is to get them."""

from dataclasses import dataclass

from django.utils.crypto import salted_hmac

from foundry.core.secrets import unseal
from organizations.models import Repository
from sandboxes.acp import AgentEnvironment
from sandboxes.actions import has_images, image_identity
from tasks.models import Environment, Setup, Task

# Stored digests depend on this string. If it changed, every setup cache would be void.
SALT = "tasks.environment.recipes"


@dataclass(frozen=True)
class Recipe:
    repository: Repository
    script: str
    image: str
    surroundings: AgentEnvironment

    def fingerprint(self) -> str:
        """The same for two recipes whose results are alike. It may have to ask the provider."""
        around = self.surroundings
        values = [sorted(around.variables.items()), sorted(around.secrets.items())]
        made_with = repr((self.repository.url, self.script, values, image_identity(self.image)))
        return salted_hmac(SALT, made_with, algorithm="sha256").hexdigest()


def environment_of(repository: Repository) -> Environment:
    found = Environment.objects.filter(repository=repository).first()
    return found or Environment(repository=repository)


def recipe_of(repository: Repository, *, trusted: bool = True) -> Recipe:
    environment, rows = environment_of(repository), list(repository.variables.all())
    surroundings = AgentEnvironment(
        variables={row.name: unseal(row.sealed_value) for row in rows if not row.secret},
        secrets={row.name: unseal(row.sealed_value) for row in rows if row.secret and trusted},
        instructions=environment.instructions,
    )
    script = environment.setup_script if trusted else ""
    return Recipe(repository, script, environment.image if has_images() else "", surroundings)


def recipe_for(task: Task) -> Recipe:
    return recipe_of(task.repository, trusted=is_trusted(task))


def setup_of(task: Task) -> Setup | None:
    return Setup.objects.defer("log").filter(link__task=task, link__active=True).first()


def is_trusted(task: Task) -> bool:
    """A fork's files may be anybody's. Trust in them ends when newer commits are taken in."""
    if not task.fork_ref:
        return True
    setup = setup_of(task)
    return setup is not None and [setup.trusted_commit] == task.known_commits[-1:]
