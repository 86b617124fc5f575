# Keeps what is installed out of a task's changes, but nothing that has tracked files.
hide() {
  local pattern
  mkdir -p .git/info
  for pattern; do
    [ -n "$(git ls-files -ci -x "$pattern")" ] || printf '%s\n' "$pattern" >>.git/info/exclude
  done
}
