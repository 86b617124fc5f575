"""The main job in a project with commit hooks, behind a server that enforces its rules."""

from tests.support.repositories import commit, fresh_clone, git

PRE_COMMIT = """#!/bin/sh
untidy=$(git diff --cached --name-only --diff-filter=d | xargs -r grep -l ' $') || exit 0
sed -i 's/ *$//' $untidy
exit 1
"""
PRE_RECEIVE = """#!/bin/sh
while read old new ref; do
    for commit in $(git rev-list "$new" --not --all); do
        git verify-commit $commit 2>/dev/null || { echo "$commit is not signed"; exit 1; }
        git log -1 --format=%B $commit | grep -q '^Signed-off-by: ' || { echo No DCO; exit 1; }
        git log -1 --format=%s $commit | grep -Eq '^(feat|fix|docs|chore)(\\(.+\\))?: [a-z]' ||
            { echo "$commit has a bad subject"; exit 1; }
    done
done
"""
HISTORY = ["feat: greet people", "fix: greet them once", "docs: explain the greeting"]


def run_strict_job(site):
    """Two tasks. One is merged, goes on, and is merged again, while the other moves the base."""
    path, repo = repository = site.repository()
    clone = fresh_clone(path)
    (clone / ".githooks").mkdir()
    (clone / ".githooks/pre-commit").touch(0o755)
    for subject in HISTORY * 2:
        files = {".githooks/pre-commit": PRE_COMMIT, "count": git(clone, "rev-parse", "HEAD")}
        commit(clone, files, subject)
    git(clone, "push")
    (path / "signers").write_text(site.owner.get("/me/signing-key")["allowed_signer"])
    git(path, "config", "gpg.ssh.allowedSignersFile", path / "signers")
    (path / "hooks/pre-receive").write_text(PRE_RECEIVE)
    (path / "hooks/pre-receive").chmod(0o755)

    def start(name, answer):
        task = site.task(f"[[run echo 'one ' >{name}]] [[say {answer}]]", repository=repository)
        task.turn()
        return task

    def merge(task, method):
        before, seen = git(path, "rev-parse", "main"), task.person.get(f"/tasks/{task.id}/changes")
        done = task.do("merge", method=method, hooks=True, tree=seen["tree"])
        assert (done["commit"], done["warnings"]) == (git(path, "rev-parse", "main"), [])
        delivered = git(path, "diff", "--raw", "--no-abbrev", before, "main").split()
        assert delivered[3::6] == [file["blob"] for file in seen["files"]]
        assert (task.changes(), task.state()["status"]) == ({}, "merged")

    first, second = start("a.txt", "Added a first list."), start("b.txt", "Added a second list.")
    assert "is not signed" in first.do("push", "failed", hooks=True)["output"]
    rules = {"sign": True, "sign_off": True, "sync_method": "rebase"}
    site.api("PATCH", f"/repos/{repo}/commit-rules", rules, site.owner.token)
    assert "bad subject" in first.do("push", "failed", message="stuff")["output"]
    merge(first, "squash")

    assert second.do("push", hooks=True)["warnings"] == ["The commit hooks changed b.txt."]
    second.do("sync")
    merge(second, "fast-forward")

    first.send("[[run echo two >a.txt]] [[say Fixed the wrong number in the first list.]]")
    first.turn(2)
    merge(first, "rebase")
    assert git(path, "log", "-3", "--format=%G? %s", "main").splitlines() == [
        "G fix: fix the wrong number in the first list",
        "G feat: add a second list",
        "G feat: add a first list",
    ]
