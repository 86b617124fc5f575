"""Starts an agent before it has a message to answer."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from sandboxes import acp
from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from tasks.core.model_keys import keys_for
from tasks.core.recipes import Recipe
from tasks.models import Session, Turn


def conversation_in(sandbox: Sandbox, recipe: Recipe, agent: str) -> acp.Conversation:
    access = keys_for(recipe.repository.organization, agent)
    return acp.Conversation(
        shell_of(sandbox), agent=agent, access=access, state={}, surroundings=recipe.surroundings
    )


@contextmanager
def starting_meanwhile(session: Session, sandbox: Sandbox, recipe: Recipe) -> Iterator[None]:
    """Have the agent's process load during the block. It is not shown the work tree yet."""
    conversation, shell = conversation_in(sandbox, recipe, session.agent), shell_of(sandbox)
    with ThreadPoolExecutor(1) as thread:
        starting = thread.submit(acp.prepare_agent, conversation, model=session.model, enter=False)
        try:
            yield
        except Exception:
            acp.end_agent(shell, starting.result())
            raise
        hand_agent_to(session, starting.result())


def hand_agent_to(session: Session, state: dict[str, Any]) -> None:
    session.agent_state = state
    session.save(update_fields=["agent_state"])


def tell_of_branch(session: Session) -> None:
    """An agent notes the branch as its session opens, which for a prepared one was a stand-in."""
    news = f"The branch that is checked out is now named {session.task.branch}."
    for turn in session.turns.filter(status=Turn.Status.STARTING):
        turn.news.append(news)
        turn.save(update_fields=["news"])
    # It stays with the session until a turn has told it.
    session.refresh_from_db(fields=["news"])
    session.news.append(news)
    session.save(update_fields=["news"])
