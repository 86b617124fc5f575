"""GitHub is asked again just before each write, since access may have ended there meanwhile."""

import pytest
from django.core.exceptions import PermissionDenied

from githubdata.identity import require_write
from organizations.models import RepositoryAccess
from tasks.core.ownership import take_over
from tasks.models import Operation
from tasks.operations import open_pull, ready
from tasks.operations.actions import overrule
from tasks.operations.github import confirm_access
from tasks.pulls import actions, auto_fix
from tests.tasks.pulls.conftest import ended


@pytest.mark.parametrize(("ask", "draft"), [(actions.merge, False), (ready.mark_ready, True)])
def test_a_write_stops_before_it_is_sent(project, teammate, ask, draft):
    pull = project.adopt(draft=draft)
    asked = ask(project.task, by=teammate)
    project.github.grant(project.web, project.bob, "read")
    assert "does not let Teammate write" in ended(asked, "failed").error
    assert (pull.merged_at, pull.draft) == (None, draft)


def test_no_pull_request_is_opened_as_an_owner_who_may_not_write(
    project, task, work, owner, teammate
):
    work("echo one > fix.txt")
    take_over(task, by=teammate)
    task.refresh_from_db()
    asked = open_pull.open_pull(task, title="Fix it", body="", draft=False, by=owner)
    project.github.grant(project.web, project.bob, "read")
    assert "does not let Teammate write" in ended(asked, "failed").error
    assert not project.web.pulls


def test_a_reader_cannot_have_foundry_write_for_them(project, pull, owner, teammate):
    stopped = project.task.operations.create(
        author=owner, kind=Operation.Kind.MERGE_PULL, result={"next_step": "allow_markers"}
    )
    RepositoryAccess.objects.update(can_write=False)
    for action, subject in ((overrule, stopped), (auto_fix.start_fixing, project.session)):
        with pytest.raises(PermissionDenied, match="You have no write access"):
            action(subject, by=teammate)


def test_githubs_yes_does_not_stand_in_for_membership(project, pull, teammate):
    teammate.memberships.all().delete()
    with pytest.raises(PermissionDenied, match="has no access to acme/web any more"):
        confirm_access(project.task, teammate)
    with pytest.raises(PermissionDenied, match="no longer a member"):
        require_write(teammate, project.repository)
