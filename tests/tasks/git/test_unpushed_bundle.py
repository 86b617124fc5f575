import subprocess
import tarfile

from tests.support.repositories import (
    ENVIRONMENT,
    LFS_ATTRIBUTES,
    fresh_clone,
    git,
    make_repository,
    needs_lfs,
    push_commit,
)


def restore(archive, origin):
    """Do what the archive's note says, in a fresh clone."""
    subprocess.run(["tar", "-x", "-f", "-"], input=archive, cwd=origin.parent, check=True)
    clone, script = fresh_clone(origin), origin.with_name("unpushed") / "restore.sh"
    subprocess.run(["bash", script], cwd=clone, env=ENVIRONMENT, check=True)
    return clone


@needs_lfs
def test_everything_unpushed_is_restored_into_a_fresh_clone(start, origin):
    push_commit(origin, {".gitattributes": LFS_ATTRIBUTES})
    work = start(origin)
    work.agent("echo pushed >pushed; touch ignored.log")
    work.push()
    assert work.rescue() is None
    git(origin, "branch", "-D", "task")
    git(origin, "gc", "--prune=now")
    work.agent(
        """
        git switch -qc side; echo side >app.py; git commit -qam Side; git switch -q task
        for text in older newer; do echo $text >README.md; git stash -q; done
        echo mine >app.py; git commit -qam Mine; git merge side || true
        printf content >new.bin
        git init -q inner; echo inner >inner/file
        """
    )

    clone = restore(work.rescue(), origin)

    assert (clone / "pushed").read_text() == "pushed\n"
    assert (clone / "new.bin").read_text() == "content"
    assert (clone / "app.py").read_text().startswith("<<<<<<< HEAD\nmine")
    assert git(clone, "show", "rescued/task/branches/side:app.py") == "side"
    assert git(clone, "show", "rescued/task/stash-1:README.md") == "older"
    with tarfile.open(origin.with_name("unpushed") / "nested.tar") as nested:
        assert nested.extractfile("./inner/file").read() == b"inner\n"


def test_first_files_of_an_empty_repository_are_restored(start, tmp_path):
    origin = make_repository(tmp_path / "empty.git", bare=True)
    work = start(origin)
    assert work.rescue() is None
    work.agent("echo a >a")
    assert (restore(work.rescue(), origin) / "a").read_text() == "a\n"
