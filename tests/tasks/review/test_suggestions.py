import pytest
from django.core.cache import cache
from django.urls import reverse

from foundry.core.models import Job
from sandboxes.actions import stop_sandbox
from tasks.workspace.wake import wake_on_disk


@pytest.fixture
def suggested(client, owner, session):
    client.force_login(owner)
    cache.clear()
    url = reverse("suggestions", args=[session.pk])
    return lambda typed: [
        each.text or each.description
        for each in client.get(url, {"q": typed}).context["suggestions"]
    ]


def test_before_the_clone_a_note_says_why_there_are_none(suggested):
    assert suggested("@a") == ["Files are suggested once the repository is cloned."]
    assert suggested("/") == ["The agent has named no commands yet."]


def test_a_sleeping_sandbox_is_woken_for_its_paths(tree, sandbox, suggested):
    tree.base("touch app.py apex.py")
    tree.edit("rm apex.py; touch 'a new api.py'")
    stop_sandbox(sandbox)
    note = "The sandbox is starting… Its files will show here."
    assert suggested("@") == suggested("@ap") == ['@"a new api.py"', note]
    assert Job.objects.filter(name="tasks.wake").count() == 1

    wake_on_disk(tree.task)
    assert suggested("@./ap") == ["@app.py", '@"a new api.py"']
    assert suggested("@zebra") == ["No file has that in its name."]
