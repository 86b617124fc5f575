"""Two nodes, each an engine in a network namespace of its own, reached over TLS."""

import subprocess
from contextlib import contextmanager

import pytest

from sandboxes.actions import (
    cause_of_loss,
    create_sandbox,
    destroy_sandbox,
    has_disk,
    save_template,
    start_sandbox,
)
from sandboxes.daemon import shell_of
from sandboxes.installation import installation_id
from sandboxes.reconciling import reconcile
from sandboxes.shell import SandboxError
from tests.support.docker_engine import ADDRESSES
from tests.support.docker_images import stand_in
from tests.support.docker_providers import gateways, over_tls, traces
from tests.support.docker_site import docker_site
from tests.support.repositories import git
from tests.support.site import said
from tests.support.visitor import Visitor
from tests.support.waiting import until


@contextmanager
def second_node_lost(swarm):
    def set_cable(state):
        with swarm.engines[1].network():
            subprocess.run(["ip", "link", "set", "cable", state], check=True)

    set_cable("down")
    try:
        until(lambda: swarm.state_of(1) == "down", "the swarm to miss the node")
        yield
    finally:
        set_cable("up")
        until(lambda: swarm.state_of(1) == "ready", "the node to come back", seconds=180)


@contextmanager
def labelled(swarm, number, labels):
    swarm.change(number, Labels=labels)
    try:
        yield
    finally:
        swarm.change(number, Labels={})


def only_on(swarm, number):
    return labelled(swarm, 1 - number, {"foundry.sandboxes": "off"})


def test_tasks_run_on_both_nodes_and_survive_losing_one(swarm, tmp_path, docker_settings):
    settings = docker_settings | over_tls(ADDRESSES[0]) | {"FOUNDRY_SANDBOX_PROVIDER": "swarm"}
    with docker_site(tmp_path, swarm.engines, host=ADDRESSES[0], **settings) as site:
        visitor = Visitor(site.owner)
        assert "Run the demo" not in visitor.get("new_task", site.slug).text
        # Each node then reaches a sandbox through its relay and a door.
        site.api("PATCH", f"/orgs/{site.slug}/network", {"default": "listed"}, site.owner.token)
        tasks = [site.task(f"Task {n} [[run echo {n} > work.txt]]") for n in range(2)]
        for task in tasks:
            task.turn()
        assert [len(site.containers(engine)) for engine in swarm.engines] == [1, 1]
        for engine in swarm.engines:
            (sandbox,), (gateway,) = site.containers(engine), gateways(engine, site.installation)
            assert (sandbox.attrs["HostConfig"]["NetworkMode"], gateway.status) == (
                "none",
                "running",
            )
        for task in tasks:
            assert site.owner.get(f"/tasks/{task.id}/usage")["input_tokens"] > 0

        with second_node_lost(swarm):
            for number, task in enumerate(tasks):
                task.send("[[recall]]")
                assert f"first: Task {number}" in said(task.turn(2))
                task.do("push")
                assert git(task.remote, "show", f"{task.branch}:work.txt") == str(number)
            assert len(site.containers(swarm.engines[0])) == 2
        assert "Traceback" not in site.log()


def test_what_a_lost_node_held_is_cleared_when_it_comes_back(swarm, on_swarm, make_sandbox):
    with only_on(swarm, 1):
        sandbox = make_sandbox()
    with second_node_lost(swarm):
        assert not has_disk(sandbox)
        assert cause_of_loss(sandbox) == "The sandbox's machine is gone."
        destroy_sandbox(sandbox)
        assert on_swarm.inventory() == {}
    assert on_swarm.inventory() == {sandbox.provider_id: True}
    reconcile()
    assert traces(swarm.engines[1], installation_id()) == []


def test_sandbox_from_before_the_swarm_is_not_taken_for_a_stray(on_swarm, settings, make_sandbox):
    settings.FOUNDRY_SANDBOX_PROVIDER = "docker"
    earlier = make_sandbox()
    settings.FOUNDRY_SANDBOX_PROVIDER = "swarm"
    reconcile()
    assert has_disk(earlier)


def test_node_whose_engine_does_not_answer_is_passed_over_but_not_given_up(
    swarm, on_swarm, make_sandbox, tmp_path
):
    with only_on(swarm, 1):
        stranded = make_sandbox()
    with labelled(swarm, 1, {"foundry.engine": f"unix://{tmp_path}/stopped.sock"}):
        with pytest.raises(SandboxError, match="does not answer"):
            has_disk(stranded)
        assert on_swarm.is_equipped("codex", "")
        assert on_swarm.templates() == set()
        assert on_swarm.inventory() == {stranded.provider_id: None}
        for _ in range(2):
            make_sandbox()
    assert has_disk(stranded)


def test_template_follows_a_sandbox_to_another_node(swarm, on_swarm, sandbox_image):
    image = stand_in(swarm.engines[0], "daemon", SANDBOX_IMAGE=sandbox_image)
    with only_on(swarm, 0):
        start_sandbox(source := create_sandbox(image=image))
    shell_of(source).write_file("work", b"kept")
    save_template(source, "warm")
    with only_on(swarm, 1):
        start_sandbox(copy := create_sandbox(template="warm"))
    assert ADDRESSES[1] in copy.address
    assert shell_of(copy).run(["cat", "work"]).stdout == b"kept"
