from django.urls import reverse

from tasks.operations.agent_help import ask_to_resolve
from tasks.operations.merge import merge_task
from tests.support.jobs import drain
from tests.support.repositories import git, push_commit
from tests.support.tasks import fresh
from tests.tasks.checks.conftest import HOLD, RELEASE, checked, configure
from tests.tasks.pulls.conftest import page_of


def test_merge_waits_for_a_pass_on_the_files_that_it_delivers(work, origin, owner, once_held):
    task, before = work.task, git(origin, "rev-parse", "main")
    configure(task, HOLD, required=True)
    assert work.do(merge_task).next_step == "run_check"
    assert "Run the check" in page_of(owner).get(work.session.get_absolute_url()).text
    dialog = page_of(owner).get(reverse("merge_branch_form", args=[task.pk])).text
    assert "Merge needs it to pass." in dialog

    def merge_early():
        assert "has not ended yet" in work.do(merge_task).error
        work.run(RELEASE)

    once_held(merge_early)
    assert checked(task).status == "passed"
    # Changes has not seen this edit, and it comes after the request.
    merge = merge_task(task, by=owner)
    work.run("echo unchecked >>app.py")
    drain()
    assert fresh(merge).next_step == "run_check"

    checked(task, "echo Too long; ! grep unchecked app.py")
    refused = work.do(merge_task)
    assert "> Too long" in ask_to_resolve(refused, work.session, by=owner).text
    assert git(origin, "rev-parse", "main") == before

    drain()
    work.finish("sed -i /unchecked/d app.py")
    checked(task)
    assert work.do(merge_task).typed_result.warnings == []
    assert git(origin, "show", "main:app.py").endswith("four")


def test_files_that_a_hook_rewrites_are_not_merged_unchecked(work):
    work.run("printf '#!/bin/sh\necho hook >>app.py; git add app.py' >.git/hooks/pre-commit")
    work.run("chmod +x .git/hooks/pre-commit")
    configure(work.task, "true", required=True)
    checked(work.task)
    assert "hooks changed app.py" in work.do(merge_task, hooks=True).error


def test_a_moved_base_is_merged_into_with_a_warning(work, origin):
    configure(work.task, "true", required=True)
    checked(work.task)
    push_commit(origin, {"other.txt": "Theirs\n"})
    (warning,) = work.do(merge_task).typed_result.warnings
    assert "has not run on the two together" in warning
