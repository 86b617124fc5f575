"""A check on a real server: from the command line, and across the death of its worker."""

from contextlib import suppress

import psutil

from tests.support.command_line import CommandLine
from tests.support.waiting import until

HOLD = "echo started >>~/starts; echo held; until [ -e ~/go ]; do sleep 0.05; done; cat ~/starts"


def test_a_check_outlives_its_worker_and_holds_up_no_turn(site, tmp_path):
    path, repo = site.repository()
    foundry = CommandLine(tmp_path, site.url, site.owner.token)

    def configure(**settings):
        site.api("PATCH", f"/repos/{repo}/environment", settings, site.owner.token)

    def run():
        return site.owner.get(f"/tasks/{task.id}/check")["run"] or {}

    configure(check_command=HOLD, check_after_turns=True)
    task = site.task("[[write a.txt one]]", repository=(path, repo))
    until(lambda: run().get("log"), "the check's output", every=0.2)
    for worker in site.role("worker").children():
        with suppress(psutil.NoSuchProcess):
            worker.kill()
    task.send("[[run touch ~/go]]")
    task.turn(2)
    assert foundry("check", task.id, "--last") == "held\nstarted\n"

    configure(check_command="exit 3")
    assert "have changed since" in foundry.failure("check", task.id, "--last")
    task.do("sleep")
    assert "exit code 3" in foundry.run("check", task.id).stderr
