"""Whose name the commits carry that the agent, or someone in the terminal, makes."""

from sandboxes.scripts import read_script
from sandboxes.shell import Shell
from tasks.git.commands import Author, Git

SET_AUTHOR = read_script(__file__, "set_author")


def set_author(shell: Shell, author: Author) -> None:
    """Sets the author of the commits that the agent or a person in the terminal makes."""
    Git(shell, "set the author of commits").by(author).script(SET_AUTHOR)
