# Ends the process group of the setup script in the folder $1. That includes its background
# processes, because a task that starts from the setup cache would not have them.
[ -s "$1/group" ] || exit 0
group=$(cat "$1/group")
rm -f "$1/group"
kill -TERM -- "-$group" || exit 0
for _ in 1 2 3 4 5 6 7 8 9 10; do kill -0 -- "-$group" || exit 0; sleep 0.1; done
kill -KILL -- "-$group"
