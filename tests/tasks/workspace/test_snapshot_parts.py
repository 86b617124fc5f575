"""A save stores what changed, and the chain of saves restores all of it."""

import random
from pathlib import Path

import pytest
from django.core.files.storage import default_storage

from sandboxes.daemon import shell_of
from sandboxes.wrapped import WrappedShell
from tasks.git.checkpoints import checkpoint_trees
from tasks.git.errors import GitError
from tasks.models import Snapshot, SnapshotPart, Task
from tasks.operations.rewind import rewind_to_turn
from tasks.operations.sync import sync_task
from tasks.workspace import snapshots
from tasks.workspace.checkpoints import has_lost_checkpoints
from tests.support.jobs import drain
from tests.support.repositories import LFS_ATTRIBUTES, fresh_clone, git, needs_lfs, push_commit
from tests.tasks.pulls.conftest import page_of

SESSIONS = "~/.claude/projects"
STATE = f"""
git status --porcelain=v2 --branch | grep -v '^# branch.[ua]'
git log --format=%H --branches; git stash list; git fsck --no-dangling 2>&1
for folder in . {SESSIONS}; do (
    cd $folder
    find . -path ./.git -prune -o -type f -exec cksum {{}} + -printf '%p %M\\n' \\
        -o -printf '%p %l\\n'
) | sort; done
"""
STEPS = [
    "echo {n} >>app.py",
    "mkdir -p src; echo {n} >'src/file {k}'",
    "rm -f 'src/file {k}'; rmdir src || true",
    "git add -A -- . ':!inner'",
    "git add -A -- . ':!inner'; git commit -qm {n} --allow-empty",
    "git commit -q --amend -m {n} --allow-empty",
    "echo {n} >>app.py; git stash -q",
    "git branch -f spare{k}",
    "git reflog expire --expire=now HEAD; git gc -q --prune=now",
    "git init -q inner; rm -rf inner/{k}; echo {n} >inner/{k}",
    "git init -q inner; rm -rf inner/{k}; mkdir inner/{k}; ln -s {n} inner/{k}/link",
    "rm -rf inner",
    f"seq {{n}} 40000 >>{SESSIONS}/log",
    f"echo {{n}} | dd of={SESSIONS}/log bs=1 seek={{k}}00000 conv=notrunc",
    f"truncate -s {{k}}31072 {SESSIONS}/log",
    f"echo {{n}} >{SESSIONS}/{{k}}; chmod 75$(({{n}} % 2)) {SESSIONS}/{{k}}",
    f"rm -f {SESSIONS}/{{k}}",
]


@pytest.fixture
def work(start):
    work = start(prestart=False)
    work.finish(f"echo four >>app.py; mkdir -p {SESSIONS}; seq 50000 >{SESSIONS}/log")
    return work


def save(work, script=":"):
    """Run the script and save. Returns the bytes that this stored."""
    before = stored_bytes(work)
    work.run(script)
    snapshots.save_snapshot(work.task, shell_of(work.sandbox), whole=False)
    return stored_bytes(work) - before


def stored_bytes(work):
    folder = Path(default_storage.path(f"archives/{work.task.pk}"))
    return sum(file.stat().st_size for file in folder.iterdir())


def turn(work, script, text="Go on"):
    """Returns the bytes that the turn stored."""
    before = stored_bytes(work)
    work.say(text)
    work.finish(script)
    return stored_bytes(work) - before


def assert_restores(work):
    before = work.run(STATE)
    work.lose_disk()
    work.say()
    assert work.finish(STATE) == before


def noise(size, path):
    return f"head -c {size} /dev/urandom >{path}"


@pytest.mark.parametrize("seed", [1])
def test_a_random_series_of_changes_saves_and_compactions_restores(work, monkeypatch, seed):
    monkeypatch.setattr(snapshots, "MOST_PARTS", 8)
    chance, lengths = random.Random(seed), []
    for saves in (6, 14):
        for _ in range(saves):
            steps = chance.choices(STEPS, k=4)
            values = [{"n": chance.randrange(1000), "k": chance.randint(1, 3)} for _ in steps]
            save(work, "\n".join(map(str.format_map, steps, values)))
        lengths.append(SnapshotPart.objects.count())
        assert_restores(work)
    assert lengths == [6, 5]


def test_a_save_stores_only_what_changed_of_files_sessions_and_inner_repositories(work):
    large = ["large", "inner/large", "inner/locked/large", f"{SESSIONS}/log"]
    work.run("git init -q inner; mkdir inner/locked")
    assert save(work, "; ".join(noise(500_000, path) for path in large)) > 2_000_000

    assert save(work, "git add large; chmod 555 inner/locked; echo a >inner/small") < 5_000
    assert save(work, "git commit -qm Large; echo a >>app.py; rm inner/large") < 5_000
    assert save(work, f"echo more >>{SESSIONS}/log") < 70_000
    assert save(work, f"echo b | dd of={SESSIONS}/log conv=notrunc") < 140_000
    assert save(work, "chmod u+w inner/locked; touch inner/locked/new; chmod u-w inner/locked")

    assert_restores(work)
    assert work.run("stat -c %a inner/locked; chmod u+w inner/locked") == "555"


def test_a_save_with_no_change_takes_two_commands_and_stores_nothing(work, monkeypatch):
    save(work)
    before, commands, run = (
        (stored_bytes(work), Snapshot.objects.get().saved_at),
        [],
        WrappedShell.run,
    )
    monkeypatch.setattr(WrappedShell, "run", lambda *a, **k: commands.append(a) or run(*a, **k))

    snapshots.save_or_enqueue(work.task, shell_of(work.sandbox))

    assert len(commands) == 2
    assert stored_bytes(work) == before[0]
    assert Snapshot.objects.get().saved_at > before[1]


def test_a_large_file_that_came_and_went_leaves_the_snapshot_and_the_page_says_so(
    work, owner, monkeypatch
):
    monkeypatch.setattr(snapshots, "LARGEST_HISTORY", 200_000)
    first = work.turn
    assert turn(work, noise(1_000_000, "large"), "Make it") > 1_000_000
    turn(work, "rm large; echo gone >>app.py", "Delete it")
    deleting = work.turn
    assert turn(work, "echo later >>app.py", "Carry on") < 5_000

    assert Snapshot.objects.get().size < 200_000
    page = page_of(owner).get(work.session.get_absolute_url()).text
    named = page.partition('id="left-out-checkpoints"')[2].partition("</div>")[0]
    assert [text in named for text in ("Make it", "Delete it", "Carry on")] == [True, True, False]
    assert checkpoint_trees(shell_of(work.sandbox)) > {deleting.tree_before}

    assert_restores(work)
    assert (has_lost_checkpoints(deleting), has_lost_checkpoints(first)) == (True, False)
    rewind_to_turn(first, by=owner)
    drain()
    assert work.run("tail -1 app.py") == "four"


def test_many_files_that_are_ignored_later_are_not_saved_again(work, monkeypatch):
    monkeypatch.setattr(snapshots, "LARGEST_QUICK_SNAPSHOT", 50_000)
    assert turn(work, "mkdir many; cd many; seq 2000 | split -l1 -a4") > 50_000
    turn(work, "echo many >>.gitignore")
    work.run("echo later >>app.py")
    before = stored_bytes(work)

    assert snapshots.try_to_save(work.task, shell_of(work.sandbox), quick=True)

    assert 0 < stored_bytes(work) - before < 5_000


def test_history_never_stops_a_save(work, monkeypatch):
    monkeypatch.setattr(snapshots, "LARGEST_SNAPSHOT", 1_000_000)
    monkeypatch.setattr(snapshots, "MOST_CHECKPOINTS", 3)
    oldest = work.turn.tree_before
    turn(work, noise(600_000, "large"))
    assert Snapshot.objects.get().left_out == []
    turn(work, "echo five >>app.py")
    save(work)
    assert Snapshot.objects.get().left_out == [oldest]

    turn(work, noise(600_000, "large"))

    assert work.task.sandboxes.get().save_error == ""
    assert 600_000 < Snapshot.objects.get().size < 1_000_000

    damaged = work.run("git hash-object large")
    turn(work, "rm large")
    work.run(f"rm -f .git/objects/{damaged[:2]}/{damaged[2:]}")
    snapshots.save_snapshot(work.task, shell_of(work.sandbox))
    assert work.turn.tree_before in Snapshot.objects.get().left_out


def test_a_save_makes_up_for_whatever_was_lost_since_the_last(work, settings, monkeypatch):
    notes = f"{shell_of(work.sandbox).scratch}/archive.notes"

    def parts_after(script):
        save(work, script)
        return SnapshotPart.objects.count()

    assert parts_after("echo 1 >one") == 1
    assert parts_after(f"echo 2 >two; rm -r {notes}") == 0
    assert parts_after("echo 3 >three") == 1
    assert parts_after(f"echo 4 >four; truncate -s 0 {notes}/*/home.files") == 0
    assert parts_after("echo 5 >five") == 1
    SnapshotPart.objects.get().file.delete(save=False)
    assert parts_after("echo 6 >six") == 0

    with monkeypatch.context() as crash:
        crash.setattr(snapshots, "_record_part", lambda *args: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            save(work, f"echo 7 >seven; echo 7 >>{SESSIONS}/log")
    assert parts_after("rm six; git gc -q --prune=now") == 1
    assert_restores(work)

    shell = shell_of(work.sandbox)
    work.run("echo 8 >eight")
    settings.SECRET_KEY = "another"
    assert snapshots.try_to_save(work.task, shell)
    assert not SnapshotPart.objects.exists()


def test_the_chain_goes_on_when_the_base_moves_and_starts_again_when_it_is_rewritten(work, origin):
    push_commit(origin, {"theirs.txt": "Theirs\n"})
    assert work.do(sync_task).error == ""
    assert SnapshotPart.objects.exists()

    clone = fresh_clone(origin)
    git(clone, "reset", "--hard", "HEAD~")
    git(clone, "push", "--force")
    Task.objects.update(base_tip=git(origin, "rev-parse", "main"))
    save(work)

    assert not SnapshotPart.objects.exists()
    assert_restores(work)


@needs_lfs
def test_an_lfs_file_is_stored_once_and_counts_as_history(start, origin, monkeypatch):
    push_commit(origin, {".gitattributes": LFS_ATTRIBUTES, "old.bin": "old"})
    work = start(prestart=False)
    work.finish(f"mkdir -p {SESSIONS}")
    assert turn(work, noise(300_000, "new.bin")) > 300_000
    assert turn(work, "echo small >small.bin") < 5_000
    assert_restores(work)

    monkeypatch.setattr(snapshots, "LARGEST_HISTORY", 200_000)
    turn(work, "rm new.bin")
    snapshots.save_snapshot(work.task, shell_of(work.sandbox))
    assert Snapshot.objects.get().size < 10_000


@needs_lfs
@pytest.mark.parametrize("then", [":", "echo new >new.bin; git add -A; git commit -qm New"])
def test_the_lfs_files_of_the_base_are_not_stored_but_downloaded_again(start, origin, then):
    large = random.Random(1).randbytes(200_000).hex()
    push_commit(origin, {".gitattributes": LFS_ATTRIBUTES, "old.bin": large})
    work = start(prestart=False)
    work.finish(f"mkdir -p {SESSIONS}; echo four >>app.py; {then}")

    assert Snapshot.objects.get().size < 10_000
    push_commit(origin, {"old.bin": "Replaced since"})
    assert_restores(work)


def test_an_error_that_passes_costs_no_checkpoint(work, monkeypatch):
    turn(work, "echo five >>app.py")
    save_part, errors = snapshots.snapshot_pack.save_part, [GitError("The sandbox refused.")]

    def fail_once(*args, **options):
        if errors:
            raise errors.pop()
        return save_part(*args, **options)

    monkeypatch.setattr(snapshots.snapshot_pack, "save_part", fail_once)
    snapshots.save_snapshot(work.task, shell_of(work.sandbox))

    assert not errors
    assert Snapshot.objects.get().left_out == []


def test_a_save_that_outlived_its_worker_cannot_write_into_the_next(work, monkeypatch):
    save_part, folders = snapshots.snapshot_pack.save_part, []

    def save_beside_the_last(shell, folder, *args, **options):
        saved = save_part(shell, folder, *args, **options)
        for earlier in folders:
            work.run(f"mkdir -p {earlier}; : >{earlier}/objects.pack")
        folders.append(folder)
        return saved

    monkeypatch.setattr(snapshots.snapshot_pack, "save_part", save_beside_the_last)
    save(work, "echo 1 >one")
    save(work, "echo 2 >two")

    assert SnapshotPart.objects.count() == 2
    assert_restores(work)


def test_a_file_that_came_and_went_during_a_save_is_not_restored(work, monkeypatch):
    lock = f"{SESSIONS}/lock"
    # It appears after the files are listed, and before they are packed.
    late = snapshots.PACK.replace("\npack_files home", f"\ntouch {lock}; pack_files home")
    with monkeypatch.context() as racing:
        racing.setattr(snapshots, "PACK", late)
        snapshots.save_snapshot(work.task, shell_of(work.sandbox))

    save(work, f"rm {lock}")

    assert_restores(work)
