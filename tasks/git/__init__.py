"""All of Foundry's git. It runs in sandboxes and couriers, never on the server: see docs/git.md.

Every failure is a `GitError`, except `SandboxLost`, which passes through so that the caller can
revive the sandbox. Every function can be run again after a crash.
"""

from tasks.git.aborting import abort
from tasks.git.attributes import keep_untouched
from tasks.git.authorship import set_author
from tasks.git.base import Base, claims_later_base
from tasks.git.checkpoints import checkpoint, write_tree
from tasks.git.cloning import Cloned, clone
from tasks.git.commands import Author
from tasks.git.courier_commits import Rules
from tasks.git.diffs import (
    PATCH_CUT,
    Changes,
    FileChange,
    changes,
    changes_between,
    differing_paths,
    patches,
    revert_file,
)
from tasks.git.encoding import decode
from tasks.git.errors import Conflicted, GitError, NothingToMerge, Overtaken, Refused
from tasks.git.files import Entry, list_files, read_blob
from tasks.git.history import list_commits
from tasks.git.hooks import Hooks
from tasks.git.merge_check import check_pull
from tasks.git.merged_work import Landing, PastMerge
from tasks.git.origin import Probe, probe
from tasks.git.pushing import Merged, Pushed, merge, push
from tasks.git.remotes import Remote
from tasks.git.rewinding import note_merged, restore_paths, rewind
from tasks.git.syncing import Synced, look_at_base, sync
from tasks.git.unpushed_bundle import rescue
from tasks.git.update_cached_clone import Outdated, catch_up

__all__ = [
    "PATCH_CUT",
    "Author",
    "Base",
    "Changes",
    "Cloned",
    "Conflicted",
    "Entry",
    "FileChange",
    "GitError",
    "Hooks",
    "Landing",
    "Merged",
    "NothingToMerge",
    "Outdated",
    "Overtaken",
    "PastMerge",
    "Probe",
    "Pushed",
    "Refused",
    "Remote",
    "Rules",
    "Synced",
    "abort",
    "catch_up",
    "changes",
    "changes_between",
    "check_pull",
    "checkpoint",
    "claims_later_base",
    "clone",
    "decode",
    "differing_paths",
    "keep_untouched",
    "list_commits",
    "list_files",
    "look_at_base",
    "merge",
    "note_merged",
    "patches",
    "probe",
    "push",
    "read_blob",
    "rescue",
    "restore_paths",
    "revert_file",
    "rewind",
    "set_author",
    "sync",
    "write_tree",
]
