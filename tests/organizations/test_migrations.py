import pytest
from django.core.management import call_command
from django.utils import timezone

from organizations.models import TaskSummary
from tasks.creation.actions import create_task
from tasks.inbox.selectors import find_tasks
from tasks.models import Task


@pytest.mark.django_db(transaction=True)
def test_released_summaries_learn_whether_their_task_is_archived(task, repository, owner):
    resumed = create_task(repository, "Unarchived since", by=owner)
    Task.objects.filter(pk=task.pk).update(archived_at=timezone.now())
    TaskSummary.objects.update(status="merged", pull_number=1, pull_state="merged")
    try:
        call_command("migrate", "organizations", "0001", verbosity=0)
    finally:
        call_command("migrate", verbosity=0)

    for status, expected in (("archived", task), ("active", resumed)):
        assert find_tasks(owner, task.organization, status=status).get().pk == expected.pk
