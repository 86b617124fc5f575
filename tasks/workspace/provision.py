"""Provisions a task's sandbox. Starting a turn and rebuilding both call `build_sandbox`.

The steps, in order:

1. install: get the agent or the image, on first use.
2. sandbox: take a prewarmed sandbox, copy the setup cache, or start a blank one.
3. clone: clone the repository, or update the clone that is there. The agent loads meanwhile.
4. restore: apply the task's snapshot, if it has one.
5. setup: run the repository's setup script.
6. cache: save the disk as the setup cache.

`Provisioning.run` takes a task through steps 2 to 6. `Build` has the parts that prewarming shares.
`adoption` skips all steps for a prewarmed sandbox that is known to be current.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial

from django.db import transaction

from githubdata.pulls.storing import is_from_pull
from organizations.models import Repository
from sandboxes import acp
from sandboxes.actions import (
    create_sandbox,
    destroy_sandbox,
    equip,
    has_images,
    is_equipped,
    start_sandbox,
)
from sandboxes.agents import AGENTS
from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from sandboxes.providers.base import Progress, TemplateGone
from sandboxes.shell import SandboxError
from tasks import git
from tasks.core.recipes import Recipe, is_trusted, recipe_of
from tasks.detection.reading import notice_clone
from tasks.git.lfs_pointers import fill_pointers
from tasks.git.snapshot_pack import POINTERS
from tasks.models import PreparedSandbox, Session, Setup, Snapshot, Task, TaskSandbox
from tasks.workspace import cache, pool
from tasks.workspace.checkpoints import forget_lost_checkpoints
from tasks.workspace.early_agent import notify_agent_of_branch, prestarting_agent, save_agent_state
from tasks.workspace.remotes import remote_for_submodules, remote_of
from tasks.workspace.repository_check import check_remote
from tasks.workspace.sandbox_records import get_or_create_sandbox, record_clone
from tasks.workspace.services import request_services
from tasks.workspace.setup import SetupFailed, SetupRun, store_exports
from tasks.workspace.snapshots import restore_snapshot
from users.models import User

Notify = Callable[[str], None]
# Shows a step to the user and runs it. The arguments are a name, a label and the work. It must
# always run the work, because `provision_sandbox` itself skips what an earlier attempt finished.
# The work reports its output, or "" while it only waits, and stops if reporting raises.
Step = Callable[[str, str, Callable[[Progress], object]], None]

SANDBOX_STEP = {"name": "sandbox", "label": "Starting the sandbox"}
RESTORING = "Restoring the saved work"
# If any of these files differ from the cache's, the cached dependencies are out of date.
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


def build_sandbox(
    task: Task, *, by: User, step: Step, warn: Notify, session: Session | None = None
) -> None:
    """Give the task a provisioned sandbox. Steps that are already done are skipped."""
    link = get_or_create_sandbox(task)
    is_new = not link.cloned
    snapshot = Snapshot.objects.filter(task=task).first() if is_new else None
    restore = partial(_restore, link, snapshot, step, warn) if snapshot else None
    try:
        provision_sandbox(
            task, link, by=by, step=step, after_clone=restore, session=session, warn=warn
        )
    finally:
        if is_new:
            forget_lost_checkpoints(task)


def provision_sandbox(
    task: Task,
    link: TaskSandbox,
    *,
    by: User,
    step: Step,
    after_clone: Callable[[], None] | None = None,
    session: Session | None = None,
    warn: Callable[[str], None] = lambda text: None,
) -> None:
    """Run the steps that are still missing. `link.sandbox` may be replaced until it is cloned.

    `after_clone` restores earlier work over a new clone, before the setup script. It turns off
    reading and writing the cache, so omit it when there is nothing to restore. The agent of
    `session` is started during the clone. After `SetupFailed` the work tree can still be used.
    """
    # A fork's head is unknown before the clone, so nobody can have trusted it yet.
    trusted = is_trusted(task) if link.cloned else not task.fork_ref
    recipe = recipe_of(task.repository, trusted=trusted)
    agent = AGENTS[(session or task.sessions.earliest("created_at")).agent]
    image = link.sandbox.image if link.cloned else recipe.image
    if not is_equipped(agent.name, image):
        work = "Getting the sandbox image" if has_images() else f"Installing {agent.label}"
        step(
            "install",
            f"{work} (first use only)",
            lambda progress: equip(agent.name, image, progress),
        )
    if not link.cloned:
        # Only a new agent starts early, and not before a restore, which would replace its files.
        if session and (after_clone or session.agent_state or task.repository.is_demo):
            session = None
        Provisioning(task, link, recipe, by, step, warn, after_clone).run(session)
    elif not is_provisioned(link):
        start_sandbox(link.sandbox)
        _set_up(link, recipe, step)


def is_provisioned(link: TaskSandbox) -> bool:
    setup = Setup.objects.defer("log").filter(link=link).first()
    return link.cloned and not (setup and setup.is_due)


class Provisioning:
    """Takes a task's sandbox that has no clone through steps 2 to 6."""

    cloned: git.Cloned

    def __init__(
        self,
        task: Task,
        link: TaskSandbox,
        recipe: Recipe,
        by: User,
        step: Step,
        warn: Callable[[str], None],
        after_clone: Callable[[], None] | None,
    ) -> None:
        self.task, self.link, self.recipe = task, link, recipe
        self.step, self.warn, self.after_clone = step, warn, after_clone
        uses_cache = not (task.fork_ref or after_clone)
        self.build = Build(task, link.sandbox, recipe, by, self._link_to, uses_cache)
        self.prepared: PreparedSandbox | None = None

    def run(self, session: Session | None) -> None:
        build, repository = self.build, self.task.repository
        with ExitStack() as meanwhile:
            name, label = SANDBOX_STEP.values()
            self.step(name, label, lambda progress: self._start(session, meanwhile))
            label = f"Updating the cached {repository}" if build.warm else f"Cloning {repository}"
            self.step("clone", label, lambda progress: self._check_out(session, progress))
        for warning in self.cloned.warnings:
            self.warn(warning)
        notice_clone(self.task, build.sandbox, self.cloned)

        if self.after_clone:
            self.after_clone()
        else:
            git.keep_untouched(shell_of(self.link.sandbox))

        Setup.objects.update_or_create(link=self.link, defaults={"status": self._setup_status()})
        try:
            if self.recipe.script and not build.warm:
                _set_up(self.link, self.recipe, self.step)
            if build.is_worth_caching(self.cloned):
                self.step("cache", "Caching the result", lambda progress: self._cache(session))
        finally:
            # Recorded last, because a terminal can open from then on, and its changes must not be
            # cached.
            cloned = self.cloned
            record_clone(
                self.link, base=cloned.base, taken=cloned.taken, base_commit=cloned.base_commit
            )
            self.link.cloned = True
            self.task.refresh_from_db()

    def _link_to(self, sandbox: Sandbox) -> None:
        # A worker that lost its lease must not replace its successor's sandbox.
        row = TaskSandbox.objects.filter(pk=self.link.pk, sandbox=self.link.sandbox, cloned=False)
        if not row.update(sandbox=sandbox):
            raise SandboxError("The task has been given another sandbox meanwhile.")
        self.link.sandbox = sandbox

    def _start(self, session: Session | None, meanwhile: ExitStack) -> None:
        build = self.build
        if session and build.uses_cache:
            with transaction.atomic():
                self.prepared = pool.take(build.by, self.task.repository, build.fingerprint)
                if self.prepared:
                    build.move_to(self.prepared.sandbox, warm=True)
        if not (self.prepared and pool.is_usable(self.prepared)):
            self.prepared = None
            build.start()
            # The agent cannot start before a pending setup script, which may change files that the
            # agent reads at start-up.
            if session and (build.warm or not self.recipe.script):
                meanwhile.enter_context(prestarting_agent(session, build.sandbox, self.recipe))

    def _check_out(self, session: Session | None, progress: Progress) -> None:
        build, prepared = self.build, self.prepared
        self.cloned = build.check_out(progress)
        if session and prepared and build.warm:
            # The prewarmed agent read the repository's instructions at `prepared.commit`, so it is
            # only reused at that commit.
            commit = self.cloned.taken or self.cloned.base_commit
            if (prepared.agent, prepared.commit) == (session.agent, commit):
                save_agent_state(session, prepared.agent_state)
                notify_agent_of_branch(session)
            else:
                acp.end_agent(shell_of(build.sandbox), prepared.agent_state)

    def _setup_status(self) -> Setup.Status:
        if self.task.fork_ref:
            return Setup.Status.WITHHELD
        is_due = self.recipe.script and not self.build.warm
        return Setup.Status.PENDING if is_due else Setup.Status.DONE

    def _cache(self, session: Session | None) -> None:
        if session and session.agent_state:
            acp.end_agent(shell_of(self.link.sandbox), session.agent_state)
            save_agent_state(session, {})
        if obstacle := self.build.keep():
            self.warn(f"The result of setup was not cached. {obstacle}")


def _restore(link: TaskSandbox, snapshot: Snapshot, step: Step, warn: Notify) -> None:
    def restore(progress: Progress) -> None:
        warnings, task = restore_snapshot(link, snapshot), link.task
        if POINTERS in warnings:
            remote = remote_of(task, write=False)
            if fill_pointers(link.sandbox, remote, base=task.base):
                warnings.remove(POINTERS)
        for warning in warnings:
            warn(warning)

    step("restore", RESTORING, restore)


def _set_up(link: TaskSandbox, recipe: Recipe, step: Step) -> None:
    run = SetupRun(shell_of(link.sandbox), recipe, own_network=link.sandbox.own_network)
    status = Setup.Status.PENDING
    try:
        if recipe.script:
            step("setup", "Running the setup script", run)
        status = Setup.Status.DONE
    except SetupFailed:
        status = Setup.Status.FAILED
        raise
    finally:
        store_exports(link.sandbox, run.exports.seal())
        row = Setup.objects.filter(link=link)
        row.update(log=run.log)
        row.exclude(status=Setup.Status.SKIPPED).update(status=status)
    request_services(link.task)


@dataclass
class Build:
    """Starts a sandbox, checks out the branch and saves the cache, for a task or for the pool.

    A step may replace the sandbox. It then calls `assign`, which points the owning row to the new
    sandbox.
    """

    task: Task
    sandbox: Sandbox
    recipe: Recipe
    by: User
    assign: Callable[[Sandbox], None]
    uses_cache: bool
    # Whether the disk already has a clone and the result of setup. The repository's code has then
    # run there, so git credentials must stay out.
    warm: bool = False
    fingerprint: str = field(init=False)

    def __post_init__(self) -> None:
        self.fingerprint = self.recipe.fingerprint()

    def start(self) -> None:
        """Start the sandbox, from the setup cache if there is one.

        An earlier attempt's sandbox is replaced, because it is unknown what ran there.
        """
        repository = self.recipe.repository
        cached = cache.cache_for(repository, self.fingerprint) if self.uses_cache else None
        template = cached.template if cached else ""
        try:
            self._start_from(template)
            store_exports(self.sandbox, cached.sealed_exports if cached else "")
        except TemplateGone:
            cache.invalidate(repository, template=template)
            self._start_from("")

    @transaction.atomic
    def move_to(self, sandbox: Sandbox, *, warm: bool) -> None:
        """Switch to another sandbox, and delete or destroy the previous one."""
        self.assign(sandbox)
        previous, self.sandbox, self.warm = self.sandbox, sandbox, warm
        if previous.status == Sandbox.Status.STARTING:
            previous.delete()
        else:
            transaction.on_commit(lambda: destroy_sandbox(previous), robust=True)

    def check_out(self, progress: Progress) -> git.Cloned:
        """Update a warm sandbox's clone. Clone anew if there is none, or if it is outdated."""
        task, repository = self.task, self.recipe.repository
        repository.refresh_from_db()
        if repository.kind == Repository.Kind.SSH and not repository.host_keys:
            # The host key is not pinned yet, because the first check failed without the deploy key.
            check_remote(repository)
        remote, is_new = remote_of(task, write=False), _has_new_branch(task)
        if self.warm:
            watched = DEPENDENCY_FILES if self.recipe.script else ()
            try:
                return git.update_clone(
                    self.sandbox,
                    remote,
                    base=task.base,
                    branch=task.branch,
                    watched=watched,
                    is_new=is_new,
                )
            except git.CachedCloneOutdated as outdated:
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
        """Whether to save this sandbox as the setup cache.

        Only a complete clone of the default branch is cached, so no other branch's code is shared.
        """
        if self.warm or not (self.uses_cache and cache.is_enabled()):
            return False
        if cloned.taken or cloned.warnings or not (cloned.base_commit and cloned.is_default):
            return False
        if not (self.recipe.script or cache.is_large(shell_of(self.sandbox))):
            return False
        # The settings may have changed while the script ran.
        return recipe_of(self.recipe.repository).fingerprint() == self.fingerprint

    def keep(self) -> str:
        return cache.save_cache(self.sandbox, self.recipe, self.fingerprint)

    def _start_from(self, template: str) -> None:
        sandbox, image = self.sandbox, self.recipe.image
        is_blank = sandbox.status == Sandbox.Status.STARTING and not sandbox.template
        if template or not is_blank or sandbox.image != image:
            with transaction.atomic():
                self.move_to(create_sandbox(image=image, template=template), warm=bool(template))
        start_sandbox(self.sandbox)


def _has_new_branch(task: Task) -> bool:
    """Whether the branch is yet to be made: the task never had a clone, nor a pull request."""
    if task.fork_ref or is_from_pull(task.pk):
        return False
    return not task.sandboxes.filter(cloned=True).exists()
