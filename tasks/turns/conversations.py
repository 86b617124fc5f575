"""Builds a session's conversation from its task's keys and environment."""

from sandboxes.acp import Conversation
from sandboxes.daemon import DaemonShell
from tasks import demo
from tasks.core.model_keys import keys_for
from tasks.core.recipes import recipe_for
from tasks.models import Session


def conversation_of(session: Session, shell: DaemonShell) -> Conversation:
    task = session.task
    is_demo = task.repository.is_demo
    return Conversation(
        shell,
        agent=session.agent,
        access=demo.model_access() if is_demo else keys_for(task.organization, session.agent),
        state=session.agent_state,
        surroundings=recipe_for(task).surroundings,
    )
