"""Sandboxes, archives and the setup cache of the release are used, not made again."""

from uuid import UUID

from tests.support.repositories import git
from tests.support.site import said
from tests.upgrade.story.steps import printed
from tests.upgrade.story.team import OPENAI_KEY, SECRET


def sandboxes_of(task):
    return [each["id"] for each in task.person.get(f"/tasks/{task.id}/sandboxes")["items"]]


def test_the_sleeping_task_wakes_with_its_files_and_its_conversation(home):
    task = home.tasks["asleep"]

    task.send("[[run cat pushed.txt unpushed.txt build.log]] [[recall]]")

    events = task.turn(3)
    assert printed(events).split() == ["Pushed", "Unpushed", "Ignored"]
    assert "Remember the heron" in said(events)
    assert len(sandboxes_of(task)) == 1


def test_the_archived_task_comes_back_with_its_work_and_pushes_with_the_stored_token(home):
    task = home.tasks["archived"]

    task.person.post(f"/tasks/{task.id}/unarchive")
    task.do("push")

    assert git(task.remote, "show", f"{task.branch}:rescued.txt") == "Rescued"


def test_a_task_that_was_queued_starts_from_the_released_setup_cache(home):
    assert len(home.setup_runs) == 1
    assert printed(home.tasks["queued"].turn()).split() == home.setup_runs


def test_a_new_task_starts_from_that_cache_with_the_stored_variables_and_key(home):
    prompt = '[[run cat ~/setup-runs; echo "$COLOUR $API_TOKEN ${#API_TOKEN}"]] [[say New.]]'

    events = home.site.task(prompt, repository=home.app).turn()

    assert printed(events).split() == [*home.setup_runs, "red", "[secret]", str(len(SECRET))]
    assert home.model.keys_for("[[say New.]]") == {OPENAI_KEY}


def test_a_new_task_takes_over_the_prepared_sandbox(home):
    (prepared,) = home.released_tables["tasks.PreparedSandbox"]["rows"].values()

    task = home.site.task("[[say Ready.]]", repository=home.library, by=home.site.teammate)

    assert said(task.turn()) == "Ready."
    assert [UUID(each) for each in sandboxes_of(task)] == [UUID(prepared["sandbox_id"])]
