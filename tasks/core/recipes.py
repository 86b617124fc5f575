"""Resolves a repository's environment settings to what a sandbox gets."""

from dataclasses import dataclass, replace

from django.utils.crypto import salted_hmac

from foundry.core.secrets import unseal
from organizations.models import Repository
from sandboxes.acp import AgentEnvironment
from sandboxes.actions import has_images, image_identity
from sandboxes.models import Sandbox
from tasks.core.briefing import briefing
from tasks.core.exports import Exports
from tasks.models import Environment, Setup, Task

# Stored digests depend on this string. If it changed, every setup cache would be void.
SALT = "tasks.environment.recipes"


@dataclass(frozen=True)
class Recipe:
    """The setup script, image, variables and instructions for a repository's sandboxes."""

    repository: Repository
    script: str
    image: str
    surroundings: AgentEnvironment
    keep_exports: bool = False
    environment: Environment | None = None  # its services and its check are told to the agent

    def surroundings_in(self, sandbox: Sandbox) -> AgentEnvironment:
        """What an agent gets, with what it is told about the sandbox."""
        around, own_network = self.surroundings, sandbox.own_network
        about = briefing(
            self.repository, self.environment or Environment(), own_network=own_network
        )
        instructions = f"{around.instructions}\n\n{about}".strip()
        return replace(around, instructions=instructions, own_network=own_network)

    def with_exports_of(self, sandbox: Sandbox) -> "Recipe":
        """Add what the setup script exported in the sandbox. Setup itself starts without it."""
        if not (self.keep_exports and sandbox.sealed_exports):
            return self
        exports = Exports.unseal(sandbox.sealed_exports)
        around = exports.added_to(self.surroundings, own_network=sandbox.own_network)
        return replace(self, surroundings=around)

    def fingerprint(self) -> str:
        """Return a digest that is equal for recipes which set up the same sandbox.

        This may call the sandbox provider, to identify the image.
        """
        around = self.surroundings
        values = [sorted(around.variables.items()), sorted(around.secrets.items())]
        made_with = repr((self.repository.url, self.script, values, image_identity(self.image)))
        made_with += " keeping exports" if self.keep_exports else ""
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
    image = environment.image if has_images() else ""
    keep_exports = environment.keep_exports and trusted
    return Recipe(
        repository, script, image, surroundings, keep_exports, environment if trusted else None
    )


def recipe_for(task: Task) -> Recipe:
    """The recipe as the task's commands get it, with what its setup script exported."""
    recipe = recipe_of(task.repository, trusted=is_trusted(task))
    links = task.sandboxes.filter(active=True).select_related("sandbox")
    link = links.first() if recipe.keep_exports else None
    return recipe.with_exports_of(link.sandbox) if link else recipe


def setup_of(task: Task) -> Setup | None:
    return Setup.objects.defer("log").filter(link__task=task, link__active=True).first()


def is_trusted(task: Task) -> bool:
    """Whether the task gets the setup script and the secrets.

    Anyone can write a fork's files, so a fork is trusted only at the commit that a person approved.
    """
    if not task.fork_ref:
        return True
    setup = setup_of(task)
    return setup is not None and [setup.trusted_commit] == task.known_commits[-1:]
