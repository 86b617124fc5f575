"""Prepares a sandbox and an agent for a task that somebody is still describing."""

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
from tasks.models import PreparedSandbox, Task
from tasks.workspace import cache, pool
from tasks.workspace.agent_prestart import conversation_in
from tasks.workspace.build import Build
from tasks.workspace.capacity import has_free_slot
from tasks.workspace.sandbox import SANDBOX_ERRORS
from tasks.workspace.setup import SetupRun
from users.models import User

# One key for all, so that guesses never take more than one worker from real tasks.
KEY = "preparing"


class Unwanted(Exception):
    """The sandbox left the pool while it was being prepared."""


@transaction.atomic
def prepare_task(
    repository: Repository, *, agent: str = "", model: str = "", by: User
) -> PreparedSandbox | None:
    """Have the person's one prepared sandbox be for this, and last. None if there is no room."""
    require_execution(by)
    require_in_use(repository)
    agent = choose_agent(agent, repository, by)
    keys_for(repository.organization, agent)
    model = clean_model(model) or by.default_models.get(agent, "")
    wanted = {"repository": repository, "agent": agent, "model": model}
    lock_installation()
    own, expires_at = PreparedSandbox.objects.filter(user=by), timezone.now() + pool.LIFETIME
    if own.filter(**wanted).update(expires_at=expires_at):
        return own.get()
    pool.discard(own)
    is_full = PreparedSandbox.objects.count() >= settings.FOUNDRY_PREPARED_SANDBOXES
    if is_full or not has_free_slot(repository.organization):
        return None
    prepared = own.create(user=by, sandbox=create_sandbox(), expires_at=expires_at, **wanted)
    enqueue("tasks.prepare_ahead", key=KEY, prepared_id=prepared.pk)
    return prepared


def discard_prewarmed(repository: Repository) -> None:
    """Give up what was made ready for its next tasks."""
    pool.discard(PreparedSandbox.objects.filter(repository=repository))
    cache.forget(repository)


def fill(prepared: PreparedSandbox, repository: Repository, user: User) -> None:
    row = PreparedSandbox.objects.filter(pk=prepared.pk)

    def progress(lines: str) -> None:
        if not row.exists():
            raise Unwanted

    def assign(sandbox: Sandbox) -> None:
        if not row.update(sandbox=sandbox):
            raise Unwanted

    recipe = recipe_of(repository)
    if not is_equipped(prepared.agent, recipe.image):
        equip(prepared.agent, recipe.image, lambda line: None)
    if not has_free_slot(repository.organization):
        raise Unwanted
    # It stands in for the task to come. An agent that saw itself on the base might branch off.
    task = Task(repository=repository, branch=branch_for("New task"))
    build = Build(task, prepared.sandbox, recipe, user, assign, uses_cache=True)
    build.start()
    cloned = build.check_out(progress)
    if cloned.warnings:
        raise Unwanted  # The task is to meet them itself, and show them.
    if recipe.script and not build.warm:
        SetupRun(shell_of(build.sandbox), recipe)(progress)
    if build.is_worth_caching(cloned):
        build.keep()
    conversation = conversation_in(build.sandbox, recipe, prepared.agent)
    state = prepare_agent(conversation, model=prepared.model, enter=True)
    row.update(fingerprint=build.fingerprint, commit=cloned.base_commit, agent_state=state)


def discard_prepared(error: str, *, prepared_id: int) -> None:
    pool.discard(PreparedSandbox.objects.filter(pk=prepared_id))


@job("tasks.prepare_ahead", slow=True, attempts=1, on_give_up=discard_prepared)
def prepare_ahead(run: Run, *, prepared_id: int) -> str:
    """Nobody waits for this, so a failure is only its result: the task will meet it again."""
    prepared = PreparedSandbox.objects.filter(pk=prepared_id).first()
    if not (prepared and prepared.repository and prepared.user):
        return "unwanted"
    try:
        fill(prepared, prepared.repository, prepared.user)
    except (Unwanted, GithubError, *SANDBOX_ERRORS, *USER_ERRORS) as error:
        discard_prepared("", prepared_id=prepared_id)
        return explain(error) or "unwanted"
    return "ready"


@job("tasks.destroy_prepared")
def destroy_prepared(run: Run, *, sandbox_id: str) -> None:
    if sandbox := Sandbox.objects.filter(pk=sandbox_id).first():
        destroy_sandbox(sandbox)


@job("tasks.expire_prepared", every=timedelta(minutes=1))
def expire_prepared(run: Run) -> int:
    return pool.discard(PreparedSandbox.objects.filter(expires_at__lte=timezone.now()))


@job("tasks.delete_unused_templates", slow=True)
@job("tasks.prune_templates", slow=True, every=timedelta(hours=1))
def delete_unused_templates(run: Run) -> int:
    return cache.prune()
