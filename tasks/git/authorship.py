"""Whose name the commits carry that the agent, or someone in the terminal, makes."""

from sandboxes.shell import Shell
from tasks.git.commands import CLEAR_STALE_LOCKS, Author, Git

# For a `Git.by(author)`.
SET_AUTHOR = f"""
{CLEAR_STALE_LOCKS}
git config --local --replace-all user.name "$GIT_AUTHOR_NAME"
git config --local --replace-all user.email "$GIT_AUTHOR_EMAIL"
"""


def set_author(shell: Shell, author: Author) -> None:
    Git(shell, "set the author of commits").by(author).script(SET_AUTHOR)
