"""Real agents behind the gateway: keys stay out, tokens are counted, and nothing cuts a turn."""

import json
from contextlib import suppress

import psutil
import pytest
import requests

from sandboxes.agents import AGENTS
from tests.live.steering import HOLD, disk_of, processes_in, release, wait_until_held
from tests.live.teams import CANARY, Team, gateway_of
from tests.sandboxes.model_servers import model_server
from tests.support.site import Site, said
from tests.support.waiting import until

HEADER = "canary-header-0b7d3c19e65a"
SUBAGENT = {"description": "Look", "prompt": "Look around."}
SUBAGENTS = {
    "claude": f"[[tool Agent {json.dumps(SUBAGENT | {'run_in_background': False})}]]",
    "opencode": f"[[tool task {json.dumps(SUBAGENT | {'subagent_type': 'general'})}]]",
    "codex": "",  # It asks for a title on the side.
}


def readable_in(task):
    """The arguments and the environment of each process of the sandbox, and each of its files."""
    disk = disk_of(task)
    for process in processes_in(task.person.site, disk):
        with suppress(psutil.Error):
            yield f"{process.cmdline()} {process.environ()}".encode()
    for path in disk.rglob("*"):
        with suppress(FileNotFoundError):
            if path.is_file() and not path.is_symlink():
                yield path.read_bytes()


def token_in(task):
    """Codex's token, and the URL that it calls."""
    for process in processes_in(task.person.site, disk_of(task)):
        with suppress(psutil.Error, KeyError):
            variables = process.environ()
            provider = json.loads(variables["CODEX_CONFIG"])["model_providers"]["foundry"]
            return variables["FOUNDRY_MODEL_KEY"], provider["base_url"]
    raise AssertionError("No agent is running.")


def status_of_call(token, url):
    with requests.Session() as http, suppress(requests.ConnectionError):
        http.trust_env = False
        headers = {"Authorization": f"Bearer {token}"}
        return http.post(f"{url}/responses", json={"input": "Hi"}, headers=headers).status_code
    return None


def keys_used(provider):
    return [each["headers"]["Authorization"].split()[1] for each in provider.requests]


@pytest.mark.parametrize("agent", AGENTS)
def test_no_key_is_in_the_sandbox_and_every_token_is_counted(team, agent):
    team.save_keys(CANARY, headers={"X-Team": HEADER})
    task = team.task(f"[[cached 1000]] {SUBAGENTS[agent]} {HOLD} [[say Done.]]", agent=agent)
    wait_until_held(task)
    during = b"".join(readable_in(task))
    release(task)
    assert said(task.turn()) == "Done."

    assert set(keys_used(team.provider)) == {CANARY}
    assert team.provider.last["headers"]["X-Team"] == HEADER
    assert b"/anthropic" in during or b"/openai/v1" in during
    # More than the two calls around the tool, or three with the subagent's.
    assert len(team.provider.replies) > 2 + bool(SUBAGENTS[agent])
    team.assert_counts_agree()
    usage = team.usage()
    assert (usage["tokens_partial"], usage["cost"]) == (False, None)

    # This server quotes a key that it refuses.
    team.save_keys(f"wrong-{CANARY}")
    task.send("[[say Again.]]")
    assert "did not accept the API key" in task.turn(2, "failed")[-1]["error"]
    gateway = [
        path.read_bytes() for path in (team.site.home / "gateway").iterdir() if path.is_file()
    ]
    process = gateway_of(team.site)
    said_outside = f"{task.events()} {team.site.log()} {process.cmdline()} {process.environ()}"
    everything = b"".join([during, *readable_in(task), *gateway, said_outside.encode()])
    for secret in (CANARY, HEADER, team.provider.url):
        assert secret.encode() not in everything


def test_a_token_is_good_for_its_own_sandbox_and_dies_with_it(team):
    one, other = team.task("[[say One.]]"), team.task("[[say Other.]]")
    one.turn()
    other.turn()
    (token, url), (_, other_url) = token_in(one), token_in(other)
    assert (status_of_call(token, url), status_of_call(token, other_url)) == (200, 401)
    # The call came after the turn, and still counts for it.
    team.assert_counts_agree()

    one.do("sleep")
    assert status_of_call(token, url) is None
    one.send("[[say Awake.]]")
    one.turn(2)
    assert status_of_call(token, token_in(one)[1]) == 401


def test_a_changed_or_removed_key_takes_effect_at_the_next_call(team):
    task = team.task(f"{HOLD} [[run true]] {HOLD} [[say Never.]]", agent="claude")
    wait_until_held(task)
    team.save_keys("a-newer-key-for-tests")
    release(task)
    until(lambda: keys_used(team.provider).count("a-newer-key-for-tests") >= 2)
    wait_until_held(task)

    team.call("DELETE", f"{team.path}/model-keys/anthropic")
    release(task)

    error = task.turn(1, "failed")[-1]["error"]
    assert error == "There is no key for this provider. Add one under Settings, Model keys."


def test_a_personal_key_serves_only_its_owners_turns(team):
    teammate = team.site.teammate
    team.site.command("token", teammate.email, "--org", team.path.removeprefix("/orgs/"))
    url = f"{team.provider.url}/v1"
    team.call("PUT", "/me/model-keys/openai", key="the-owners-own-key", base_url=url)
    try:
        task = team.task("[[say Mine.]]")
        task.turn()
        assert set(keys_used(team.provider)) == {"the-owners-own-key"}
        assert status_of_call(*token_in(task)) == 424

        task.send("[[say Ours.]]", by=teammate)
        task.turn(2)
        assert team.provider.last["headers"]["Authorization"] == f"Bearer {CANARY}"
    finally:
        team.call("DELETE", "/me/model-keys/openai")


@pytest.mark.parametrize("agent", AGENTS)
def test_a_budget_stops_a_turn_in_its_middle(team, agent):
    # Each of these agents sends more than a thousand tokens with each call.
    team.call("PATCH", f"{team.path}/limits", budget="1", input_price="1000")
    task = team.task("[[run echo one >>ran.txt]] " * 5 + "[[say Never.]]", agent=agent)

    events = task.turn(1, "failed")

    assert events[-1]["error"].startswith("The monthly budget of $1.00 is used")
    assert "Never" not in said(events)
    assert len([each for each in team.provider.requests if each["body"].get("tools")]) <= 2
    task.send("[[say Through.]]")
    assert task.state()["status"] == "held"
    team.call("PATCH", f"{team.path}/limits", budget="1000")
    assert said(task.turn(2)) == "Through."


@pytest.mark.parametrize("agent", AGENTS)
def test_a_killed_gateway_comes_back_and_the_turn_goes_on(team, agent):
    task = team.task(f"{HOLD} [[stream 40 2]] [[say Done.]]", agent=agent)
    wait_until_held(task)
    (first := gateway_of(team.site)).kill()
    release(task)
    task.event("agent_text")
    second = gateway_of(team.site)
    assert second != first

    second.kill()

    events = task.turn()
    assert said(events).endswith("w39 Done.")
    assert events[-1]["usage"]["tokens_partial"]
    # The stream that was cut never gave its last count. Anthropic's gives its input first.
    cut = [reply for reply in team.provider.replies if not reply.whole]
    told = sum(reply.tokens_in for reply in cut) if "messages" in team.provider.last["path"] else 0
    whole = team.provider.tokens[0]
    until(lambda: team.tokens()[0] == whole + told, f"{whole + told} in {team.tokens()}", every=0.2)


def test_a_wrong_base_url_fails_soon_and_says_so(team):
    with model_server() as gone:
        team.provider = gone
    team.save_keys(CANARY)
    error = team.task("[[say Never.]]", agent="claude").turn(1, "failed")[-1]["error"]
    assert error == (
        "The model provider could not be reached: connection refused. "
        "Check its base URL and the network."
    )


def test_a_stream_and_its_count_outlast_the_server(tmp_path, model):
    with Site(tmp_path, model) as site, model_server() as provider:
        team = Team(site, provider)
        task = team.task(f"[[stream 20 2]] [[run true]] {HOLD} [[say Done.]]")
        task.event("agent_text")
        gateway = gateway_of(site)
        site.stop()
        wait_until_held(task)
        # The calls so far are only in the gateway's journal.
        assert gateway.is_running()
        gateway.kill()
        site.start()
        release(task)

        assert said(task.turn()) == "".join(f"w{number} " for number in range(20)) + "Done."
        team.assert_counts_agree()
        assert not team.usage()["tokens_partial"]
