# Prints the name of the git operation that is half done, if any. No arguments.

source ./enter_git_dir.sh
if [ -e MERGE_HEAD ]; then printf merge
elif [ -e rebase-apply/applying ]; then printf am
elif [ -d rebase-merge ] || [ -d rebase-apply ]; then printf rebase
elif [ -e REVERT_HEAD ] || { [ -d sequencer ] && grep -qs ^revert sequencer/todo; }; then
    printf revert
elif [ -e CHERRY_PICK_HEAD ] || [ -d sequencer ]; then printf cherry-pick
fi
