"""The steps from nothing to a checkout, for a task's sandbox and a prepared one alike."""

from collections.abc import Callable
from dataclasses import dataclass, field

from django.db import transaction

from githubdata.pulls.storing import is_from_pull
from organizations.models import Repository
from sandboxes.actions import create_sandbox, destroy_sandbox, start_sandbox
from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from sandboxes.providers.base import Progress, TemplateGone
from tasks import git
from tasks.core.recipes import Recipe, recipe_of
from tasks.models import Task
from tasks.workspace import cache
from tasks.workspace.remotes import remote_for_submodules, remote_of
from tasks.workspace.repository_check import check_remote
from users.models import User

# Where these differ from the cache's, what the setup script installed is not what the task needs.
DEPENDENCY_FILES = (
    "*.lock",
    "*.lockb",
    "*.lockfile",
    "*-lock.json",
    "*-lock.yaml",
    "*.lock.json",
    "requirements*.txt",
    "requirements/*.txt",
    "package.json",
    "pyproject.toml",
    "go.sum",
    "pom.xml",
)


@dataclass
class Build:
    """`assign` puts a sandbox in the place of the present one, in the row that holds that."""

    task: Task
    sandbox: Sandbox
    recipe: Recipe
    by: User
    assign: Callable[[Sandbox], None]
    uses_cache: bool
    # Whether the disk holds a clone and the result of setup, and is therefore closed to couriers.
    warm: bool = False
    fingerprint: str = field(init=False)

    def __post_init__(self) -> None:
        self.fingerprint = self.recipe.fingerprint()

    def start(self) -> None:
        """Never in the sandbox of an earlier attempt, since nobody knows what that has run."""
        repository = self.recipe.repository
        template = cache.template_for(repository, self.fingerprint) if self.uses_cache else ""
        try:
            self._start_from(template)
        except TemplateGone:
            cache.forget(repository, template=template)
            self._start_from("")

    @transaction.atomic
    def move_to(self, sandbox: Sandbox, *, warm: bool) -> None:
        self.assign(sandbox)
        previous, self.sandbox, self.warm = self.sandbox, sandbox, warm
        if previous.status == Sandbox.Status.STARTING:
            previous.delete()
        else:
            transaction.on_commit(lambda: destroy_sandbox(previous), robust=True)

    def check_out(self, progress: Progress) -> git.Cloned:
        task, repository = self.task, self.recipe.repository
        repository.refresh_from_db()
        if repository.kind == Repository.Kind.SSH and not repository.host_keys:
            # Its first check failed, for want of the deploy key, so the host is not pinned yet.
            check_remote(repository)
        remote, is_new = remote_of(task, write=False), _has_new_branch(task)
        if self.warm:
            watched = DEPENDENCY_FILES if self.recipe.script else ()
            try:
                return git.catch_up(
                    self.sandbox,
                    remote,
                    base=task.base,
                    branch=task.branch,
                    watched=watched,
                    is_new=is_new,
                )
            except git.Outdated as outdated:
                progress(f"{outdated} Starting from a new clone.")
                self._start_from("")
        return git.clone(
            self.sandbox,
            remote,
            base=task.base,
            branch=task.branch,
            progress=progress,
            widen=lambda urls: remote_for_submodules(task, urls, reader=self.by),
            is_new=is_new,
        )

    def is_worth_caching(self, cloned: git.Cloned) -> bool:
        """Only a whole clone of the default branch, so that no other's code is kept."""
        if self.warm or not (self.uses_cache and cache.is_possible()):
            return False
        if cloned.taken or cloned.warnings or not (cloned.base_commit and cloned.is_default):
            return False
        if not (self.recipe.script or cache.is_large(shell_of(self.sandbox))):
            return False
        # The settings may have changed while the script ran.
        return recipe_of(self.recipe.repository).fingerprint() == self.fingerprint

    def keep(self) -> str:
        return cache.keep(self.sandbox, self.recipe, self.fingerprint)

    def _start_from(self, template: str) -> None:
        sandbox, image = self.sandbox, self.recipe.image
        is_blank = sandbox.status == Sandbox.Status.STARTING and not sandbox.template
        if template or not is_blank or sandbox.image != image:
            with transaction.atomic():
                self.move_to(create_sandbox(image=image, template=template), warm=bool(template))
        start_sandbox(self.sandbox)


def _has_new_branch(task: Task) -> bool:
    """False once it has had files, and for a task that was made from a pull request."""
    if task.fork_ref or is_from_pull(task.pk):
        return False
    return not task.sandboxes.filter(cloned=True).exists()
