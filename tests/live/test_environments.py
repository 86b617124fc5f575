"""A repository's environment, as real agents meet it."""

import json

import pytest

from tests.live.steering import disk_of, printed, query, retry
from tests.support.kept_exports import run_exports_job
from tests.support.repositories import push_commit
from tests.support.site import Site, said
from tests.support.waiting import until

PROCESS = "json_extract(agent_state, '$.process')"
SECRET = "w1 w2 w3"  # the scripted model streams it in three pieces


def configure(site, repo, **settings):
    site.api("PATCH", f"/repos/{repo}/environment", settings, site.owner.token)


def steps(events):
    return [each["name"] for each in events if each["kind"] == "step" and each["status"] == "done"]


@pytest.mark.parametrize("agent", ["claude", "codex", "opencode"])
def test_each_agent_gets_variables_and_instructions_and_shows_no_secret(site, model, agent):
    repository = _, repo = site.repository({"CLAUDE.md": f"Rules of {agent}.\n"})
    instructions = f'Say "{agent}" \\ 🚀\nand mind the gap.'
    configure(site, repo, instructions=instructions, default_agent=agent)
    site.owner.post(f"/repos/{repo}/variables", variables={"API_TOKEN": SECRET})
    site.owner.post(f"/repos/{repo}/variables", dotenv="COLOUR=red", secret=False)
    prompt = '[[run echo "$COLOUR $API_TOKEN ${#API_TOKEN}"]] [[stream 5 0.5]]'
    task = site.task(prompt, repository=repository, agent=None)

    events = task.turn()

    assert "red [secret] 8" in printed(events)
    assert said(events) == "w0 [secret] w4 "
    assert SECRET not in str(query(site, "SELECT agent_state FROM tasks_session"))
    assert model.requests(f"Rules of {agent}.")
    assert any(f'Say \\"{agent}\\"' in json.dumps(each) for each in model.requests("mind the gap"))
    assert not task.changes()


def test_each_agents_commands_get_kept_exports_and_the_apps_own_key(site, model):
    run_exports_job(site)
    assert "the-apps-key" not in {each["key"] for each in model.requests()}


def test_setup_can_be_stopped_retried_and_skipped(site):
    repository = _, repo = site.repository()
    configure(site, repo, setup_script="echo Installing; sleep 600")
    task = site.task("[[say Hello.]]", repository=repository)
    until(
        lambda: "Installing" in [each.get("detail") for each in task.events("step")],
        "the log",
        every=0.25,
    )
    site.owner.post(f"/sessions/{task.session}/cancel")
    task.turn(1, "cancelled")

    configure(site, repo, setup_script="echo No luck.; exit 3")
    task.send("[[say Hello.]]")
    events = task.turn(2, "failed")
    assert "exit code 3" in events[-1]["error"]
    assert site.owner.get(f"/tasks/{task.id}/setup") == {"status": "failed", "log": "No luck.\n"}

    site.owner.post(f"/tasks/{task.id}/setup/skip")
    retry(task, events)
    assert said(task.turn(3)) == "Hello."


def test_a_turn_goes_on_in_the_agent_that_was_launched_during_the_clone(site):
    task = site.task("[[say Hello.]]")
    assert said(task.turn()) == "Hello."
    # A process that the runner launches is named after its turn.
    statement = f"SELECT {PROCESS}, json_extract(agent_state, '$.turn.name') FROM tasks_session"
    process, turn = query(site, f"{statement} ORDER BY created_at")[-1]
    assert process != f"codex-{turn}"


def test_an_agent_launched_in_an_outdated_cache_is_launched_again_in_the_new_clone(site):
    repository = remote, repo = site.repository()
    configure(site, repo, setup_script="true")
    site.task("[[say Hello.]]", repository=repository).turn()
    push_commit(remote, {"package.json": "{}"})
    assert said(site.task("[[say Hello.]]", repository=repository).turn()) == "Hello."


def test_a_task_takes_over_the_prepared_sandbox_and_its_agent_unless_that_is_stale(tmp_path, model):
    def prepared(*, typing=False):
        path = f"/repos/{repo}/prepare"
        until(
            lambda: site.owner.post(path, agent="claude", typing=typing)["status"] == "ready",
            "a prepared sandbox",
            seconds=120,
            every=0.25,
        )
        return query(site, f"SELECT sandbox_id, {PROCESS} FROM tasks_preparedsandbox")[0]

    def used_by(task):
        statement = f"SELECT {PROCESS} FROM tasks_session ORDER BY created_at"
        return disk_of(task).name, query(site, statement)[-1][0]

    with Site(tmp_path, model, FOUNDRY_PREPARED_SANDBOXES=1) as site:
        repository = remote, repo = site.repository()
        configure(site, repo, setup_script="echo run >>~/runs")
        ready = prepared(typing=True)
        confirmed = "SELECT result FROM core_job WHERE name = 'tasks.confirm_prepared'"
        until(lambda: query(site, confirmed) == [('"main"',)], "the remote's answer")
        prompt = "[[run cat ~/runs; git branch --show-current]]"
        task = site.task(prompt, repository=repository, agent="claude")
        events = task.turn()
        assert printed(events).split() == ["run", task.branch]
        assert (used_by(task), steps(events)) == (ready, ["sandbox", "clone", "agent"])
        assert model.requests(f"is now named {task.branch}.")
        assert query(site, "SELECT commands FROM tasks_session") != [("[]",)]

        sandbox, _ = prepared()
        push_commit(remote, {"CLAUDE.md": "Pushed while typing.\n"})
        task = site.task("[[say Hello.]]", repository=repository, agent="claude")
        task.turn()
        assert disk_of(task).name == sandbox
        assert model.requests("Pushed while typing.")
        assert "Traceback" not in site.log()
