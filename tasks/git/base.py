"""Where a task's own work starts. Changes, checkpoints, sync, merge and archives all ask here."""

from dataclasses import dataclass, replace

from sandboxes.shell import Shell
from tasks.git.commands import Git, branch_name, object_id

# The base as last fetched, for when the agent removes or renames the remote.
BASE_REF = "refs/foundry/base"

# Sets $base (the base branch's commit), $head (empty before the first commit) and $old, the fork
# point: a commit, or the empty tree. That is the latest commit of the base branch that HEAD has,
# unless the stored commit is later. It is after a squash, and when the base was rewritten.
# The sandbox's own refs count only for a task that has nothing stored.
FORK_POINT = f"""
commit() {{ git rev-parse --quiet --verify "$1^{{commit}}"; }}
fork_point() {{
    local found
    found=$(git merge-base "$base" "$@" 2>/dev/null) || true
    if [[ $stored && $stored != "$found" ]] && git merge-base --is-ancestor "$stored" "$head" &&
        ! git merge-base --is-ancestor "$stored" "$found"
    then found=$stored
    fi 2>/dev/null
    echo "${{found:-$(git hash-object -w -t tree /dev/null)}}"
}}
head=$(commit HEAD) || true
stored=${{FOUNDRY_BASE_COMMIT:-}}
base=$({{ [[ ${{FOUNDRY_BASE_TIP:-}} ]] && commit "$FOUNDRY_BASE_TIP"; }} ||
    commit "refs/remotes/origin/${{FOUNDRY_BASE:-$(git config foundry.base)}}" ||
    commit {BASE_REF}) || true
old=$(fork_point $head $(commit MERGE_HEAD))
"""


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
    found = git.script(FORK_POINT + 'commit "$old" 2>/dev/null || true')
    return object_id(found) if found else ""


def claims_later_base(shell: Shell, base: Base) -> bool:
    """Whether the branch has more of the base than is stored, by the sandbox's own refs."""
    git = Git(shell, "read the base")
    return fork_point(base.tell(git)) != fork_point(Base(base.name, base.commit).tell(git))
