import hashlib
from dataclasses import replace

import pytest

from tasks.git import Conflicted, GitError, checkpoint
from tests.support.repositories import (
    LFS_ATTRIBUTES,
    fresh_clone,
    git,
    make_repository,
    needs_lfs,
    push_commit,
)
from tests.tasks.git.conftest import FILES

DIVERGE = """
echo mine >app.py; git commit -qam Mine
git switch -qc other main; echo theirs >app.py; git commit -qam Theirs; git switch -q task
"""


def files_on(repository, branch="task"):
    return set(git(repository, "ls-tree", "-r", "--name-only", branch).splitlines()) - set(FILES)


def test_push_commits_as_the_owner_and_is_safe_to_repeat(work, origin):
    git(origin, "branch", "foundry", "main")
    work.agent("echo a >a; git add a; git commit -qm 'By the agent'; echo b >b; echo x >x.log")
    checkpoint(work.shell, "turn-1")

    pushed = work.push()
    work.known.clear()

    assert work.push() == pushed
    assert pushed.warnings == []
    assert git(origin, "rev-parse", "task") == pushed.commit
    assert files_on(origin) == {"a", "b"}
    assert git(origin, "log", "--format=%an <%ae> %s", "main..task").splitlines() == [
        "Owner <owner@example.com> Do the task",
        "Owner <owner@example.com> By the agent",
    ]
    assert "refs/foundry" not in git(origin, "for-each-ref")


def test_first_push_to_an_empty_repository_creates_the_branch(start, tmp_path):
    origin = make_repository(tmp_path / "empty.git", bare=True, branch="trunk")
    work = start(origin)
    assert (work.base, work.cloned.base_commit, work.changes()) == ("trunk", "", {})
    with pytest.raises(GitError, match="has not made a file yet"):
        work.push()

    work.agent("echo a >a")
    assert list(work.changes()) == ["a"]
    work.push()

    assert files_on(origin) == {"a"}
    assert list(work.changes()) == ["a"]


def test_existing_branch_with_an_awkward_name_is_continued(start, origin, http):
    theirs = push_commit(origin, {"theirs": "1"}, branch="fix/a#1")
    work = start(http.remote("app.git"), branch="fix/a#1")
    work.agent("echo a >a")
    work.push()

    assert work.cloned.taken == theirs
    assert files_on(origin, "fix/a#1") == {"theirs", "a"}


def test_push_replaces_its_own_commits_but_nobody_elses(work, origin):
    work.agent("echo a >a")
    work.push()
    work.agent("git commit -q --amend -m Reworded")
    assert work.push().commit == git(origin, "rev-parse", "task")

    theirs = push_commit(origin, {"theirs": "1"}, branch="task")
    work.agent("echo b >b; git fetch -q origin 2>/dev/null || true")
    with pytest.raises(GitError, match=r"Someone else has pushed to task\. Sync"):
        work.push()
    assert git(origin, "rev-parse", "task") == theirs


@pytest.mark.parametrize("leave", ["git switch -qc other main", "git switch -q --detach main"])
def test_work_done_away_from_the_branch_is_pushed_too(work, origin, leave):
    work.agent(f"touch a; git add a; git commit -qm A; {leave}; touch b")

    [warning] = work.push().warnings

    assert "That work is now on task" in warning
    assert files_on(origin) == {"a", "b"}
    assert work.agent("git branch --show-current") == "task"


def test_branch_that_the_agent_only_looked_at_is_not_pushed(start, origin):
    push_commit(origin, {"released": "1"}, branch="release")
    work = start(origin)
    work.agent("touch a; git add a; git commit -qm A; git switch -q release")
    work.push()
    assert files_on(origin) == {"a"}


def test_half_done_rebase_is_refused_until_resolved_and_then_completed(work, origin):
    work.agent(DIVERGE + "touch later; git add later; git commit -qm Later; ! git rebase other")
    with pytest.raises(Conflicted, match=r"rebase is half done.* app\.py"):
        work.push()
    work.agent("git add app.py")
    with pytest.raises(Conflicted):
        work.push()
    assert git(origin, "branch", "--list", "task") == ""

    work.agent("echo both >app.py")
    work.push()

    assert git(origin, "show", "task:app.py") == "both"
    assert git(origin, "log", "--format=%s", "main..task").split() == ["Later", "Mine", "Theirs"]


def test_whatever_is_left_out_or_suspect_is_named(work, origin):
    work.agent(
        DIVERGE
        + """
        git merge other || git commit -qam 'With markers'
        git switch -qc side; touch s; git add s; git commit -qm Side; git switch -q task
        echo stashed >README.md; git stash -q
        git init -q unborn; touch unborn/file a
        git clone -q . copy
        touch -t 202001010000 .git/index.lock
        """
    )

    assert work.push().warnings == [
        "Commits on other branches were not pushed: side.",
        "Changes that the agent stashed were not pushed.",
        "Work inside submodules or nested repositories was not pushed: copy, unborn.",
        "These files seem to hold conflict markers: app.py.",
    ]
    assert files_on(origin) == {"a"}


def test_only_the_remotes_hooks_run_and_the_tasks_settings_are_not_used(start, origin, http):
    work = start(http.remote("app.git"))
    decoy = make_repository(origin.with_name("decoy.git"), bare=True)
    work.agent(
        f"""
        touch a
        for hook in pre-commit pre-push reference-transaction; do
            printf '#!/bin/sh\\nexit 1' >.git/hooks/$hook; chmod +x .git/hooks/$hook
        done
        git config remote.origin.url {http.url}/decoy.git
        git config url.{http.url}/decoy.git.insteadOf {http.url}/app.git
        git config commit.gpgSign true
        """
    )
    work.push()
    assert (files_on(origin), git(decoy, "for-each-ref")) == ({"a"}, "")

    hook = origin / "hooks" / "pre-receive"
    hook.write_text("#!/bin/sh\necho 'Frozen for the release' >&2; exit 1")
    hook.chmod(0o755)
    work.agent("touch b")
    work.remote = replace(work.remote, kind="path", url=str(origin))
    with pytest.raises(GitError, match=r"own rules refused.*Frozen for the release"):
        work.push()


@pytest.mark.parametrize(
    "redirect",
    [
        "mkdir .git/more; echo ../more >.git/objects/info/alternates",
        "mv .git/objects/pack .git/pack; ln -s ../pack .git/objects/pack",
        "mv .git .moved; ln -s .moved .git; echo .moved >>.git/info/exclude",
    ],
)
def test_objects_are_not_borrowed_from_anywhere_else(work, origin, redirect):
    work.agent(f"touch a; {redirect}")
    with pytest.raises(GitError, match="points outside itself"):
        work.push()
    assert git(origin, "branch", "--list", "task") == ""


def test_push_works_with_a_renewed_token(start, origin, http):
    work = start(http.remote("app.git"))
    work.agent("touch a")
    http.token = "renewed"
    with pytest.raises(GitError, match="token is current") as refusal:
        work.push()
    assert work.remote.credential not in str(refusal.value)

    work.remote = http.remote("app.git")
    work.push()
    assert files_on(origin) == {"a"}


@needs_lfs
@pytest.mark.parametrize("over_http", [True, False])
def test_new_lfs_file_is_whole_in_a_fresh_clone(start, origin, http, over_http):
    push_commit(origin, {".gitattributes": LFS_ATTRIBUTES, "old.bin": "old content"})
    work = start(http.remote("app.git") if over_http else origin)
    assert (work.agent("cat old.bin"), work.cloned.warnings) == ("old content", [])

    work.agent("printf 'new content' >new.bin")
    assert work.push().warnings == []

    assert git(origin, "show", "task:new.bin").startswith("version https://git-lfs")
    assert (fresh_clone(origin, "task") / "new.bin").read_text() == "new content"


@needs_lfs
def test_lfs_object_that_is_not_what_its_id_says_is_never_sent(start, origin):
    push_commit(origin, {".gitattributes": LFS_ATTRIBUTES})
    work = start(origin)
    oid = hashlib.sha256(b"content").hexdigest()
    stored = f".git/lfs/objects/{oid[:2]}/{oid[2:4]}/{oid}"
    work.agent(f"printf content >a.bin; touch -t 202001010000 a.bin; git add a.bin; rm {stored}")

    work.agent(f"printf altered >{stored}")
    with pytest.raises(GitError, match="does not match"):
        work.push()
    work.agent(f"ln -sf $PWD/a.bin {stored}")
    with pytest.raises(GitError, match="points outside itself"):
        work.push()
    work.agent(f"rm {stored}")
    assert "only their pointers were pushed" in work.push().warnings[0]
    assert not list(origin.rglob(oid))


def test_forged_history_does_not_pass_for_having_taken_commits_in(work, origin):
    theirs = push_commit(origin, {"theirs": "1"}, branch="task")
    work.sync()
    work.known.clear()
    work.agent(
        f"""
        git reset -q --hard main; git commit -q --allow-empty -m One; real=$(git rev-parse HEAD)
        git commit -q --allow-empty -m Two; git commit -q --allow-empty -m Three
        fake=$(git commit-tree -p {theirs} -m One HEAD^{{tree}})
        cd .git/objects; mv -f ${{fake:0:2}}/${{fake:2}} ${{real:0:2}}/${{real:2}}
        """
    )
    with pytest.raises(GitError, match="hash mismatch"):
        work.push()
    assert git(origin, "rev-parse", "task") == theirs


def test_a_sparse_checkout_hides_no_new_file_and_deletes_none(work):
    work.agent("mkdir a b; touch a/old b/old; git add -A; git commit -qm Folders")
    assert set(work.changes()) == {"a/old", "b/old"}
    work.agent("git sparse-checkout set a; mkdir -p b; echo new >b/new")
    assert set(work.changes()) == {"a/old", "b/old", "b/new"}

    pushed = work.push()

    assert work.agent(f"git ls-tree -r --name-only {pushed.commit} b").split() == ["b/new", "b/old"]


def test_edits_are_seen_again_once_a_sparse_checkout_has_ended(work):
    work.agent("git sparse-checkout set --no-cone /README.md")
    assert set(work.changes()) == set()
    work.agent("git sparse-checkout disable; rm app.py")
    assert set(work.changes()) == {"app.py"}
