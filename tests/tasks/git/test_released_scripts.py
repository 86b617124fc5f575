from tasks.git.commands import Git
from tasks.git.released_scripts import HAS_MARKERS, MERGE_BASE, NEW_MARKERS
from tests.tasks.git.conftest import run


def test_released_parts_joined_as_in_the_release_find_new_markers(shell):
    run(shell, "echo '<<<<<<< ours' >>app.py; echo more >>README.md; git commit -qam Work")
    run(shell, "git update-ref refs/remotes/origin/later HEAD")
    git, script = Git(shell, "look"), MERGE_BASE + HAS_MARKERS + NEW_MARKERS
    assert git.script(script, "main") == b"app.py\0"
    assert git.script(script, "later") == b""
