# Reads a revision range on standard input, and fails if a commit does not match its id. Git checks
# only the commits that it is given by name, so the range is expanded first.

git rev-list --ignore-missing --stdin |
    git rev-list --quiet --no-walk --verify-objects --filter=tree:0 --stdin
