"""A failed setup is handed to an agent, whose part the tests play."""

import pytest
from django.core.exceptions import PermissionDenied
from django.urls import reverse

from foundry.core.errors import Conflict
from sandboxes.actions import create_sandbox
from tasks.core.recipes import environment_of, setup_of
from tasks.environment.actions import configure_environment, set_variables
from tasks.environment.mending import (
    Standing,
    accept_proposal,
    ask_to_mend,
    go_on_without_setup,
)
from tasks.models import Setup
from tasks.scheduling.turn_status import end_turn
from tasks.turns.messages import send_message
from tests.support.tasks import play
from users.actions.tokens import create_api_token

SECRET = "hunter2-hunter2"


@pytest.fixture(autouse=True)
def _failed(task, session, owner):
    configure_environment(task.repository, setup_script="cd app\nnpm ci", by=owner)
    set_variables(task.repository, {"TOKEN": SECRET}, secret=True, by=owner)
    link = task.sandboxes.create(sandbox=create_sandbox(), cloned=True)
    log = "noise\n" * 10_000 + f"```\nRefused {SECRET}\n"
    Setup.objects.create(link=link, status=Setup.Status.FAILED, log=log)
    end_turn(session.turns.get().pk, "failed", "The setup script failed.")


def answer(session, text):
    play(session, *(("agent_text", {"text": piece}) for piece in (text[:9], text[9:])))
    return Standing.of(session.task).proposal


def proposing(script):
    return f"Try:\n\n```sh\nls\n```\n\n```bash setup-script\n{script}\n```\n"


def test_the_agent_gets_the_script_and_the_masked_end_of_the_log_once(session, teammate):
    turn = ask_to_mend(session, by=teammate)
    assert ask_to_mend(session, by=teammate) == turn
    assert "cd app\nnpm ci" in turn.text
    assert "```\nRefused [secret]\n````" in turn.text
    assert len(turn.text) < 14_000
    assert not setup_of(session.task).is_due


def test_accepting_saves_the_script_and_sends_the_first_message_again(
    task, session, owner, teammate, client
):
    ask_to_mend(session, by=teammate)
    proposal = answer(session, proposing("cd app\nnpm install <x>"))
    assert environment_of(task.repository).setup_script == "cd app\nnpm ci"
    with pytest.raises(PermissionDenied):
        accept_proposal(task, proposal.id, by=teammate)

    client.force_login(owner)
    page = client.get(session.get_absolute_url()).text
    assert '"removed">-npm ci<' in page
    assert '"added">+npm install &lt;x&gt;<' in page
    client.post(reverse("accept_proposal", args=[task.pk]), {"id": proposal.id})
    assert environment_of(task.repository).setup_script == "cd app\nnpm install <x>"
    assert setup_of(task).status == "pending"
    assert session.turns.get(status="starting").text == "Fix the login page"


def test_the_api_asks_reads_and_accepts(task, session, owner, client):
    def call(method, path, **body):
        return getattr(client, method)(f"/api/v1{path}", body, **options).json()

    token = create_api_token(owner, "test", by=owner)
    options = {"content_type": "application/json", "headers": {"Authorization": f"Bearer {token}"}}
    call("post", f"/sessions/{session.pk}/mend-setup")
    assert "proposal" not in call("get", f"/tasks/{task.pk}/setup")
    answer(session, proposing("cd app\nnpm install"))
    proposal = call("get", f"/tasks/{task.pk}/setup")["proposal"]
    assert proposal["diff"].endswith("-npm ci\n+npm install")
    accepted = call("post", f"/tasks/{task.pk}/setup/proposal/accept", id=proposal["id"])
    assert session.turns.get(pk=accepted["message"]).text == "Fix the login page"


def test_a_later_answer_replaces_the_proposal_and_voids_the_earlier(task, session, owner):
    ask_to_mend(session, by=owner)
    first = answer(session, proposing("npm install"))
    send_message(session, "How do I list files?", by=owner)
    assert answer(session, "```bash\nls\n```") == first
    send_message(session, "Use pnpm", by=owner)
    assert answer(session, proposing("pnpm install")).script == "pnpm install"
    with pytest.raises(Conflict, match="changed meanwhile"):
        accept_proposal(task, first.id, by=owner)


@pytest.mark.parametrize(
    ("script", "reason"),
    [("echo \u202ea", "invisible"), ("login [secret]", "a secret"), ("cd app\nnpm ci", "already")],
)
def test_a_script_that_is_not_what_it_seems_is_refused(task, session, owner, script, reason):
    ask_to_mend(session, by=owner)
    with pytest.raises(Conflict, match=reason):
        accept_proposal(task, answer(session, proposing(script)).id, by=owner)


def test_without_a_proposal_the_first_message_can_still_go_on(task, session, owner):
    ask_to_mend(session, by=owner)
    assert answer(session, "The registry is down.") is None
    go_on_without_setup(task, by=owner)
    assert session.turns.get(status="starting").text == "Fix the login page"
    assert Standing.of(task) == Standing(is_due=False, has_failed=False, mend=None)
    with pytest.raises(Conflict, match="has not failed"):
        ask_to_mend(session, by=owner)


@pytest.mark.parametrize(
    "text",
    [
        "Ask your administrator to run:\n\n```bash\nsudo apt install libpq-dev\n```\n",
        "Here it is:\n```bash setup-script\ncd app\nnpm",
        "Here it is:\n````bash setup-script\ncd app\n```\n",
    ],
)
def test_advice_or_an_unfinished_block_is_no_proposal(session, owner, text):
    ask_to_mend(session, by=owner)
    assert answer(session, text) is None


def test_the_prose_around_a_proposal_is_not_parsed(session, owner, monkeypatch):
    ask_to_mend(session, by=owner)
    answer(session, "[[[[\n\n1.  Use:\n\n    ```bash setup-script\n    make\n\n    ```")
    monkeypatch.setattr("markdown_it.parser_inline.ParserInline.parse", None)
    assert Standing.of(session.task).proposal.script == "make"
