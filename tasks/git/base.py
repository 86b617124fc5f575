"""Where a task's own work starts. Changes, checkpoints, sync, merge and archives all ask here."""

from dataclasses import dataclass, replace

from sandboxes.scripts import read_script
from sandboxes.shell import Shell
from tasks.git.commands import Git, branch_name, object_id

# The base as last fetched, for when the agent removes or renames the remote.
BASE_REF = "refs/foundry/base"

PRINT_FORK_POINT = read_script(__file__, "print_fork_point")


@dataclass(frozen=True)
class Base:
    """A task's base branch, with the commits that the database holds for it."""

    name: str = ""
    commit: str = ""  # that the task's own work starts from
    tip: str = ""  # of the branch, as last fetched

    @classmethod
    def of(cls, base: "Base | str") -> "Base":
        return base if isinstance(base, Base) else cls(branch_name(base))

    def tell(self, git: Git) -> Git:
        """Git whose scripts can use `FORK_POINT`."""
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
    """Whether the branch has more of the base than is stored, by the sandbox's own refs."""
    git = Git(shell, "read the base")
    return fork_point(base.tell(git)) != fork_point(Base(base.name, base.commit).tell(git))
