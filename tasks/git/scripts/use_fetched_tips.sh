# In a courier's repository, points HEAD at the fetched base. Prints the fetched commits of the base
# and of the task's branch, separated by a comma; either may be empty. No arguments.

fetched() { git rev-parse --quiet --verify "refs/fetched/$1^{commit}" || [ $? = 1 ]; }
base=$(fetched base)
branch=$(fetched branch)
# Git LFS reads .lfsconfig from HEAD. It must get the remote's version and not the agent's.
[ -z "$base" ] || git update-ref --no-deref HEAD "$base"
printf %s "$base,$branch"
