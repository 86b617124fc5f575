import pytest
from django.core.exceptions import ValidationError

from auditlog.models import AuditEntry
from organizations.models import TaskSummary
from tasks.creation.actions import rename_task
from tests.support.tasks import fresh, play


def test_the_title_changes_everywhere_and_the_branch_does_not(task, teammate, owner):
    rename_task(task, "  Fix\nlogout\x00 ", by=teammate)
    renamed = fresh(task)
    assert (renamed.title, renamed.branch, renamed.owner) == ("Fix logout�", task.branch, owner)
    assert TaskSummary.objects.get(pk=task.pk).title == "Fix logout�"


def test_each_rename_logs_the_title_that_it_replaced(task, owner):
    rename_task(task, "Second", by=owner)
    rename_task(task, "Third", by=owner)
    entry = AuditEntry.objects.filter(action="task.renamed").latest("id")
    assert entry.details == {"old": "Second", "new": "Third"}


def test_renaming_a_stale_copy_does_not_bring_its_status_back(task, session, owner):
    play(session, outcome="failed", error="No luck.")
    rename_task(task, "Second", by=owner)
    assert (fresh(task).status, fresh(task).error) == ("failed", "No luck.")


@pytest.mark.parametrize("title", ["", " \n", "x" * 201])
def test_a_blank_or_overlong_title_is_refused(task, owner, title):
    with pytest.raises(ValidationError, match="between 1 and 200"):
        rename_task(task, title, by=owner)
    assert fresh(task).title == task.title
