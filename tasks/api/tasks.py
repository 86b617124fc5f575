"""The API's routes for tasks and their operations."""

from functools import partial
from uuid import UUID

from django.db import transaction
from django.http import Http404, HttpResponseBase
from ninja import Query, Router

from foundry.core.api import Listing
from foundry.core.paging import Page, paginate
from organizations.access import access_organization, access_repository
from organizations.models import TaskSummary
from tasks.api import schemas
from tasks.api.attachments import UPLOADS, require_all
from tasks.commits.drafts import CommitDraft, commit_draft
from tasks.core import ownership
from tasks.core.access import access_operation
from tasks.core.downloads import rescued_work_response
from tasks.core.selectors import active_session
from tasks.creation import actions as creation
from tasks.creation.branches import check_branch_on_host
from tasks.creation.demo import start_demo
from tasks.creation.virtual_tasks import open_task
from tasks.inbox.selectors import find_tasks
from tasks.models import Operation, Session, Task, Turn
from tasks.operations import actions, agent_help, rewind
from tasks.operations.abort import abort_merge
from tasks.operations.archive import archive_task
from tasks.operations.idempotency import key_of, once
from tasks.operations.push import push_task
from tasks.operations.schemas import (
    AcceptedOut,
    ArchiveIn,
    CommitIn,
    JobOut,
    MergeIn,
    SyncIn,
    UndoIn,
)
from tasks.operations.sync import sync_task
from tasks.pulls import actions as pulls
from tasks.turns import sessions
from tasks.workspace.changes import try_refresh_changes
from tasks.workspace.freshness import catch_up_changes
from users.actions.workspace import take_attachments
from users.http import AuthenticatedRequest

router = Router(tags=["tasks"])

ACCEPTED = {202: AcceptedOut}


@router.post("/orgs/{slug}/tasks", response={201: schemas.TaskOut})
def create_task(request: AuthenticatedRequest, slug: str, body: schemas.TaskIn) -> Task:
    organization = access_organization(request.user, slug)
    repository = access_repository(request.user, body.repo)
    if repository.organization != organization:
        raise Http404
    chosen, branch = body.chosen(), body.branch or ""
    check_branch_on_host(repository, body.prompt, branch=branch, author=request.user)
    with transaction.atomic():
        attachments = take_attachments(UPLOADS, body.attachments, by=request.user)
        task = creation.create_task(
            repository,
            body.prompt,
            agent=chosen["agent"],
            model=chosen["model"],
            mode=chosen["mode"],
            base=body.base or "",
            branch=branch,
            attachments=attachments,
            idempotency_key=key_of(request),
            by=request.user,
        )
        # A repeated request finds the uploads taken, so check the first message's attachments.
        first = Turn.objects.filter(session__task=task).earliest("created_at")
        require_all(first.attachments, body.attachments)
    return task


@router.get("/orgs/{slug}/tasks", response=Listing[schemas.SummaryOut])
def list_tasks(
    request: AuthenticatedRequest,
    slug: str,
    filters: Query[schemas.TaskFilters],
    after: str | None = None,
) -> Page[TaskSummary]:
    """Most recently changed first."""
    organization = access_organization(request.user, slug)
    repository, status = str(filters.repo or ""), str(filters.status or "")
    found = find_tasks(request.user, organization, filters.q, repository=repository, status=status)
    if filters.owner:
        owners = organization.members.filter(email=filters.owner.strip().lower())
        found = found.filter(owner_id__in=owners.values("pk"))
    if filters.branch:
        found = found.filter(branch=filters.branch)
    if digits := filters.id.replace("-", "")[:32]:
        found = found.filter(id__range=[UUID(digits.ljust(32, filler)) for filler in "0f"])
    return paginate(found, "-updated_at", "-id", after=after)


@router.post("/orgs/{slug}/demo", response={201: schemas.TaskOut})
def create_demo_task(request: AuthenticatedRequest, slug: str) -> Task:
    """A task in a sample repository, which needs no model key."""
    return start_demo(access_organization(request.user, slug), by=request.user)


@router.get("/tasks/{task_id}", response=schemas.TaskOut)
def get_task(request: AuthenticatedRequest, task_id: UUID) -> Task:
    task = open_task(request.user, task_id)
    if not task.merged_at:
        return task
    # A turn's new work makes the task unmerged only once it is in the stored changes.
    catch_up_changes(task)
    return open_task(request.user, task_id)


@router.patch("/tasks/{task_id}", response=schemas.TaskOut)
def rename_task(request: AuthenticatedRequest, task_id: UUID, body: schemas.TitleIn) -> Task:
    creation.rename_task(open_task(request.user, task_id), body.title, by=request.user)
    return open_task(request.user, task_id)


@router.post("/tasks/{task_id}/take-over", response=schemas.TaskOut)
def take_over(request: AuthenticatedRequest, task_id: UUID) -> Task:
    ownership.take_over(open_task(request.user, task_id), by=request.user)
    return open_task(request.user, task_id)


@router.post("/tasks/{task_id}/sessions", response={201: schemas.SessionOut})
def create_session(
    request: AuthenticatedRequest, task_id: UUID, body: schemas.SessionIn | None = None
) -> Session:
    task = open_task(request.user, task_id)
    return sessions.create_session(task, **(body.chosen() if body else {}), by=request.user)


@router.get("/tasks/{task_id}/commit-message", response=schemas.CommitMessageOut)
def get_commit_message(
    request: AuthenticatedRequest, task_id: UUID, whole: bool = False
) -> CommitDraft:
    """What a push would say or, with `whole`, a merge; or what you have typed on the page."""
    task = open_task(request.user, task_id)
    try_refresh_changes(task)
    return commit_draft(task, request.user, whole=whole)


@router.post("/tasks/{task_id}/push", response=ACCEPTED)
def push(request: AuthenticatedRequest, task_id: UUID, body: CommitIn | None = None) -> Operation:
    """Commit what is uncommitted, and push the branch."""
    task, wanted = open_task(request.user, task_id), body or CommitIn()
    ask = partial(
        push_task,
        task,
        message=wanted.message,
        hooks=bool(wanted.hooks),
        by=request.user,
    )
    return once(request, task, ask)


@router.post("/tasks/{task_id}/sync", response=ACCEPTED)
def sync(request: AuthenticatedRequest, task_id: UUID, body: SyncIn | None = None) -> Operation:
    """Take in the base, and whatever others pushed to the branch."""
    task, method = open_task(request.user, task_id), (body and body.method) or ""
    return once(request, task, partial(sync_task, task, method=method, by=request.user))


@router.post("/tasks/{task_id}/abort", response=ACCEPTED)
def abort(request: AuthenticatedRequest, task_id: UUID) -> Operation:
    """Call off the merge or rebase that is half done in the sandbox."""
    task = open_task(request.user, task_id)
    return once(request, task, partial(abort_merge, task, by=request.user))


@router.post("/tasks/{task_id}/resolve", response={202: schemas.MessageOut})
def finish_merge(request: AuthenticatedRequest, task_id: UUID) -> Turn:
    """Ask the agent of the caller's active session to finish that merge or rebase."""
    task = open_task(request.user, task_id)
    catch_up_changes(task)
    return agent_help.ask_to_finish_merge(active_session(request.user, task), by=request.user)


@router.post("/tasks/{task_id}/merge", response=ACCEPTED)
def merge(request: AuthenticatedRequest, task_id: UUID, body: MergeIn | None = None) -> Operation:
    """Merge the pull request. Outside GitHub: merge the branch into its base, and push it."""
    task, wanted = open_task(request.user, task_id), body or MergeIn()
    options = wanted.dict(exclude_none=True)
    return once(request, task, partial(pulls.merge, task, **options, by=request.user))


@router.post("/tasks/{task_id}/archive", response=ACCEPTED)
def archive(
    request: AuthenticatedRequest, task_id: UUID, body: ArchiveIn | None = None
) -> Operation:
    """Stop all work and destroy the sandbox. What is unpushed stays, as `rescued_work`."""
    task, discard = open_task(request.user, task_id), bool(body and body.discard)
    ask = partial(archive_task, task, discard=discard, by=request.user)
    return once(request, task, ask)


@router.get("/tasks/{task_id}/rescued-work", url_name="rescued_work")
def get_rescued_work(request: AuthenticatedRequest, task_id: UUID) -> HttpResponseBase:
    """A tar archive with a git bundle, and a note on how to restore it."""
    return rescued_work_response(open_task(request.user, task_id))


@router.get("/jobs/{job_id}", response=JobOut)
def get_job(request: AuthenticatedRequest, job_id: UUID) -> Operation:
    return access_operation(request.user, job_id)


@router.delete("/jobs/{job_id}", response={204: None})
def withdraw_job(request: AuthenticatedRequest, job_id: UUID) -> None:
    """Remove it from the work queue before it begins. Its status is then `failed`."""
    actions.withdraw_operation(access_operation(request.user, job_id), by=request.user)


@router.post("/jobs/{job_id}/dismiss", response={204: None})
def dismiss_job(request: AuthenticatedRequest, job_id: UUID) -> None:
    """Take its outcome off the task's page, and its error off the task."""
    actions.dismiss_operation(access_operation(request.user, job_id))


@router.post("/jobs/{job_id}/undo", response=ACCEPTED)
def undo(request: AuthenticatedRequest, job_id: UUID, body: UndoIn | None = None) -> Operation:
    """Put back what a rewind, a revert or an edit changed, or call off a sync that conflicts."""
    job, force = access_operation(request.user, job_id), bool(body and body.force)
    ask = partial(rewind.undo_operation, job, force=force, by=request.user)
    return once(request, job.task, ask)


@router.post("/jobs/{job_id}/overrule", response=ACCEPTED)
def overrule(request: AuthenticatedRequest, job_id: UUID) -> Operation:
    """Do anyway a job whose `next_step` is `allow_markers` or `force`."""
    job = access_operation(request.user, job_id)
    return once(request, job.task, partial(actions.overrule, job, by=request.user))


@router.post("/jobs/{job_id}/resolve", response={202: schemas.MessageOut})
def resolve(request: AuthenticatedRequest, job_id: UUID) -> Turn:
    """Ask the agent of the caller's active session to deal with what stopped the job."""
    operation = access_operation(request.user, job_id)
    session = active_session(request.user, operation.task)
    return agent_help.ask_to_resolve(operation, session, by=request.user)
