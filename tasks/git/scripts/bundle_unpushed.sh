# Bundles the refs of gather_unpushed.sh into the folder $1, without the history of the base commit
# $2 (may be empty). The bundle depends only on the base, because a pushed branch may be deleted
# after its merge.

git bundle create --quiet "$1/commits.bundle" --glob=refs/foundry/rescue ${2:+"^$2"}
