import pytest
from django.core.exceptions import ValidationError

from auditlog.models import AuditEntry
from foundry.core.models import Job
from organizations.models import TaskSummary
from tasks.creation.actions import create_task
from tasks.models import Task
from tasks.turns.messages import LONGEST_MESSAGE
from tests.support.tasks import events, fresh, play


def test_a_new_task_can_be_read_at_once_and_leaves_the_slow_part_to_the_queue(task, session, owner):
    assert (task.title, task.status, task.owner) == ("Fix the login page", "starting", owner)
    assert task.branch.startswith("fix-login-page-")
    assert [message["text"] for message in events(session, "user_message")] == [task.title]
    assert TaskSummary.objects.get(pk=task.pk).status == "starting"
    assert list(Job.objects.values_list("name", "key")) == [("tasks.start_turn", task.key)]
    assert not task.sandboxes.exists()


def test_it_is_idle_once_the_agent_has_answered(task, session):
    play(session, ("agent_text", {"text": "Done."}))
    assert fresh(task).status == fresh(session).status == "idle"


def test_pasted_input_gives_the_same_task_as_the_clean_form(repository, owner):
    task = create_task(
        repository,
        "\r\n Fix it\r\nplease \r\n",
        agent=" Codex ",
        mode="PLAN",
        base=" refs/heads/release/2.x\n",
        by=owner,
    )
    session = task.sessions.get()
    assert (task.base, session.agent, session.mode) == ("release/2.x", "codex", "plan")
    assert session.turns.get().text == "Fix it\nplease"


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"description": " \n"}, "Describe the task"),
        ({"description": "x" * (LONGEST_MESSAGE + 1)}, "the limit is 100,000"),
        ({"agent": "clippy"}, "claude, codex, opencode"),
        ({"mode": "yolo"}, "auto, ask, plan"),
        ({"model": "m" * 201}, "200 characters"),
        ({"base": "--force"}, "not a valid branch name"),
    ],
)
def test_bad_input_is_refused_with_its_cause_and_leaves_nothing(repository, owner, given, cause):
    with pytest.raises(ValidationError, match=cause):
        create_task(repository, **{"description": "Fix it"} | given, by=owner)
    for model in (Task, TaskSummary, AuditEntry, Job):
        assert not model.objects.exists()


def test_a_persons_default_agent_and_model_apply_unless_others_are_named(repository, owner):
    owner.default_agent, owner.default_models = "opencode", {"opencode": "local/qwen"}
    usual = create_task(repository, "One", by=owner).sessions.get()
    other = create_task(repository, "Two", agent="codex", by=owner).sessions.get()
    assert (usual.agent, usual.model) == ("opencode", "local/qwen")
    assert (other.agent, other.model) == ("codex", "")


def test_the_default_agent_is_one_that_has_a_key(repository, owner, settings):
    settings.FOUNDRY_OPENAI_API_KEY = "a-key"
    assert create_task(repository, "One", by=owner).sessions.get().agent == "codex"
