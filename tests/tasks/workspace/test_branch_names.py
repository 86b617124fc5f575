"""The first clone checks a new branch's name, whether or not it comes from the cache."""

import pytest

from tasks.git import GitError
from tasks.models import PreparedSandbox, TaskSandbox
from tasks.workspace.prewarm import request_prewarm
from tasks.workspace.sandbox_records import retire_sandbox
from tests.support.jobs import drain
from tests.support.repositories import git, make_repository, push_commit
from tests.tasks.environment.conftest import Started, needs_isolation


@pytest.mark.parametrize("cached", [False, pytest.param(True, marks=needs_isolation)])
def test_a_name_that_the_remote_has_in_use_stops_the_first_clone(cached, project):
    if cached:
        project.configure(setup_script="true")
        project.start()
    push_commit(project.path, {"theirs.txt": "Theirs\n"}, branch="release/2.x")
    for name, cause in [
        ("release/2.x", "has a branch “release/2.x” already"),
        ("release", "beside “release/2.x”"),
        ("release/2.x/fix", "beside “release/2.x”"),
    ]:
        started = project.new_task(branch=name)
        with pytest.raises(GitError, match=cause):
            started.furnish()
        assert ("Connecting to the repository" in started.lines) != cached
        assert not started.task.sandboxes.filter(cloned=True).exists()

    git(project.path, "branch", "--move", "release/2.x", "stable")
    assert started.furnish().sh("git branch --show-current") == "release/2.x/fix"


def test_in_an_empty_repository_the_base_is_in_the_way(project, tmp_path):
    project.repository.url = str(make_repository(tmp_path / "empty.git", branch="trunk", bare=True))
    project.repository.save()
    with pytest.raises(GitError, match="beside “trunk”"):
        project.start(branch="trunk/fix")


def test_a_later_clone_takes_the_tasks_own_branch(project):
    task = project.start(branch="fix").task
    push_commit(project.path, {"pushed.txt": "Pushed\n"}, branch="fix")
    retire_sandbox(task, TaskSandbox.Ending.REBUILT)
    assert Started(task).furnish().sh("cat pushed.txt") == "Pushed"


@needs_isolation
@pytest.mark.parametrize(("first", "second"), [("fix/a/b", "fix"), ("fix", "fix/a/b")])
def test_the_branch_that_the_cache_was_made_on_is_in_nobodys_way(first, second, project):
    project.configure(setup_script="git pack-refs --all")
    project.start(branch=first)
    started = project.start(branch=second)
    assert "setup" not in started.steps
    assert started.sh("git branch --format='%(refname:short)'").split() == [second, "main"]


def test_a_prepared_sandbox_takes_a_name_with_folders(project, settings, model):
    settings.FOUNDRY_OPENAI_API_KEY, settings.FOUNDRY_OPENAI_BASE_URL = "key", f"{model.url}/v1"
    request_prewarm(project.repository, agent="codex", by=project.owner)
    drain()
    prepared = PreparedSandbox.objects.get().sandbox
    started = project.new_task(branch="ai/owner/fix")
    started.furnish(session=started.task.sessions.get())
    assert started.link.sandbox == prepared
    assert started.sh("git branch --show-current") == "ai/owner/fix"
