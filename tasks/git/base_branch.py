"""A task's base branch and its fork point, the commit where the task's own work starts."""

from dataclasses import dataclass, replace

from sandboxes.scripts import read_script
from sandboxes.shell import Shell
from tasks.git.commands import Git, branch_name, object_id

# The base branch as last fetched. This ref survives if the agent removes or renames the remote. The
# scripts spell it out.
BASE_REF = "refs/foundry/base"

PRINT_FORK_POINT = read_script(__file__, "print_fork_point")


@dataclass(frozen=True)
class Base:
    """A task's base branch, with the commits that the database holds for it."""

    name: str = ""
    commit: str = ""  # the fork point
    tip: str = ""  # the branch's latest commit when it was last fetched

    @classmethod
    def of(cls, base: "Base | str") -> "Base":
        return base if isinstance(base, Base) else cls(branch_name(base))

    def apply_to(self, git: Git) -> Git:
        """Returns `git` with this base in the variables that scripts/fork_point.sh reads."""
        env = {
            "FOUNDRY_BASE": self.name and branch_name(self.name),
            "FOUNDRY_BASE_COMMIT": self.commit and object_id(self.commit),
            "FOUNDRY_BASE_TIP": self.tip and object_id(self.tip),
        }
        return replace(git, env={**git.env, **env})


UNKNOWN_BASE = Base()


def fork_point(git: Git) -> str:
    """The commit that Changes compares with, or "" if the task began in an empty repository."""
    found = git.script(PRINT_FORK_POINT)
    return object_id(found) if found else ""


def claims_later_base(shell: Shell, base: Base) -> bool:
    """Whether the sandbox's own refs show a later fork point than the stored commits do."""
    git = Git(shell, "read the base")
    return fork_point(base.apply_to(git)) != fork_point(Base(base.name, base.commit).apply_to(git))
