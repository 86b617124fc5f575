# Stores $GIT_AUTHOR_NAME and $GIT_AUTHOR_EMAIL as the repository's user, unless they are stored
# already. No arguments.

source ./clear_stale_locks.sh
user=$(exec git config --local --get-regexp '^user\.(name|email)$') || true
name="user.name $GIT_AUTHOR_NAME" email="user.email $GIT_AUTHOR_EMAIL"
if [[ $user != "$name"$'\n'"$email" && $user != "$email"$'\n'"$name" ]]; then
    git config --local --replace-all user.name "$GIT_AUTHOR_NAME"
    git config --local --replace-all user.email "$GIT_AUTHOR_EMAIL"
fi
