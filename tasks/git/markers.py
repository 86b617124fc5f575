"""Finds the conflict markers that a change adds."""

from tasks.git.commands import Git
from tasks.git.encoding import split_paths

# Counted on both sides, because a file may have had markers all along, as a test's data does.
ADDED = """
marker='^(<{7,}|>{7,})( |\r?$)'
count() { { git cat-file blob "$1" 2>/dev/null || true; } | grep -acE "$marker" || true; }
git diff-tree -r -z --raw --find-renames -G"$marker" "$1" "$2" -- |
while read -rd '' _ _ old new status && IFS= read -rd '' path; do
    [[ $status != R* ]] || IFS= read -rd '' path
    if (($(count "$new") > $(count "$old"))); then printf '%s\\0' "$path"; fi
done
"""


def added_markers(git: Git, old: str, new: str) -> list[str]:
    return split_paths(git.script(ADDED, old or git.tree_of(""), new))
