# Gives the placeholder branch of a prewarmed clone the task's name $1. Prints the names of the
# remote's branches, one a line.

git branch --move -- "$1"
git for-each-ref --format='%(refname:lstrip=3)' refs/remotes/origin
