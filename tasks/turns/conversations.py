"""Builds a session's conversation from its task's keys and environment."""

from collections.abc import Sequence

from organizations.selectors import ModelKey
from sandboxes.acp import Conversation
from sandboxes.daemon import DaemonShell
from sandboxes.models import Sandbox
from sandboxes.shell import SandboxLost
from tasks import demo
from tasks.core.model_keys import access_in, usable_keys
from tasks.core.recipes import recipe_for
from tasks.models import Session
from tasks.workspace.sandbox import cloned_sandbox
from users.models import User


def keys_of(session: Session, author: User | None) -> list[ModelKey]:
    task = session.task
    return [] if task.repository.is_demo else usable_keys(task.organization, session.agent, author)


def conversation_with(
    session: Session, sandbox: Sandbox, shell: DaemonShell, keys: Sequence[ModelKey]
) -> Conversation:
    task = session.task
    if task.repository.is_demo:
        access = demo.model_access(own_network=sandbox.own_network)
    else:
        access = access_in(sandbox, keys)
    return Conversation(
        shell,
        agent=session.agent,
        access=access,
        state=session.agent_state,
        surroundings=recipe_for(task).surroundings_in(sandbox),
    )


def conversation_of(session: Session, shell: DaemonShell) -> Conversation:
    """The conversation as the session's latest turn had it."""
    if (sandbox := cloned_sandbox(session.task)) is None:
        raise SandboxLost("The sandbox is gone.")
    turn = session.turns.exclude(started_at=None).order_by("started_at").last()
    return conversation_with(
        session, sandbox, shell, keys_of(session, turn.author if turn else None)
    )
