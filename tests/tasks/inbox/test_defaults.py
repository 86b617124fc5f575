import pytest

from tasks.turns.sessions import create_session
from tests.support.tasks import fresh

URL = "/account/defaults/"


def test_my_defaults_apply_to_my_new_sessions_only(client, task, owner, teammate):
    client.post(URL, {"agent": "codex", "model-codex": " small\n", "model-claude": "large"})
    mine = create_session(task, by=fresh(owner))
    assert (mine.agent, mine.model) == ("codex", "small")
    assert create_session(task, agent="claude", by=fresh(owner)).model == "large"
    assert create_session(task, agent="claude", by=fresh(teammate)).model == ""


def test_they_are_shown_with_what_the_agent_offers_and_can_be_cleared(client, session, owner):
    session.offered_models = [{"id": "large", "label": "Large"}]
    session.save()
    client.post(URL, {"agent": "codex", "model-codex": "small"})
    page = client.get("/account/").text
    assert '<option value="large">Large</option>' in page
    assert '<option value="codex" selected>' in page
    assert 'name="model-codex" value="small"' in page

    client.post(URL, {"agent": "", "model-codex": ""})
    assert (fresh(owner).default_agent, fresh(owner).default_models) == ("", {})


def test_a_session_becomes_the_default_for_its_agent_alone(client, session, owner):
    client.post(URL, {"agent": "codex", "model-codex": "small", "model-claude": "large"})
    client.post(f"/sessions/{session.pk}/make-default/")
    assert fresh(owner).default_agent == "claude"
    assert fresh(owner).default_models == {"codex": "small"}


@pytest.mark.parametrize(
    ("sent", "cause"),
    [({"agent": "clippy"}, "one of claude"), ({"agent": "codex", "model-codex": "m" * 201}, "200")],
)
def test_bad_defaults_are_refused_whole(client, owner, sent, cause):
    response = client.post(URL, sent)
    assert (response.status_code, fresh(owner).default_agent) == (400, "")
    assert cause in response.text
