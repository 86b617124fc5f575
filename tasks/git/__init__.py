"""All of Foundry's git. It runs in sandboxes and couriers, never on the server: see docs/git.md.

Every failure is a `GitError`, except `SandboxLost`, which passes through so that the caller can
revive the sandbox. Every function can be run again after a crash.
"""

from tasks.git.authorship import set_author
from tasks.git.catching_up import Outdated, catch_up
from tasks.git.cloning import Cloned, clone
from tasks.git.commands import Author
from tasks.git.diffs import (
    PATCH_CUT,
    Changes,
    FileChange,
    changes,
    changes_between,
    patches,
    revert_file,
)
from tasks.git.encoding import decode
from tasks.git.errors import Conflicted, GitError, Overtaken
from tasks.git.files import Entry, list_files, read_blob
from tasks.git.origin import Probe, probe
from tasks.git.pushing import Merged, Pushed, merge, push
from tasks.git.remotes import Remote
from tasks.git.rescuing import rescue
from tasks.git.rewinding import rewind
from tasks.git.snapshots import checkpoint, snapshot
from tasks.git.syncing import Synced, sync

__all__ = [
    "PATCH_CUT",
    "Author",
    "Changes",
    "Cloned",
    "Conflicted",
    "Entry",
    "FileChange",
    "GitError",
    "Merged",
    "Outdated",
    "Overtaken",
    "Probe",
    "Pushed",
    "Remote",
    "Synced",
    "catch_up",
    "changes",
    "changes_between",
    "checkpoint",
    "clone",
    "decode",
    "list_files",
    "merge",
    "patches",
    "probe",
    "push",
    "read_blob",
    "rescue",
    "revert_file",
    "rewind",
    "set_author",
    "snapshot",
    "sync",
]
