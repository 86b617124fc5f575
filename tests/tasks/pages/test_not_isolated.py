import pytest
from django.urls import reverse


@pytest.fixture
def pages(task, session, set_isolation):
    set_isolation(False)
    return [task.organization.get_absolute_url(), session.get_absolute_url()]


def test_the_administrator_is_warned_and_the_mode_defaults_to_ask(client, owner, pages):
    client.force_login(owner)
    new_task, task = (client.get(url).text for url in pages)
    assert "Agents are not isolated on this server" in new_task
    assert '<option value="ask" selected>' in new_task
    assert "Not isolated" in task


def test_a_member_is_told_why_there_is_nothing_to_press(client, teammate, task, pages):
    client.force_login(teammate)
    for url in pages:
        page = client.get(url).text
        assert "only server administrators may run them" in page
        assert "Start task" not in page
        assert reverse("push", args=[task.pk]) not in page
