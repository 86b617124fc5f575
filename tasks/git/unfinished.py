"""A merge, rebase or the like that is half done in the sandbox."""

from tasks.git.commands import ENTER_GIT_DIR, Git

UNFINISHED = f"""
{ENTER_GIT_DIR}
if [ -e MERGE_HEAD ]; then printf merge
elif [ -e rebase-apply/applying ]; then printf am
elif [ -d rebase-merge ] || [ -d rebase-apply ]; then printf rebase
elif [ -e REVERT_HEAD ] || grep -qs ^revert sequencer/todo; then printf revert
elif [ -e CHERRY_PICK_HEAD ] || [ -d sequencer ]; then printf cherry-pick
fi
"""
OPERATIONS = {name.encode(): name for name in ("merge", "am", "rebase", "revert", "cherry-pick")}


def unfinished(git: Git) -> str:
    """The git command that is half done, or ""."""
    return OPERATIONS.get(git.script(UNFINISHED), "")
