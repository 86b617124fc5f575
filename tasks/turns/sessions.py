"""A task's tabs."""

from django.core.exceptions import ValidationError
from django.db import transaction
from django.utils import timezone

from foundry.core.errors import Conflict
from foundry.core.jobs import enqueue
from foundry.core.text import one_line
from sandboxes.agents import AGENTS
from tasks.core.access import require_execution
from tasks.core.agents import choose_agent, clean_model, default_mode, one_of
from tasks.core.state import audit, lock_open_task, lock_task, save_task
from tasks.models import Mode, Session, Task
from tasks.scheduling.turn_status import stop_turn
from users.actions.inbox import bump, forget_session
from users.models import User

MOST_SESSIONS = 20
LONGEST_TITLE = 60


@transaction.atomic
def create_session(
    task: Task, *, agent: str = "", model: str = "", mode: str = "", by: User
) -> Session:
    require_execution(by)
    task = lock_open_task(task.pk)
    session = add_session(task, agent=agent, model=model, mode=mode, by=by)
    audit(task, "session.created", by=by, session=session.title)
    bump(by.pk, task.organization_id, task.pk, "session")
    save_task(task)
    return session


def add_session(task: Task, *, agent: str, model: str, mode: str, by: User) -> Session:
    agent = choose_agent(agent, task.repository, by)
    return task.sessions.create(
        title=_title_for_another_tab(task, AGENTS[agent].label),
        agent=agent,
        model=clean_model(model) or by.default_models.get(agent, ""),
        mode=one_of("mode", mode, Mode.values) or default_mode(task),
    )


@transaction.atomic
def configure_session(
    session: Session, *, model: str | None = None, mode: str = "", by: User
) -> None:
    """Choose the model and the mode for the messages that follow."""
    require_execution(by)
    task = lock_open_task(session.task_id)
    session.refresh_from_db()
    session.model = session.model if model is None else clean_model(model)
    session.mode = one_of("mode", mode, Mode.values) or session.mode
    session.save(update_fields=["model", "mode"])
    audit(
        task,
        "session.configured",
        by=by,
        session=session.title,
        model=session.model,
        mode=session.mode,
    )
    save_task(task)


@transaction.atomic
def rename_session(session: Session, title: str, *, by: User) -> None:
    task = lock_task(session.task_id)
    session.refresh_from_db(fields=["title"])
    previous, session.title = session.title, clean_title(title, longest=LONGEST_TITLE)
    session.save(update_fields=["title"])
    audit(task, "session.renamed", by=by, old=previous, new=session.title)
    save_task(task)


@transaction.atomic
def close_session(session: Session, *, by: User) -> None:
    """Stop its work and take its tab away. The transcript stays."""
    task = lock_open_task(session.task_id)
    session.refresh_from_db()
    if session.closed_at:
        return
    if task.sessions.filter(closed_at=None).count() == 1:
        raise Conflict("This is the task’s only session. Archive the task instead.")
    # Last first, so that ending one does not start the next.
    for turn in session.turns.filter(claim__isnull=False).order_by("-claim"):
        stop_turn(task, turn)
    session.closed_at = timezone.now()
    session.save(update_fields=["closed_at"])
    forget_session(task.pk, session.pk)
    # Otherwise the agent is ended with the turn that it is still winding up.
    if not session.turns.filter(claim__isnull=False).exists():
        enqueue("tasks.end_agent", key=task.key, session_id=str(session.pk))
    audit(task, "session.closed", by=by, session=session.title)
    save_task(task)


@transaction.atomic
def reopen_session(session: Session, *, by: User) -> None:
    """Give it its tab back, with the conversation and everybody's drafts."""
    require_execution(by)
    task = lock_open_task(session.task_id)
    session.refresh_from_db()
    if not session.closed_at:
        return
    session.title, session.closed_at = _title_for_another_tab(task, session.title), None
    session.save(update_fields=["title", "closed_at"])
    audit(task, "session.reopened", by=by, session=session.title)
    bump(by.pk, task.organization_id, task.pk, "session")
    save_task(task)


def _title_for_another_tab(task: Task, wanted: str) -> str:
    """Numbered if an open session has it, because the command line finds sessions by title."""
    titles = list(task.sessions.filter(closed_at=None).values_list("title", flat=True))
    if len(titles) >= MOST_SESSIONS:
        raise Conflict(f"A task has at most {MOST_SESSIONS} open sessions. Close one first.")
    stem = wanted[: LONGEST_TITLE - len(f" {MOST_SESSIONS}")]
    candidates = [wanted, *(f"{stem} {number}" for number in range(2, MOST_SESSIONS + 1))]
    return next(title for title in candidates if title not in titles)


def clean_title(title: str, *, longest: int) -> str:
    title = one_line(title)
    if not 0 < len(title) <= longest:
        raise ValidationError(f"A title has between 1 and {longest} characters.")
    return title
