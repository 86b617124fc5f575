"""Slash commands, and what else moves a real agent's session on behind Foundry's back."""

from uuid import uuid4

import pytest

from sandboxes.acp import Attachment, Prompt, end_agent
from sandboxes.agents import AGENTS
from tests.sandboxes.agents import Session, exists, running_sandbox
from tests.sandboxes.test_conversation import DONE, tool

# The models behind a base URL have no tools for speaking in mid-turn.
TALKATIVE = "gpt-6.2-sol"
ASKS = tool("request_user_input_async", questions=[{"title": "Colour?", "options": ["Red"]}])


@pytest.fixture(scope="module")
def shell(tools):
    with running_sandbox() as shell:
        for folder in (".claude/commands", ".opencode/commands"):
            shell.run(["mkdir", "-p", folder])
            shell.write_file(f"{shell.workspace}/{folder}/plan.md", b"[[say Hi $ARGUMENTS]]\n")
        yield shell


@pytest.fixture
def talk(shell, model):
    sessions = []

    def to(agent):
        sessions.append(Session(shell, agent, model.access))
        return sessions[-1]

    yield to
    for session in sessions:
        end_agent(shell, session.state)


def sleep(session):
    end_agent(session.shell, session.state)


def noted(typed, note, **more):
    return Prompt(f"{typed}\n\n{note}", typed=typed, has_notes=True, **more)


def last_request(model, containing):
    return [each for each in model.requests(containing) if each["body"].get("tools")][-1]["body"]


def test_after_clear_and_sleep_claude_has_the_new_topic_only_and_its_effort(talk, model):
    claude, word = talk("claude"), uuid4().hex
    claude.turn("[[say Topic A]]")
    claude.turn("/effort low")
    cleared = claude.turn("/clear")
    claude.turn("[[say Topic B]]")
    sleep(claude)
    heard = claude.turn(f"{word} [[recall]]")
    assert (heard.text, heard.of("notice")) == ("recall: 2 prompts; first: ((say Topic B))", [])
    assert last_request(model, word)["output_config"]["effort"] == "low"
    assert "context was cleared" in cleared.joined("notice")

    claude.turn("/new")
    sleep(claude)
    heard = claude.turn("[[recall]]")
    assert (heard.text, heard.of("notice")) == ("recall: 1 prompts; first: ((recall))", [])


@pytest.mark.parametrize("agent", AGENTS)
def test_text_goes_as_text_and_a_command_goes_alone(talk, shell, model, agent):
    session = talk(agent)
    for word in ("orders", "reset", "login", "status", "api/v1"):
        assert session.turn(f"/{word} answers 500 [[say Seen {word}]]").text == f"Seen {word}"
    assert "has no command /compcat" in session.turn("/compcat").joined("notice")

    note, recap = uuid4().hex, uuid4().hex
    session.state["owes_recap"] = True
    heard = session.turn(noted("/compact", note, recap=recap))
    assert (heard.of("untold"), heard.end) == ([{}], DONE)
    assert model.requests(note) == model.requests(recap) == []

    file = Attachment(f"{shell.scratch}/{uuid4().hex}.txt", "log.txt", "text/plain")
    shell.write_file(file.path, b"Log")
    comment = f"[[say Addressed.]] {note}"
    heard = session.turn(noted("/compact", comment, recap=recap, files=[file], has_comments=True))
    assert (heard.text.split()[-1], heard.of("untold"), heard.end) == ("Addressed.", [], DONE)
    assert all(part in str(last_request(model, note)) for part in (file.path, recap))
    assert not session.state["owes_recap"]


@pytest.mark.parametrize("agent", ["claude", "opencode"])
def test_a_command_of_the_repository_works_as_the_first_message(talk, agent):
    assert talk(agent).turn(noted("/plan Sam", "A note.")).text == "Hi Sam"


@pytest.mark.parametrize(
    ("agent", "text", "kept"), [("claude", "/model haiku", ["goal"]), ("codex", "/GOAL Pass", [])]
)
def test_a_command_that_cannot_be_followed_is_refused(talk, agent, text, kept):
    session = talk(agent)
    refused = session.turn(text)
    assert "cannot be used here" in refused.end["error"]
    heard = session.turn("[[say Hello.]]")
    offers = [*refused.of("commands"), *heard.of("commands")]
    offered = {command["name"] for each in offers for command in each["items"]}
    assert (heard.text, offered & {"compact", "model", "goal"}) == ("Hello.", {"compact", *kept})


def test_codex_goes_on_planning_after_it_is_refused_an_edit(talk, shell, model):
    name = uuid4().hex
    heard = talk("codex").turn(f"[[write {name} hi]]", mode="plan")
    assert (heard.text, heard.of("no_plan"), heard.end) == ("OK.", [], DONE)
    assert "end with your plan" in str(last_request(model, name))
    assert ([call["status"] for call in heard.calls], exists(shell, name)) == (["failed"], False)


def test_two_codex_messages_in_a_row_stay_apart(talk):
    script = tool("send_message_to_user_async", message="I read the file.") + "[[say ## Found]]"
    assert talk("codex").turn(script, model=TALKATIVE).text == "I read the file.\n\n## Found"


def test_codex_works_on_after_asking_and_takes_the_answer_only_during_its_turn(talk, shell, model):
    codex, name = talk("codex"), uuid4().hex

    async def answer(conversation, question):
        assert question["blocking"] is False
        await conversation.steer(question["request"], "[[say Red it is.]]")

    async def release(conversation, steered):
        shell.run(["touch", name])

    script = f"{ASKS} [[run until [ -e {name} ]; do sleep 0.05; done]]"
    heard = codex.turn(script, model=TALKATIVE, on={"question": answer, "steered": release})
    assert heard.text.endswith("Red it is.")

    # The agent has finished by the time that another runner passes the answer on.
    turn = {"text": f"{ASKS} [[say Bye.]]", "model": TALKATIVE, "turn_id": name}
    (question,) = codex.turn(**turn, leave=lambda heard: heard.of("question")).of("question")
    before_the_end = codex.state
    codex.turn(**turn)
    after_the_end, codex.state = codex.state, before_the_end
    codex.do(lambda conversation: conversation.steer(question["request"], name[::-1]))
    codex.state = after_the_end
    assert codex.turn("[[say Next.]]", model=TALKATIVE).text == "Next."
    assert model.requests(name[::-1]) == []
