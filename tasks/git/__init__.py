"""All of Foundry's git. It runs in sandboxes and couriers, never on the server: see docs/git.md.

Every failure is a `GitError`, except `SandboxLost`, which passes through so that the caller can
restart the sandbox. Every function can be run again after a crash. The shell code is in scripts/.
"""

from tasks.git.aborting import abort
from tasks.git.base_branch import Base, claims_later_base
from tasks.git.checkpoints import checkpoint, write_tree
from tasks.git.cloning import Cloned, clone
from tasks.git.commands import Author
from tasks.git.commit_hooks import Hooks
from tasks.git.committing import set_author
from tasks.git.connection import Probe, probe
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
from tasks.git.errors import Conflicted, ForeignCommits, GitError, NothingToMerge, Refused
from tasks.git.files import TreeEntry, list_files, read_blob
from tasks.git.gitattributes import keep_untouched
from tasks.git.history import list_commits
from tasks.git.merge_check import check_pull
from tasks.git.merged_work import MergedWork, PastMerge
from tasks.git.push_and_merge import Merged, Pushed, merge, push
from tasks.git.remotes import Remote
from tasks.git.rewinding import restore_paths, rewind, update_checkpoint_bases
from tasks.git.syncing import Synced, check_merged_work, sync
from tasks.git.unpushed_bundle import pack_unpushed_work
from tasks.git.update_cached_clone import CachedCloneOutdated, update_clone

__all__ = [
    "PATCH_CUT",
    "Author",
    "Base",
    "CachedCloneOutdated",
    "Changes",
    "Cloned",
    "Conflicted",
    "FileChange",
    "ForeignCommits",
    "GitError",
    "Hooks",
    "Merged",
    "MergedWork",
    "NothingToMerge",
    "PastMerge",
    "Probe",
    "Pushed",
    "Refused",
    "Remote",
    "Rules",
    "Synced",
    "TreeEntry",
    "abort",
    "changes",
    "changes_between",
    "check_merged_work",
    "check_pull",
    "checkpoint",
    "claims_later_base",
    "clone",
    "decode",
    "differing_paths",
    "keep_untouched",
    "list_commits",
    "list_files",
    "merge",
    "pack_unpushed_work",
    "patches",
    "probe",
    "push",
    "read_blob",
    "restore_paths",
    "revert_file",
    "rewind",
    "set_author",
    "sync",
    "update_checkpoint_bases",
    "update_clone",
    "write_tree",
]
