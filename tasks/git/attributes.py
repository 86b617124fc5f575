"""Where `.gitattributes` says one thing and the stored content another."""

from collections.abc import Sequence

from sandboxes.shell import Shell
from tasks.git.commands import Git, revision_range
from tasks.git.encoding import split_paths
from tasks.git.errors import listed

# A file that was committed before its attribute was set, such as one with CRLF under `text`, looks
# changed to git although nobody touched it. A local rule for that path alone ends this: under
# `text=auto` git converts no file that has CRLF in the index, until it is asked to renormalize.
KEEP_UNTOUCHED = """
rules=$(git rev-parse --git-path info/attributes) own=foundry-as-committed
find_in_index() { git grep --cached -z "$@" || [ $? = 1 ]; }
rule() {
    while IFS= read -rd '' path; do
        [[ $path != *$'\\n'* ]] || continue
        pattern=$(sed 's/[][*?\\\\]/\\\\&/g; s/["\\\\]/\\\\&/g' <<<"$path")
        printf '"/%s" %s %s\\n' "$pattern" "$1" $own >>"$rules.new"
        printf '%s\\0' "$path"
    done
}
mkdir -p "${rules%/*}"
{ grep -vs " $own\\$" "$rules" || true; } >"$rules.new"
cp "$rules.new" "$rules"
find_in_index -lI $'\\r$' -- ':(attr:text)' ':(attr:!text eol=lf)' ':(attr:!text eol=crlf)' |
    rule text=auto >"$rules.paths"
find_in_index -L '^version https://git-lfs' -- ':(attr:filter=lfs)' |
while IFS= read -rd '' path; do
    # An empty file is its own pointer.
    [ "$(git cat-file -s ":0:$path")" = 0 ] || printf '%s\\0' "$path"
done | rule -filter >/dev/null

# Mixed line endings were converted at the checkout, so such a file is written again.
while IFS= read -rd '' path; do
    [[ -f ./$path && ! -L ./$path ]] && ! git cat-file blob ":0:$path" | cmp -s - "./$path" &&
        git cat-file --filters ":0:$path" | cmp -s - "./$path" &&
        git cat-file blob ":0:$path" >"./$path" || true
done <"$rules.paths"
mv -f "$rules.new" "$rules"
# What counts as untouched depends on the index, which the one kept for snapshots lags behind.
rm -f "$rules.paths" "${rules%/info/*}/foundry/index"
"""

# Takes a range of commits, and prints each file that they write under a filter which did not run.
# Git passes over a filter that is not configured, and one that fails unless it is required.
# Content from before a filter was installed comes out of it as it is, but would go in changed.
UNFILTERED = """
range=$(cat)
commits() { git --literal-pathspecs rev-list --ignore-missing --stdin "$@" <<<"$range"; }
is_unfiltered() {
    git config "filter.$name.clean" || git config "filter.$name.process" || return 0
    [[ $name != lfs ]] || return 1
    for commit in $(commits --full-history -- "$path"); do
        blob=$(git rev-parse --quiet --verify "$commit:$path") || continue
        [[ $(git cat-file --filters "$commit:$path" | git hash-object --stdin) == "$blob" ]] ||
            continue
        [[ $(git cat-file blob "$blob" |
            git -c "filter.$name.required=true" hash-object --stdin --path="$path") == "$blob" ]] ||
            return 0
    done
    false
}
commits | git diff-tree --stdin --root --no-commit-id -r -c -z --name-only --diff-filter=d |
    sort -zu | git check-attr -z --stdin filter |
while IFS= read -rd '' path && read -rd '' _ && read -rd '' name; do
    case $name in unspecified | unset | set) continue ;; esac
    if is_unfiltered &>/dev/null </dev/null; then printf '%s\\0' "$path ($name)"; fi
done
"""


def keep_untouched(shell: Shell) -> None:
    """For a work tree that has just been given other commits."""
    git = Git(shell, "read the attributes of the files")
    git.script(KEEP_UNTOUCHED)


def require_filters(git: Git, commit: str, *, without: Sequence[str]) -> None:
    """Stop what a filter such as git-crypt was meant to encrypt from leaving in the clear."""
    if paths := split_paths(git.script(UNFILTERED, stdin=revision_range([commit], without))):
        raise git.failure(
            f"These files are under a git filter that did not run in the sandbox, so they would "
            f"be sent as they are: {listed(paths)}. Install the filter in the repository’s setup "
            "script and have the files added again, or revert them. Where the agent has committed "
            "them, it must rewrite those commits too.",
            next_step="ask_agent",
        )
