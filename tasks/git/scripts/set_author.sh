# Stores $GIT_AUTHOR_NAME and $GIT_AUTHOR_EMAIL as the repository's user. No arguments.

source ./clear_stale_locks.sh
git config --local --replace-all user.name "$GIT_AUTHOR_NAME"
git config --local --replace-all user.email "$GIT_AUTHOR_EMAIL"
