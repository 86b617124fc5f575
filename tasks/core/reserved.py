"""The variables that a repository can neither set nor export."""

import re

from sandboxes.agents import AGENTS

NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,199}")
# The variables that Foundry, its shells, git and the agents depend on.
RESERVED = re.compile(
    r"HOME|PATH|PWD|SHELL|TMPDIR|IFS|_|E?UID|PPID|SHELLOPTS|BASH(OPTS|PID|_\w+)|LD_PRELOAD"
    r"|XDG_(CONFIG|DATA|STATE)_HOME|GIT_(DIR|WORK_TREE|INDEX_FILE|OBJECT_DIRECTORY)"
    r"|(FOUNDRY|SANDBOX_AGENT)_\w*"
    + "".join(f"|{name}" for agent in AGENTS.values() for name in agent.reserved_variables)
)
