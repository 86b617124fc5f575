# Configures Git LFS in a new clone and its submodules. Prints "used" if the repository uses LFS. No
# arguments.
#
# Download errors are skipped because the sandbox has no credential, and a missing object must not
# stop a checkout there.

if git grep --quiet --recurse-submodules filter=lfs -- '*.gitattributes'; then echo used; fi
exec >&2
command -v git-lfs >/dev/null || exit 0
# These are the settings of `git lfs install --local`, which starts a dozen processes to write them.
export LFS_SETTINGS='[lfs]
	repositoryformatversion = 0
	skipDownloadErrors = true
[filter "lfs"]
	clean = git-lfs clean -- %f
	smudge = git-lfs smudge -- %f
	process = git-lfs filter-process
	required = true'
# shellcheck disable=SC2016 # It is expanded in each repository.
set_up='printf "%s\n" "$LFS_SETTINGS" >>"$(git rev-parse --git-path config)"'
eval "$set_up"
[ ! -e .gitmodules ] || git submodule foreach --recursive "$set_up" || true
