"""A task's tabs."""

from django.core.exceptions import ValidationError
from django.db import transaction
from django.utils import timezone

from foundry.core.errors import Conflict
from foundry.core.jobs import enqueue
from foundry.core.text import one_line
from organizations.models import Organization, Repository
from organizations.selectors import model_keys
from sandboxes.agents import AGENTS
from sandboxes.isolation import isolation
from tasks.core.access import require_execution
from tasks.core.recipes import environment_of
from tasks.core.state import audit, lock_open_task, lock_task, save_task
from tasks.models import Mode, Session, Task
from tasks.scheduling.turn_status import stop_turn
from users.actions.inbox import bump, forget_session
from users.models import User

MOST_SESSIONS = 20
LONGEST_TITLE = 60


def default_mode(task: Task | None = None) -> Mode:
    """A fork's files may be anybody's, and can steer the agent."""
    from_fork = task is not None and task.fork_ref
    return Mode.AUTO if isolation().isolated and not from_fork else Mode.ASK


def default_agent(organization: Organization, user: User) -> str:
    """The person's own choice, else the first agent that the organization has a key for."""
    if user.default_agent in AGENTS:
        return user.default_agent
    providers = {key.provider for key in model_keys(organization)}
    usable = [name for name, agent in AGENTS.items() if providers.intersection(agent.providers)]
    return (usable or list(AGENTS))[0]


def choose_agent(agent: str, repository: Repository, user: User) -> str:
    """The one that was asked for, else the repository's, else the person's."""
    return (
        clean_agent(agent)
        or environment_of(repository).default_agent
        or default_agent(repository.organization, user)
    )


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
        mode=_one_of("mode", mode, Mode.values) or default_mode(task),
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
    session.mode = _one_of("mode", mode, Mode.values) or session.mode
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


def clean_agent(agent: str) -> str:
    return _one_of("agent", agent, list(AGENTS))


def clean_model(model: str) -> str:
    if len(model := one_line(model)) > 200:
        raise ValidationError("A model’s name has at most 200 characters.")
    return model


def _one_of(what: str, value: str, options: list[str]) -> str:
    value = one_line(value).lower()
    if value and value not in options:
        raise ValidationError(f"The {what} must be one of {', '.join(options)}.")
    return value
