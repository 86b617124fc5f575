# Creates a repository that reads the task's objects through an alternates file. Prints "elsewhere"
# instead if the task's .git points outside itself.
#
# Arguments: the new folder, the task's work tree, the object format, the remote's URL, and the
# task's commit (may be empty).

folder=$1 task=$2/.git format=$3 url=$4 commit=$5
if [ -L "$task" ] || [ ! -d "$task" ] || [ -L "$task/lfs" ] ||
    [ -e "$task/objects/info/alternates" ] ||
    [ -n "$(find "$task/objects" "$task/lfs/objects" ! -type f ! -type d 2>/dev/null)" ]
then
    echo elsewhere
    exit
fi
git init --quiet --template= --object-format="$format" "$folder"
# shellcheck disable=SC2164 # Bash runs this with -e.
cd "$folder"
printf '%s\n' "$task/objects" >.git/objects/info/alternates
if [ -f "$task/shallow" ]; then grep -Ex '[0-9a-f]{40,64}' "$task/shallow" >.git/shallow || true; fi
git config remote.origin.url "$url"
[ -z "$commit" ] || git update-ref refs/heads/task "$commit"
