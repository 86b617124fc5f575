import pytest
from django.urls import reverse

from foundry.core.errors import Conflict
from sandboxes.actions import templates
from tasks.core.recipes import recipe_for
from tasks.environment.actions import trust_fork


def test_a_fork_gets_no_script_secret_or_cache_until_it_is_trusted(project, owner, client):
    project.configure(setup_script='echo "$TOKEN" | wc -c >~/installed')
    project.set(COLOUR="red")
    project.set(TOKEN="hunter2-hunter2", secret=True)
    project.start()
    cached = templates()
    fork = project.new_task(fork_ref="refs/pull/1/head", branch="main")
    with pytest.raises(Conflict, match="not been cloned"):
        trust_fork(fork.task, by=owner)

    task = fork.furnish().task
    client.force_login(owner)
    page = reverse("session_state", args=[task.sessions.get().pk])
    assert fork.sh("ls ~") == ""
    assert recipe_for(task).surroundings.environment == {"COLOUR": "red"}
    assert "Trust it" in client.get(page).text

    client.post(reverse("trust_fork", args=[task.pk]))
    assert (fork.furnish().sh("cat ~/installed"), templates()) == ("16", cached)
    assert "TOKEN" in recipe_for(task).surroundings.environment
    assert "Trust it" not in client.get(page).text

    task.known_commits.append("c" * 40)
    assert recipe_for(task).surroundings.environment == {"COLOUR": "red"}
