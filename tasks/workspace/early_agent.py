"""Starts an agent before its first turn, and hands it to the session."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from sandboxes import acp
from sandboxes.acp.prestart import Prestart
from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from tasks.core.model_keys import keys_for
from tasks.core.recipes import Recipe
from tasks.models import Session, Turn


@contextmanager
def prestarting_agent(session: Session, sandbox: Sandbox, recipe: Recipe) -> Iterator[None]:
    """Launch the agent of the starting turn while the block runs. It opens no work tree yet."""
    if (turn := session.turns.filter(status=Turn.Status.STARTING).first()) is None:
        yield
        return
    shell, access = shell_of(sandbox), keys_for(recipe.repository.organization, session.agent)
    agent = Prestart(
        shell, agent=session.agent, access=access, state={}, surroundings=recipe.surroundings
    )
    with ThreadPoolExecutor(1) as thread:
        starting = thread.submit(agent.launch, turn.pk.hex, mode=turn.mode, model=turn.model)
        try:
            yield
        except Exception:
            acp.end_agent(shell, starting.result())
            raise
        save_agent_state(session, starting.result())


def conversation_in(sandbox: Sandbox, recipe: Recipe, agent: str) -> acp.Conversation:
    access = keys_for(recipe.repository.organization, agent)
    return acp.Conversation(
        shell_of(sandbox), agent=agent, access=access, state={}, surroundings=recipe.surroundings
    )


def save_agent_state(session: Session, state: dict[str, Any]) -> None:
    session.agent_state = state
    session.save(update_fields=["agent_state"])


def notify_agent_of_branch(session: Session) -> None:
    """Tell a prewarmed agent the task's real branch. Its session opened on a placeholder branch."""
    news = f"The branch that is checked out is now named {session.task.branch}."
    for turn in session.turns.filter(status=Turn.Status.STARTING):
        turn.news.append(news)
        turn.save(update_fields=["news"])
    # The session keeps the news until a turn has delivered it.
    session.refresh_from_db(fields=["news"])
    session.news.append(news)
    session.save(update_fields=["news"])
