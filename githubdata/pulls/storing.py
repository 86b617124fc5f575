"""Stores pull requests a page at a time, and works out which task each belongs to."""

from copy import copy
from datetime import datetime
from uuid import UUID, uuid5

from django.db import transaction
from django.db.models import Exists, OuterRef

from foundry.core import topics
from githubdata import payloads
from githubdata.client import Payload
from githubdata.models import GithubRepository, PullRequest
from githubdata.pulls import changes, summaries
from organizations.models import TaskSummary
from organizations.models.summaries import IS_ARCHIVED

State = PullRequest.State


def store_pull(repository: GithubRepository, payload: Payload) -> PullRequest:
    """Idempotent. A payload that is older than what is stored changes nothing."""
    return store_pulls(repository, [payload])[0]


def store_pulls(repository: GithubRepository, page: list[Payload]) -> list[PullRequest]:
    """Store a page of pull requests. For new, virtual ones the number of queries is fixed."""
    incoming = {payload["id"]: payloads.pull_fields(payload) for payload in page}
    closed_at = {payload["id"]: payload.get("closed_at") for payload in page}
    with transaction.atomic():
        lock_repository(repository)
        before = PullRequest.objects.in_bulk(incoming)
        pulls = [_updated(repository, pk, before.get(pk), incoming[pk]) for pk in incoming]
        known = TaskSummary.objects.in_bulk([pull.task_id for pull in pulls])
        real = _assign_to_tasks(repository, pulls, known, closed_at)
        PullRequest.objects.bulk_create(pull for pull in pulls if pull.pk not in before)
        for pull in pulls:
            earlier = before.get(pull.pk)
            changed = not earlier or _save_changes(earlier, pull)
            if pull in real and (changed or not known[pull.task_id].pull_number):
                summaries.announce(pull, _news(earlier, pull, known[pull.task_id]))
        virtual = [pull for pull in pulls if pull not in real]
        summaries.write_virtual(repository.repository, virtual, known)
    return pulls


def lock_repository(repository: GithubRepository) -> None:
    """Let one writer at a time store a repository's pull requests, so a change is reported once."""
    GithubRepository.objects.select_for_update(no_key=True).only("pk").get(pk=repository.pk)


def is_from_pull(task_id: UUID) -> bool:
    """Whether a task came from a pull request. Such ids are derived (UUID 5); others are random."""
    return task_id.version == 5


def _updated(
    repository: GithubRepository, pk: int, stored: PullRequest | None, fields: payloads.Fields
) -> PullRequest:
    if stored is None:
        own_id = uuid5(repository.repository_id, str(pk))
        return PullRequest(id=pk, repository=repository, task_id=own_id, **fields)
    pull = copy(stored)
    pull.repository = repository
    # GitHub's times are whole seconds, so an older payload can have the same time as the merge.
    undoes_merge = stored.state == State.MERGED and fields["state"] != State.MERGED
    if fields["updated_at"] >= stored.updated_at and not undoes_merge:
        if fields["updated_at"] != stored.updated_at:
            pull.etags = {name: etags for name, etags in stored.etags.items() if name != "pull"}
        if fields["head_sha"] != stored.head_sha:
            pull.mergeable_state, pull.etags = "unknown", {}
            if pull.merge_queue == PullRequest.Queue.DROPPED:
                pull.merge_queue = ""
        if fields["state"] != State.OPEN:
            pull.merge_queue = ""
        vars(pull).update(fields)
    return pull


def _assign_to_tasks(
    repository: GithubRepository,
    pulls: list[PullRequest],
    known: dict[UUID, TaskSummary],
    closed_at: dict[int, str | None],
) -> set[PullRequest]:
    """Return the pull requests of real tasks. Summaries found by branch are added to `known`."""
    tasks = TaskSummary.objects.filter(repository=repository.repository_id)
    from_fork = PullRequest.objects.filter(task_id=OuterRef("pk"), is_fork=True)
    candidates = (
        tasks.filter(~Exists(from_fork), virtual=False, branch__in={p.head_ref for p in pulls})
        # People use a branch's name again, for work that has nothing to do with the old task.
        .exclude(IS_ARCHIVED, pull_number__isnull=False)
        # If two tasks have the same branch, the one that is not archived comes last and wins.
        .order_by("-archived")
    )
    by_branch = {task.branch: task for task in candidates}
    real = set()
    for pull in pulls:
        own = known.get(pull.task_id)
        if own and not own.virtual:
            real.add(pull)
        elif not pull.is_fork and (task := by_branch.get(pull.head_ref)):
            if _is_history(pull, closed_at[pull.pk], task):
                continue
            if own:
                tasks.filter(pk=own.pk, virtual=True).delete()
                topics.publish_to_organization(own.organization_id, "tasks")
            pull.task_id, known[task.pk] = task.pk, task
            real.add(pull)
    return real


def _is_history(pull: PullRequest, closed_at: str | None, task: TaskSummary) -> bool:
    """Whether it closed before the task began or resumed, and so only shares the branch's name."""
    if not (closed_at and task.active_since) or pull.number == task.pull_number:
        return False
    return datetime.fromisoformat(closed_at) < task.active_since.replace(microsecond=0)


def _save_changes(before: PullRequest, pull: PullRequest) -> bool:
    names = [field.attname for field in PullRequest._meta.fields]
    changed = [name for name in names if getattr(before, name) != getattr(pull, name)]
    pull.save(update_fields=changed)
    if "head_sha" in changed:
        pull.checks.all().delete()
    return bool(changed)


def _news(
    before: PullRequest | None, pull: PullRequest, task: TaskSummary
) -> list[changes.PullChange]:
    if before:
        return changes.of_change(before, pull)
    if task.pull_number == pull.number:
        # The row was deleted when the account was unlinked, so compare with the task's summary.
        was = State.OPEN if task.pull_state == TaskSummary.PullState.DRAFT else task.pull_state
        return [changes.of_state(pull)] if pull.state != was else []
    # Report a pull request that was opened and closed between two polls.
    since = pull.repository.caught_up_to
    ended = pull.state != State.OPEN and since and pull.updated_at > since
    return [changes.of_state(pull)] if ended else []
