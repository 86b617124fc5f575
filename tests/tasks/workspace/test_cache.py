from datetime import timedelta

import pytest
from django.db.models import F

from foundry.core.secrets import seal
from sandboxes.actions import delete_template, templates
from sandboxes.models import Sandbox
from tasks.core.recipes import recipe_of
from tasks.models import SetupCache
from tasks.workspace import cache
from tests.support.repositories import (
    LFS_ATTRIBUTES,
    fresh_clone,
    git,
    http_server,
    needs_lfs,
    push_commit,
)
from tests.tasks.environment.conftest import needs_isolation

pytestmark = needs_isolation

COLD, WARM = ["sandbox", "clone", "setup", "cache"], ["sandbox", "clone"]


@pytest.fixture(autouse=True)
def _script(project):
    project.configure(setup_script="echo $RANDOM$RANDOM >~/installed")


def steps(started):
    return [name for name in started.steps if name != "install"]


def test_second_task_only_fetches_and_gets_nothing_of_the_first(project):
    push_commit(project.path, {"old.txt": "old\n"}, branch="release")
    first = project.start()
    first.sh("echo work | tee work.txt >~/notes")
    git(project.path, "branch", "-m", "release", "release/2.x")
    tip = push_commit(project.path, {"new.txt": "new\n"}, branch="release/2.x")
    git(project.path, "tag", "v2", tip)

    second = project.start(base="release/2.x")

    assert (steps(first), steps(second)) == (COLD, WARM)
    assert second.sh("cat ~/installed") == first.sh("cat ~/installed")
    assert second.sh("ls; test ! -e ~/notes").split() == ["README.md", "new.txt", "old.txt"]
    assert second.sh("git status --short --branch") == f"## {second.task.branch}"
    assert second.sh("git describe --tags; git rev-parse origin/release/2.x").split() == ["v2", tip]
    assert second.sh(f"grep -r {first.task.branch} .git || git fsck") == ""


def test_task_with_a_pushed_branch_uses_the_cache_but_never_feeds_it(project):
    tip = push_commit(project.path, {"theirs.txt": "work\n"}, branch="fix/a#1")
    assert steps(project.start_from_pull("fix/a#1")) == COLD[:3]
    project.start()
    warm = project.start_from_pull("fix/a#1")
    assert (steps(warm), warm.sh("git rev-parse HEAD")) == (WARM, tip)
    assert (warm.task.base, warm.task.known_commits) == ("main", [tip])


def test_cache_lasts_until_what_it_was_made_with_changes_or_it_ages(project):
    def template():
        return cache.template_for(project.repository, recipe_of(project.repository).fingerprint())

    project.start()
    project.configure(instructions="Be brief.", default_agent="claude")
    assert {template()} == templates()
    project.set(COLOUR="red")
    assert not template()
    project.repository.variables.all().delete()
    assert template()
    SetupCache.objects.update(created_at=F("created_at") - timedelta(hours=73))
    assert (template(), cache.prune(), templates()) == ("", 1, set())


def test_changed_lock_file_sets_up_a_new_clone_and_renews_the_cache(project):
    project.start()
    before = SetupCache.objects.get().template
    push_commit(project.path, {"web/package-lock.json": "{}\n"})
    second = project.start()
    assert steps(second) == COLD
    assert "The cache was made with another web/package-lock.json." in second.lines[0]
    assert SetupCache.objects.get().template not in ("", before)
    assert Sandbox.objects.exclude(status="destroyed").count() == 2


def test_submodule_is_cached_until_it_moves(project):
    def pin(content):
        push_commit(library, {"lib.txt": content})
        clone = fresh_clone(project.path)
        git(clone, "rm", "--quiet", "--ignore-unmatch", "lib")
        git(clone, "submodule", "add", f"{server.url}/lib", "lib")
        git(clone, "commit", "--message", "Pin")
        git(clone, "push")

    library = project.path.with_name("lib")
    git(project.path.parent, "init", "--bare", "--initial-branch=main", library)
    with http_server(project.path.parent, token="") as server:
        pin("one")
        project.start()
        warm = project.start()
        assert (steps(warm), warm.sh("cat lib/lib.txt")) == (WARM, "one")
        pin("two")
        assert project.start().sh("cat lib/lib.txt") == "two"


@needs_lfs
def test_new_lfs_content_arrives_and_the_token_stays_out(project):
    push_commit(project.path, {".gitattributes": LFS_ATTRIBUTES, "a.bin": "first"})
    with http_server(project.path.parent) as server:
        repository = project.repository
        repository.kind, repository.url = "http", f"{server.url}/app.git"
        repository.sealed_credential = seal(server.token)
        repository.save()
        project.start()
        push_commit(project.path, {"b.bin": "second"})
        warm = project.start()
    assert (steps(warm), warm.warnings) == (WARM, [])
    assert warm.sh("cat a.bin b.bin; git status --short") == "firstsecond"
    assert warm.sh(f"grep -rl {server.token} /sandbox/{{workspace,home,inbox}} || true") == ""


@pytest.mark.parametrize("write", ["echo $TOKEN", "printf 'user:%s' $TOKEN | base64"])
def test_disk_with_a_secret_on_it_is_not_cached(project, write):
    project.set(OTHER="never-written", TOKEN="hunter2-hunter2", secret=True)
    project.configure(setup_script=f"{write} >~/.npmrc")
    (warning,) = project.start().warnings
    assert "not cached. The setup script wrote the secret TOKEN to ~/.npmrc." in warning
    assert (templates(), SetupCache.objects.get().template) == (set(), "")


def test_secret_that_is_only_used_does_not_stop_the_cache(project):
    project.set(TOKEN="hunter2-hunter2", secret=True)
    project.configure(setup_script="echo $TOKEN; touch ~/installed")
    assert (project.start().warnings, len(templates())) == ([], 1)


def test_restored_work_is_set_up_and_never_cached(project):
    project.configure(setup_script="cp restored seen")
    started = project.new_task()
    started.furnish(after_clone=lambda: started.sh("echo work >restored"))
    assert (started.sh("cat seen"), templates()) == ("work", set())


def test_lost_template_means_a_cold_start(project):
    project.start()
    delete_template(*templates())
    assert steps(project.start()) == COLD
