# Prints six sections: the base's subjects, the paths of those commits, the commit template, the
# linter's settings, the files of temporary commits, and the status. Any section may be empty. The
# template and settings come from the base, because the task's own are not yet agreed.
#
# Arguments: the base commit, the boundary that ends each section, the most commits, the most bytes
# of a listing, the most bytes of a file, and the message of a temporary commit.

base=$1 boundary=$2 commits=$3 listing=$4 file=$5 saved=$6
section() { head -c "$1"; printf %s "$boundary"; }
log() {
    git log --no-merges --no-show-signature --no-notes --encoding=UTF-8 -n "$commits" "$@" \
        "$base" --
}
show() { git cat-file blob "$base:$1"; }
top=$(git ls-tree --name-only "$base" -- . .github/ .gitlab/ .config/ docs/)
named() { grep -iE "(^|/)($1)\$" <<<"$top"; }

log -z --format='%an <%ae>%n%s' | section "$listing"
log --format=%x00 --name-only --no-renames | section "$listing"
{
    if own=$(git config --path commit.template) && [ -f "$own" ]; then
        cat -- "$own"
    else
        usual='\.?(git-?message|(git[-_]?)?commit[-_.]?((message|msg)[-_]?)?template)(\.txt|\.md)?'
        name=$(named "$usual" | head -n 1)
        [ -z "$name" ] || show "$name"
    fi
} | section "$file"
{
    named '\.commitlintrc(\.\w+)?|commitlint\.config\.\w+|\.czrc|\.?cz\.(toml|json|yaml)' |
        while IFS= read -r name; do echo "$name" && show "$name"; done
    for name in package.json pyproject.toml .pre-commit-config.yaml; do
        show "$name" | grep -E 'commitlint|commitizen|conventional-pre-commit'
    done
} | section "$file"
{
    git log -z --reverse --no-show-signature --format= --name-status --no-renames \
        --grep="^$saved\$" HEAD --not "$base" --remotes --
} | section "$listing"
git status --porcelain -z --untracked-files=all --no-renames | section "$listing"
