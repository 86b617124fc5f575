"""Starts an agent before its first turn, and hands it to the session."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from sandboxes import acp
from sandboxes.acp.prestart import Prestart
from sandboxes.agents import AGENTS, ModelAccess
from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from tasks.core.grants import send_grant
from tasks.core.model_keys import access_in, usable_keys
from tasks.core.recipes import Recipe
from tasks.models import Session, Turn
from users.models import User


@contextmanager
def prestarting_agent(session: Session, sandbox: Sandbox, recipe: Recipe) -> Iterator[None]:
    """Launch the agent of the starting turn while the block runs. It opens no work tree yet."""
    if (turn := session.turns.filter(status=Turn.Status.STARTING).first()) is None:
        yield
        return
    shell, access = shell_of(sandbox), _access(sandbox, recipe, session.agent, turn.author)
    surroundings = recipe.with_exports_of(sandbox).surroundings_in(sandbox)
    agent = Prestart(shell, agent=session.agent, access=access, state={}, surroundings=surroundings)
    with ThreadPoolExecutor(1) as thread:
        starting = thread.submit(agent.launch, turn.pk.hex, mode=turn.mode, model=turn.model)
        try:
            yield
        except Exception:
            acp.end_agent(shell, starting.result())
            raise
        save_agent_state(session, starting.result())


def conversation_in(
    sandbox: Sandbox, recipe: Recipe, agent: str, user: User | None = None
) -> acp.Conversation:
    access = _access(sandbox, recipe, agent, user)
    surroundings = recipe.with_exports_of(sandbox).surroundings_in(sandbox)
    return acp.Conversation(
        shell_of(sandbox), agent=agent, access=access, state={}, surroundings=surroundings
    )


def _access(sandbox: Sandbox, recipe: Recipe, agent: str, user: User | None) -> list[ModelAccess]:
    keys = usable_keys(recipe.repository.organization, agent, user)
    # Any other agent calls nothing before its turn, and need not wait for the gateway to start.
    if sandbox.sealed_gateway_token and AGENTS[agent].needs_model_list:
        send_grant(sandbox)
    return access_in(sandbox, keys)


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
