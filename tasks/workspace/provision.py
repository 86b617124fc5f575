"""Turns a task's new sandbox into one that is started, cloned and set up."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from django.db import transaction

from sandboxes.acp import end_agent
from sandboxes.actions import equip, has_images, is_equipped, start_sandbox
from sandboxes.agents import AGENTS
from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from sandboxes.providers.base import Progress
from sandboxes.shell import SandboxError
from tasks import git
from tasks.core.recipes import Recipe, recipe_for, recipe_of
from tasks.models import PreparedSandbox, Session, Setup, Task, TaskSandbox
from tasks.workspace import pool
from tasks.workspace.agent_prestart import hand_agent_to, starting_meanwhile, tell_of_branch
from tasks.workspace.build import Build
from tasks.workspace.history import record_clone
from tasks.workspace.setup import SetupFailed, SetupRun
from users.models import User

# Called with a name, a label and the work. It must always do the work, because
# `provision_sandbox` itself knows what an earlier attempt has done. The work reports lines, or ""
# when it only waits, and is cut short if reporting raises.
Step = Callable[[str, str, Callable[[Progress], object]], None]


def is_provisioned(link: TaskSandbox) -> bool:
    setup = Setup.objects.defer("log").filter(link=link).first()
    return link.cloned and not (setup and setup.is_due)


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
    """Do whatever is still missing. Until the link is cloned, `link.sandbox` may be replaced.

    `after_clone` lays earlier work over a new clone, before the setup script. With it the cache is
    neither read nor fed, so leave it out when there is nothing to lay. The agent of `session` is
    started meanwhile. After `SetupFailed` the work tree is there, and can be used.
    """
    # The head of a fork is not known before the clone, so nobody has vouched for it.
    recipe = (
        recipe_for(task) if link.cloned else recipe_of(task.repository, trusted=not task.fork_ref)
    )
    agent = AGENTS[(session or task.sessions.earliest("created_at")).agent]
    image = link.sandbox.image if link.cloned else recipe.image
    if not is_equipped(agent.name, image):
        work = "Getting the sandbox image" if has_images() else f"Installing {agent.label}"
        step("install", f"{work} (first use only)", lambda say: equip(agent.name, image, say))
    if not link.cloned:
        # An agent that starts early would have its files restored from under it.
        is_new = session and not (after_clone or session.agent_state or task.repository.is_demo)
        furnishing = Provisioning(task, link, recipe, by, step, warn, after_clone)
        furnishing.run(session if is_new else None)
    elif not is_provisioned(link):
        start_sandbox(link.sandbox)
        _set_up(link, recipe, step)


class Provisioning:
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
        self.build = Build(task, link.sandbox, recipe, by, self._assign, uses_cache)
        self.prepared: PreparedSandbox | None = None

    def run(self, session: Session | None) -> None:
        build, repository = self.build, self.task.repository
        self.step("sandbox", "Starting the sandbox", lambda say: self._start(session))
        label = f"Updating the cached {repository}" if build.warm else f"Cloning {repository}"
        self.step("clone", label, lambda say: self._check_out(session, say))
        for warning in self.cloned.warnings:
            self.warn(warning)
        if self.after_clone:
            self.after_clone()
        else:
            git.keep_untouched(shell_of(self.link.sandbox))
        Setup.objects.update_or_create(link=self.link, defaults={"status": self._setup_status()})
        try:
            if self.recipe.script and not build.warm:
                _set_up(self.link, self.recipe, self.step)
            if build.is_worth_caching(self.cloned):
                self.step("cache", "Caching the result", lambda say: self._keep(session))
        finally:
            # Not sooner, since a terminal can then be opened, and its work must not be cached.
            cloned = self.cloned
            record_clone(
                self.link, base=cloned.base, taken=cloned.taken, base_commit=cloned.base_commit
            )
            self.link.cloned = True
            self.task.refresh_from_db()

    def _assign(self, sandbox: Sandbox) -> None:
        # A worker that comes back from the dead must not throw away its successor's work.
        row = TaskSandbox.objects.filter(pk=self.link.pk, sandbox=self.link.sandbox, cloned=False)
        if not row.update(sandbox=sandbox):
            raise SandboxError("The task has been given another sandbox meanwhile.")
        self.link.sandbox = sandbox

    def _start(self, session: Session | None) -> None:
        build = self.build
        if session and build.uses_cache:
            with transaction.atomic():
                self.prepared = pool.take(build.by, self.task.repository, build.fingerprint)
                if self.prepared:
                    build.move_to(self.prepared.sandbox, warm=True)
        if not (self.prepared and pool.is_usable(self.prepared)):
            self.prepared = None
            build.start()

    def _check_out(self, session: Session | None, progress: Progress) -> None:
        build, prepared = self.build, self.prepared
        meanwhile: AbstractContextManager[None] = nullcontext()
        # A setup script may yet change what the agent reads as it starts.
        if session and not prepared and (build.warm or not self.recipe.script):
            meanwhile = starting_meanwhile(session, build.sandbox, self.recipe)
        with meanwhile:
            self.cloned = build.check_out(progress)
        if session and prepared and build.warm:
            # It has read the repository's instructions, as they were at that commit.
            commit = self.cloned.taken or self.cloned.base_commit
            if (prepared.agent, prepared.commit) == (session.agent, commit):
                hand_agent_to(session, prepared.agent_state)
                tell_of_branch(session)
            else:
                end_agent(shell_of(build.sandbox), prepared.agent_state)

    def _setup_status(self) -> Setup.Status:
        if self.task.fork_ref:
            return Setup.Status.WITHHELD
        is_due = self.recipe.script and not self.build.warm
        return Setup.Status.PENDING if is_due else Setup.Status.DONE

    def _keep(self, session: Session | None) -> None:
        if session and session.agent_state:
            end_agent(shell_of(self.link.sandbox), session.agent_state)
            hand_agent_to(session, {})
        if obstacle := self.build.keep():
            self.warn(f"The result of setup was not cached. {obstacle}")


def _set_up(link: TaskSandbox, recipe: Recipe, step: Step) -> None:
    run, status = SetupRun(shell_of(link.sandbox), recipe), Setup.Status.PENDING
    try:
        if recipe.script:
            step("setup", "Running the setup script", run)
        status = Setup.Status.DONE
    except SetupFailed:
        status = Setup.Status.FAILED
        raise
    finally:
        row = Setup.objects.filter(link=link)
        row.update(log=run.log)
        row.exclude(status=Setup.Status.SKIPPED).update(status=status)
