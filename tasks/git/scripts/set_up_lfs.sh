# Configures Git LFS in a new clone and its submodules. Prints "used" if the repository uses LFS. No
# arguments.
#
# Download errors are skipped because the sandbox has no credential, and a missing object must not
# stop a checkout there.

if git grep --quiet --recurse-submodules filter=lfs -- '*.gitattributes'; then echo used; fi
exec >&2
command -v git-lfs >/dev/null || exit 0
set_up='git lfs install --local --skip-repo && git config lfs.skipDownloadErrors true'
eval "$set_up"
[ ! -e .gitmodules ] || git submodule foreach --recursive "$set_up" || true
