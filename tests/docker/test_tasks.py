"""Tasks through a real server, with real agents in real containers."""

import os
import subprocess
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from sandboxes.providers.gateways import FORWARDER_PORT
from sandboxes.scripted_model.script import reply_to
from tests.support.docker_engine import REGISTRY
from tests.support.docker_providers import gateways
from tests.support.docker_site import HOST_GATEWAY, docker_site
from tests.support.kept_exports import run_exports_job
from tests.support.main_job import run_main_job
from tests.support.repositories import git, http_server
from tests.support.site import said
from tests.support.strict_project import run_strict_job
from tests.support.visitor import Visitor
from tests.support.waiting import until

MEMORY_MB = 1024
HOG = "tail /dev/zero"
CANARY = "canary-7f3a9c1e5b"


@pytest.fixture(scope="module")
def shared_site(tmp_path_factory, engine, sandbox_image, docker_settings):
    folder = tmp_path_factory.mktemp("site")
    settings = docker_settings | {"FOUNDRY_SANDBOX_MEMORY_MB": MEMORY_MB}
    settings |= {"FOUNDRY_ANTHROPIC_API_KEY": CANARY, "FOUNDRY_OPENAI_API_KEY": CANARY}
    with docker_site(folder, [engine], **settings) as site:
        yield site


def notices(events):
    return " ".join(event["text"] for event in events if event["kind"] == "notice")


def places_with(text, container):
    """Where the text is: in Docker's record, a process, or a file that the image does not have."""
    places = {"inspect"} if text in str(container.attrs) else set()
    first = psutil.Process(container.attrs["State"]["Pid"])
    for process in [first, *first.children(recursive=True)]:
        with suppress(OSError):
            own = (Path(f"/proc/{process.pid}/{name}") for name in ("environ", "cmdline"))
            if any(text.encode() in file.read_bytes() for file in own):
                places.add("process")
    folders = [mount["Source"] for mount in container.attrs["Mounts"]]
    folders += [
        container.attrs["GraphDriver"]["Data"]["UpperDir"],
        f"/proc/{first.pid}/root/dev/shm",
    ]
    found = subprocess.run(["grep", "-rlF", "-D", "skip", text, *folders], capture_output=True)
    return places | {Path(name).name for name in found.stdout.decode().splitlines()}


def test_each_agents_commands_get_kept_exports_and_the_apps_own_key(site):
    run_exports_job(site)


@pytest.mark.parametrize("agent", ["claude", "codex", "opencode"])
def test_main_job_runs_with_no_key_in_the_sandbox(site, engine, agent):
    earlier = len(site.model.requests()) if site.model.log.exists() else 0
    run_main_job(site, agent)
    container, (gateway,) = site.container_of(site.tasks[-1]), gateways(engine, site.installation)
    assert container.exec_run("cat /sandbox/workspace/hello.txt").output == b"hi\n"

    assert {request["key"] for request in site.model.requests()[earlier:]} == {CANARY}
    assert places_with(CANARY, container) == places_with(CANARY, gateway) == set()
    # The search does see files, and the agent, which still runs and has the gateway's URL.
    assert "hello.txt" in places_with("hi", container)
    assert "process" in places_with(f"http://127.0.0.1:{FORWARDER_PORT}/", container)


def test_turn_goes_on_when_the_gateway_is_killed_and_every_call_is_counted_once(site, engine):
    task = site.task("[[run until test -e /tmp/resume; do sleep 0.1; done]] [[say Went on.]]")
    task.event("tool_call")
    (gateway,) = gateways(engine, site.installation)
    gateway.kill()
    site.container_of(task).exec_run("touch /tmp/resume")
    assert said(task.turn()) == "Went on."

    def is_all_counted():
        calls = [request["body"] for request in site.model.requests("/tmp/resume")]
        sent = sum(reply_to(body, {}, "", Counter()).tokens_in for body in calls)
        return site.owner.get(f"/tasks/{task.id}/usage")["input_tokens"] == sent > 0

    until(is_all_counted, "the usage to equal the model's own count")


def test_listed_network_leads_only_to_allowed_hosts_and_changing_it_keeps_the_files(site, tmp_path):
    def choose(**environment):
        site.api("PATCH", f"/repos/{repository[1]}/environment", environment, site.owner.token)

    def sh(script):
        task.send(f"[[run ({script}) > /sandbox/scratch/said 2>&1]]")
        task.turn(len(turns) + 2)
        turns.append(script)
        return site.container_of(task).exec_run("cat /sandbox/scratch/said").output.decode()

    def contacts():
        hosts = site.owner.get(f"/tasks/{task.id}/network")["items"]
        return {(each["port"], each["allowed"]) for each in hosts}

    repository, turns = site.repository(), []
    task = site.task("[[run echo a | sudo tee /opt/installed >~/note]]", repository=repository)
    task.turn()
    with (
        http_server(tmp_path, host=HOST_GATEWAY) as allowed,
        http_server(tmp_path, host=HOST_GATEWAY) as other,
    ):
        choose(network="listed", allowed_hosts=[allowed.url])
        ask = "curl -s -o /dev/null --max-time 10 -w '%{http_code} '"
        apt = f"sudo /usr/lib/apt/apt-helper download-file {other.url}/file /tmp/file"
        # The git server wants a login, so 401 is its own answer.
        assert sh(
            f"cat /opt/installed ~/note; {ask} {allowed.url}; {ask} {other.url};"
            f" {ask} --noproxy '*' {allowed.url}; {apt} 2>&1 | grep -om1 '403  *Foundry';"
            " getent hosts host.docker.internal; ls /sys/class/net | grep eth"
        ).split() == ["a", "a", "401", "403", "000", "403", "Foundry"]
        expected = {(allowed.server_port, True), (other.server_port, False)}
        until(lambda: expected <= contacts(), "the hosts to be listed")
        task.do("push")

        choose(network="open")
        assert sh(f"cat /opt/installed ~/note; sudo {ask} {other.url}").split() == ["a", "a", "401"]


def test_a_strict_server_accepts_every_commit(site):
    run_strict_job(site)


def test_demo_runs_with_its_model_inside_the_container(site):
    demo = Visitor(site.owner).start_demo()
    assert "Both tests pass now." in said(demo.turn())
    demo.send("And now?")
    assert "only follows a script" in said(demo.turn(2))
    assert list(demo.changes()) == ["basket.mjs"]
    demo.do("merge")


def test_private_folder_of_another_user_is_cloned_and_merged_into_and_stays_theirs(site):
    path, repo = site.folder_repository(bare=False)
    for each in [path, *path.rglob("*")]:
        os.chown(each, 1234, 2345)
        each.chmod(each.stat().st_mode & 0o700)
    task = site.task("[[run echo hi > hello.txt; echo more >> README.md]]", repository=(path, repo))
    task.turn()
    task.do("merge")
    assert (path / "hello.txt").read_text() == "hi\n"
    assert {(each.stat().st_uid, each.stat().st_gid) for each in path.rglob("*")} == {(1234, 2345)}


def test_container_removed_in_mid_turn_is_restored_with_files_and_context(site):
    task = site.task("Keep this [[run echo kept > work.txt]]")
    task.turn()
    task.send("[[run sleep 600]]")
    until(lambda: len({event["turn"] for event in task.events("tool_call")}) == 2, "the command")
    site.container_of(task).remove(force=True)
    assert "container is gone" in task.turn(2, "interrupted")[-1]["error"]

    task.send("[[recall]]")
    assert "first: Keep this" in said(task.turn(3))
    task.do("push")
    assert git(task.remote, "show", f"{task.branch}:work.txt") == "kept"


def test_command_killed_for_memory_is_reported_and_the_turn_goes_on(site):
    task = site.task(f"[[run {HOG}]] [[say Still here.]]")
    events = task.turn()
    assert "ran out of memory. Its limit is 1,024 MB." in notices(events)
    assert said(events) == "Still here."
    task.send("[[run true]]")
    assert "memory" not in notices(task.turn(2))


def test_agent_killed_for_memory_is_reported_in_the_turns_error(site):
    # Makes the kernel choose the agent, as it would if the agent were the hog.
    offer = "echo 1000 > /proc/$(pgrep -of 'bin/codex-ac.')/oom_score_adj"
    task = site.task(f"[[run {offer}; {HOG}]]")
    error = task.turn(1, "interrupted")[-1]["error"]
    assert "ran out of memory. Its limit is 1,024 MB." in error
    task.send("[[say Back.]]")
    assert said(task.turn(2)) == "Back."


def test_missing_image_fails_the_turn_with_the_cause(tmp_path, engine, docker_settings):
    image = f"{REGISTRY}/no-such-image:1"
    with docker_site(tmp_path, [engine], **docker_settings, HF_LOCAL_SANDBOX_IMAGE=image) as site:
        error = site.task("Hello").turn(1, "failed")[-1]["error"]
    assert error.startswith(f"The image {image} cannot be pulled. Its registry does not have it")
