import pytest

from foundry.core.errors import Conflict
from tasks.core.selectors import task_pull
from tasks.models import CommitRules
from tasks.operations import ready
from tasks.operations.archive import archive_task
from tasks.operations.merge import merge_task
from tasks.operations.push import push_task
from tasks.operations.sync import sync_task
from tasks.pulls import actions, auto_fix
from tasks.turns.messages import send_message
from tests.support.github.routing import Refusal
from tests.support.jobs import drain
from tests.support.repositories import git
from tests.support.tasks import begin, fresh
from tests.tasks.pulls.conftest import api_of, ended, page_of


def test_a_task_that_was_never_cloned_is_readied_and_merged_by_whoever_asks(
    project, owner, teammate
):
    pull, task = project.adopt(draft=True), project.task
    assert "is a draft" in ended(actions.merge(task, by=teammate), "failed").error
    ended(ready.mark_ready(task, by=teammate))

    api = api_of(teammate)
    job = api("POST", f"/tasks/{task.pk}/merge", method="Squash", sha=pull.head_sha[:7]).json()
    drain()

    assert api("GET", f"/jobs/{job['job']}").json()["summary"] == "Merged #1 into main."
    assert pull.merged_by is project.bob
    assert git(project.web.path, "rev-list", "--count", "main") == "2"
    assert api("GET", f"/tasks/{task.pk}").json()["status"] == "merged"
    assert list(owner.notifications.values_list("text", flat=True)) == ["bob merged #1 into main"]


def test_without_a_pull_request_nothing_merges(task, owner):
    answer = api_of(owner)("POST", f"/tasks/{task.pk}/merge")
    assert answer.status_code == 409
    assert "no pull request" in answer.json()["detail"]
    with pytest.raises(Conflict, match="through its pull request"):
        merge_task(task, by=owner)


def test_a_head_that_the_person_has_not_seen_is_not_merged(project, pull, owner):
    seen = pull.head_sha
    project.github.push(project.web, pull.head, {"surprise.txt": "Unseen\n"})

    for sha in (seen, ""):
        operation = actions.merge(project.task, sha=sha, by=owner)
        project.github.push(project.web, pull.head, {"surprise.txt": f"After {sha}\n"})
        assert "commits that you have not seen" in ended(operation, "failed").error

    with pytest.raises(Conflict, match="commits that you have not seen"):
        actions.merge(project.task, sha=seen, by=owner)
    assert not pull.merged_at
    assert task_pull(project.task).head_sha == pull.head_sha


def test_a_named_head_does_not_stretch_to_the_tasks_own_next_push(project, pull, clone, owner):
    clone(project.task)("echo more > more.txt")
    push_task(project.task, by=owner)
    merge = actions.merge(project.task, sha=pull.head_sha, by=owner)
    assert "commits that you have not seen" in ended(merge, "failed").error


def test_branch_rules_narrow_the_methods_and_refuse_in_their_own_words(project, pull, owner):
    task = project.task
    project.github.protect(project.web, "main", reviews=1, methods=["squash"])

    form = page_of(owner).get(f"/tasks/{task.pk}/pull/merge/").text
    assert form.count('name="method"') == 1
    assert 'value="squash"' in form
    refused = ended(actions.merge(task, method="rebase", by=owner), "failed")
    assert refused.error == "main allows squash, but not rebase."
    assert "1 approving review is required" in ended(actions.merge(task, by=owner), "failed").error

    project.github.review(pull, "APPROVED", by=project.bob)
    ended(actions.merge(task, by=owner))
    assert not owner.notifications.filter(kind="pull_merged").exists()


def test_a_conflict_offers_sync(project, pull, owner):
    project.github.push(project.web, "main", {"change.txt": "Other\n"})
    operation = ended(actions.merge(project.task, by=owner), "failed")
    assert operation.result["needs_sync"]
    assert "conflicts with main" in operation.error


def test_a_merge_whose_answer_was_lost_counts(project, pull, owner):
    def merge_and_fail(request):
        project.github.merge(pull, by=project.alice)
        raise Refusal(502)

    project.github.on_request(merge_and_fail, matching="PUT .*/merge")

    ended(actions.merge(project.task, by=owner), ahead=60)

    assert fresh(project.task).status == "merged"


def test_unpushed_work_is_never_left_out(project, pull, clone, owner):
    task = project.task
    clone(task)("echo more > more.txt")
    assert ended(actions.merge(task, by=owner), "failed").result["needs_push"]

    push_task(task, by=owner)
    ended(actions.merge(task, by=owner))

    assert git(project.web.path, "show", "main:more.txt") == "more"
    assert not task.sandboxes.filter(active=True).exists()
    assert not fresh(task).rescued_work


def test_a_clone_that_changed_nothing_needs_no_push(project, pull, clone, owner):
    clone(project.task)
    ended(actions.merge(project.task, by=owner))
    assert pull.merged_at


def test_closing_waits_for_the_turn_keeps_unpushed_work_and_reopening_undoes_it(
    project, pull, clone, owner
):
    task, session = project.task, project.session
    clone(task)("echo precious > unpushed.txt")
    send_message(session, "Go on", by=owner)
    agent = begin(session)

    project.github.close_pull(pull)
    project.catch_up()
    drain()
    assert (fresh(task).status, fresh(agent.turn).stop_requested) == ("working", False)

    agent.says("My last words")
    agent.ends()
    drain()
    assert fresh(task).status == "closed"
    assert not task.sandboxes.filter(active=True).exists()
    assert "My last words" in page_of(owner).get(session.get_absolute_url()).text

    project.github.reopen(pull)
    project.catch_up()
    assert (fresh(task).status, fresh(task).archived_at) == ("idle", None)
    assert "Download it" in page_of(owner).get(f"/sessions/{session.pk}/checks/").text
    assert send_message(session, "Again", by=owner).status == "starting"


def test_reopening_leaves_archived_what_a_person_archived(project, pull, owner):
    ended(archive_task(project.task, by=owner))
    for change in (project.github.close_pull, project.github.reopen):
        change(pull)
        project.catch_up()
    assert fresh(project.task).status == "archived"


def test_a_forks_pull_request_is_read_only(project, owner):
    project.adopt(fork=project.github.fork(project.web, project.stranger), draft=True)
    for ask in (push_task, ready.mark_ready, actions.merge):
        with pytest.raises(Conflict, match="from a fork"):
            ask(project.task, by=owner)
    with pytest.raises(Conflict, match="from a fork"):
        auto_fix.start_fixing(project.session, by=owner)

    page = page_of(owner)
    assert "task-actions" not in page.get(f"/sessions/{project.session.pk}/state/").text
    assert "Fix automatically" not in page.get(f"/sessions/{project.session.pk}/checks/").text


def test_a_pull_request_is_merged_only_as_changes_shows_it(project, pull, clone, owner):
    task, github = project.task, project.github
    run = clone(task)
    github.push(project.web, pull.head, {"unseen.txt": "<<<<<<< ours\n"})
    project.catch_up()

    stopped = ended(actions.merge(task, by=owner), "failed")
    assert ("Changes does not show" in stopped.error, stopped.next_step) == (True, "sync")
    ended(sync_task(task, by=owner))
    assert ended(actions.merge(task, by=owner), "failed").next_step == "allow_markers"
    assert not pull.merged_at

    run("echo resolved >unseen.txt")
    ended(push_task(task, by=owner))
    CommitRules.objects.create(repository=task.repository, sign_off=True)
    merged = ended(actions.merge(task, method="squash", message="Fix it\n\nWell.", by=owner))

    assert git(project.web.path, "log", "-1", "--format=%H %B", "main") == (
        f"{merged.result['commit']} Fix it\n\nWell.\n\nSigned-off-by: Owner <{owner.email}>"
    )
    task = fresh(task)
    assert (task.changeset.files, task.last_merge.commit) == ([], merged.result["commit"])


def test_a_fast_forward_moves_the_base_in_the_persons_name(project, pull, clone, teammate):
    task = project.task
    clone(task)
    project.github.push(project.web, "main", {"theirs.txt": "1"})
    assert (
        "moved on" in ended(actions.merge(task, method="fast-forward", by=teammate), "failed").error
    )
    ended(sync_task(task, method="rebase", by=teammate))
    ended(push_task(task, by=teammate))

    ended(actions.merge(task, method="fast-forward", by=teammate))

    assert git(project.web.path, "rev-parse", "main") == pull.head_sha
    assert (pull.merged_by, fresh(task).status) == (project.bob, "merged")


def test_a_squash_with_a_reviewers_commit_is_recognized_after_its_branch_is_gone(
    project, pull, clone
):
    task, github = project.task, project.github
    clone(task)
    github.push(project.web, pull.head, {"change.txt": "As suggested\n"})
    merged = github.merge(pull, by=project.bob, method="squash")
    git(project.web.path, "branch", "--delete", "--force", pull.head)
    project.catch_up()
    drain()

    task = fresh(task)
    assert (task.changeset.files, task.last_merge.commit, task.rescued_work.name) == (
        [],
        merged,
        "",
    )
