"""Prewarms a sandbox and an agent for a task that someone is still describing."""

from datetime import timedelta

from django.conf import settings
from django.db import transaction
from django.utils import timezone

from foundry.core.errors import USER_ERRORS, explain
from foundry.core.jobs import Run, enqueue, job
from githubdata.errors import GithubError
from organizations.actions.repositories import require_in_use
from organizations.models import Repository
from sandboxes.acp import prepare_agent
from sandboxes.actions import create_sandbox, destroy_sandbox, equip, is_equipped
from sandboxes.daemon import shell_of
from sandboxes.installation import lock_installation
from sandboxes.models import Sandbox
from tasks.core.access import require_execution
from tasks.core.agents import choose_agent, clean_model
from tasks.core.model_keys import keys_for
from tasks.core.naming import branch_for
from tasks.core.recipes import recipe_of
from tasks.detection.reading import notice_clone
from tasks.git.prepared_clone import settle_clone
from tasks.models import PreparedSandbox, Task
from tasks.workspace import cache, first_checkpoint, pool
from tasks.workspace.capacity import has_free_slot
from tasks.workspace.confirming import request_confirmation
from tasks.workspace.early_agent import conversation_in
from tasks.workspace.provision import Build
from tasks.workspace.sandbox import SANDBOX_ERRORS, author_of, base_of
from tasks.workspace.setup import SetupRun, store_exports
from users.models import User

# All prewarming jobs share a key, so they take at most one worker from real tasks.
JOB_KEY = "preparing"


class PrewarmAbandoned(Exception):
    """Prewarming was abandoned, for example because the sandbox left the pool."""


@transaction.atomic
def request_prewarm(
    repository: Repository, *, agent: str = "", model: str = "", typing: bool = False, by: User
) -> PreparedSandbox | None:
    """Prewarm a sandbox for the person's next task. Return None if no slot is free.

    A matching sandbox of theirs gets a later expiry instead. A different one is discarded. With
    `typing` the task is about to come, so the remote is asked whether a ready clone is current.
    """
    require_execution(by)
    require_in_use(repository)
    agent = choose_agent(agent, repository, by)
    keys_for(repository.organization, agent, by)
    model = clean_model(model) or by.default_models.get(agent, "")
    wanted = {"repository": repository, "agent": agent, "model": model}
    lock_installation()
    own, expires_at = PreparedSandbox.objects.filter(user=by), timezone.now() + pool.LIFETIME
    if own.filter(**wanted).update(expires_at=expires_at):
        prepared = own.get()
        if typing and prepared.fingerprint:
            request_confirmation(prepared)
        return prepared
    pool.discard(own)
    is_full = PreparedSandbox.objects.count() >= settings.FOUNDRY_PREPARED_SANDBOXES
    if is_full or not has_free_slot(repository.organization):
        return None
    prepared = own.create(user=by, sandbox=create_sandbox(), expires_at=expires_at, **wanted)
    enqueue("tasks.prepare_ahead", key=JOB_KEY, prepared_id=prepared.pk)
    return prepared


def discard_prewarmed(repository: Repository) -> None:
    """Discard the repository's prewarmed sandboxes and its setup cache."""
    pool.discard(PreparedSandbox.objects.filter(repository=repository))
    cache.invalidate(repository)


def prewarm_sandbox(prepared: PreparedSandbox, repository: Repository, user: User) -> None:
    """Start, clone and set up a sandbox of the pool, and start its agent."""
    row = PreparedSandbox.objects.filter(pk=prepared.pk)

    def progress(lines: str) -> None:
        if not row.exists():
            raise PrewarmAbandoned

    def assign(sandbox: Sandbox) -> None:
        if not row.update(sandbox=sandbox):
            raise PrewarmAbandoned

    recipe = recipe_of(repository)
    if not is_equipped(prepared.agent, recipe.image):
        equip(prepared.agent, recipe.image, lambda line: None)
    if not has_free_slot(repository.organization):
        raise PrewarmAbandoned
    # An unsaved task with a placeholder branch. An agent that finds itself on the base branch might
    # create a branch of its own.
    task = Task(repository=repository, owner=user, branch=branch_for("New task"))
    build = Build(task, prepared.sandbox, recipe, user, assign, uses_cache=True)
    build.start()
    cloned = build.check_out(progress)
    notice_clone(task, build.sandbox, cloned, now=True)
    if cloned.warnings:
        raise PrewarmAbandoned  # The real task must get these warnings itself, to show them.
    if recipe.script and not build.warm:
        setup = SetupRun(shell_of(build.sandbox), recipe, own_network=build.sandbox.own_network)
        setup(progress)
        store_exports(build.sandbox, setup.exports.seal())
    if build.is_worth_caching(cloned):
        build.keep()
    shell = shell_of(build.sandbox)
    settle_clone(shell, cloned, task.branch)
    conversation = conversation_in(build.sandbox, recipe, prepared.agent, user)
    state = prepare_agent(conversation, model=prepared.model, enter=True)
    task.base, task.base_tip = cloned.base, cloned.base_commit
    first_checkpoint.take_ahead(shell, state, author_of(task), base_of(task))
    row.update(fingerprint=build.fingerprint, commit=cloned.base_commit, agent_state=state)


def on_prewarm_failed(error: str, *, prepared_id: int) -> None:
    pool.discard(PreparedSandbox.objects.filter(pk=prepared_id))


@job("tasks.prepare_ahead", slow=True, attempts=1, on_give_up=on_prewarm_failed)
def run_prewarm(run: Run, *, prepared_id: int) -> str:
    """Prewarm a sandbox. An error is only the job's result, because the task will hit it again."""
    prepared = PreparedSandbox.objects.filter(pk=prepared_id).first()
    if not (prepared and prepared.repository and prepared.user):
        return "unwanted"
    try:
        prewarm_sandbox(prepared, prepared.repository, prepared.user)
    except (PrewarmAbandoned, GithubError, *SANDBOX_ERRORS, *USER_ERRORS) as error:
        on_prewarm_failed("", prepared_id=prepared_id)
        return explain(error) or "unwanted"
    return "ready"


@job("tasks.destroy_prepared")
def destroy_prewarmed(run: Run, *, sandbox_id: str) -> None:
    if sandbox := Sandbox.objects.filter(pk=sandbox_id).first():
        destroy_sandbox(sandbox)


@job("tasks.expire_prepared", every=timedelta(minutes=1))
def expire_prewarmed(run: Run) -> int:
    return pool.discard(PreparedSandbox.objects.filter(expires_at__lte=timezone.now()))


@job("tasks.delete_unused_templates", slow=True)
@job("tasks.prune_templates", slow=True, every=timedelta(hours=1))
def delete_unused_templates(run: Run) -> int:
    return cache.prune()
