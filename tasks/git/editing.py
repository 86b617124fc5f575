"""Reads and replaces one file of the work tree, byte for byte."""

from sandboxes.shell import Shell
from tasks.git.commands import Git, object_id
from tasks.git.encoding import decode_path, join_paths
from tasks.git.files import ENTRY, Entry

# The path comes on standard input, because an argument cannot hold bytes that are not UTF-8.
PATH = "IFS= read -rd '' path\n"

# Prints the path's entry in the tree $1, or else that of the nearest folder or file above it.
NEAREST = f"""
{PATH}
entry() {{ git --literal-pathspecs ls-tree -z "$1" -- "$path"; }}
until [[ $(entry "$1" | wc -c) -gt 0 || $path != */* ]]; do path=${{path%/*}}; done
entry "$1"
"""

# A link anywhere on the way could lead out of the work tree, or into .git.
PLAIN_FILE = f"""
{PATH}
above=$path
until [[ -L ./$above || $above != */* ]]; do above=${{above%/*}}; done
[[ ! -L ./$above && -f ./$path ]] || exit 0
"""

READ = f"""
{PLAIN_FILE}
printf +
head -c "$1" "./$path"
"""

# Takes the old size and the new, and both contents after the path. The file is replaced in one
# step, so a crash leaves it whole.
REPLACE = f"""
{PLAIN_FILE}
temp=$(mktemp -d "$(git rev-parse --absolute-git-dir)/edit.XXXXXX")
trap 'rm -rf "$temp"' EXIT
cat >"$temp/both"
[[ $(wc -c <"$temp/both") -eq $(($1 + $2)) ]]
cp -p "./$path" "$temp/file"
[[ -w $temp/file ]] || {{ chmod u+w "$temp/file"; locked=yes; }}
tail -c "$2" "$temp/both" >"$temp/file"
[[ -z ${{locked-}} ]] || chmod u-w "$temp/file"
id() {{ git hash-object --no-filters --stdin; }}
old=$(if (($1)); then head -c "$1" "$temp/both"; fi | id)
[[ $(id <"./$path") == "$old" ]] || exit 0
mv -f "$temp/file" "./$path"
echo replaced
"""


def nearest_entry(shell: Shell, tree: str, path: str) -> Entry | None:
    """The entry at `path`, or else the one above it at which the tree ends."""
    listing = Git(shell, "find the file").script(NEAREST, object_id(tree), stdin=join_paths([path]))
    found = ENTRY.match(listing)
    return Entry(decode_path(found[3]), found[1].decode(), object_id(found[2])) if found else None


def read_file(shell: Shell, path: str, limit: int) -> bytes | None:
    """As it is on disk, which git's filters make differ from its blob. None unless it is plain."""
    output = Git(shell, "read the file").script(READ, str(limit), stdin=join_paths([path]))
    return output[1:] if output else None


def replace_file(shell: Shell, path: str, *, old: bytes, new: bytes) -> bool:
    """Keeps the file's mode. False, with nothing written, unless it still holds `old`."""
    git, sent = Git(shell, "save the file"), join_paths([path]) + old + new
    return bool(git.script(REPLACE, str(len(old)), str(len(new)), stdin=sent))
