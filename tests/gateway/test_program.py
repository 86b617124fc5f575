"""The gateway as a process of its own."""

import shutil
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import psutil
import pytest

from tests.gateway.rig import DELTA, Rig, until
from tests.gateway.wires import LAST_CHUNK, PATIENCE, chunk, events, request

ROOT = Path(__file__).parents[2]
# It looks around more often, and cannot import Django.
PROGRAM = """
import sys
sys.modules["django"] = None
from sandboxes.gateway import __main__, service
service.LOOK_SECONDS = 0.02
__main__.main()
"""


class RigOfProcesses(Rig):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.processes = folder, []

    def launch(self, *options):
        argv = [sys.executable, "-c", PROGRAM, self.folder, *options]
        process = subprocess.Popen(argv, cwd=ROOT, env={}, stderr=subprocess.PIPE, text=True)
        self.processes.append(process)
        return process

    def start(self, *options):
        def answers():
            with suppress(OSError):
                return self.dial("control.sock")

        process = self.launch(*options)
        until(answers, "the gateway to start")
        return process


@pytest.fixture
def rig(tmp_path, monkeypatch):
    (folder := tmp_path / "gateway").mkdir()
    monkeypatch.chdir(folder)
    yield (rig := RigOfProcesses(folder))
    rig.hang_up()
    for process in rig.processes:
        with process:
            process.kill()


def test_a_kill_loses_no_record_and_the_next_gateway_asks_for_its_grants(rig):
    process = rig.start()
    rig.configure()
    rig.serve(rig.call())
    rig.stream()
    before = rig.order("/v1/journal", {})
    process.kill()
    process.wait()

    process = rig.start()
    after = rig.order("/v1/journal", {"run": before["run"], "seq": before["records"][-1]["seq"]})
    assert after["records"] == before["records"]
    assert rig.calls() == [(100, 20, True), (100, 0, False)]
    assert rig.tell(grants={"a": rig.grant_for()}) == {"is_new": True}
    rig.configure()
    assert rig.serve(rig.call())[1].status == 200

    rig.ask_for_tunnel("last.test:443").read()
    process.terminate()
    assert (process.wait(PATIENCE), process.stderr.read()) == (0, "")
    assert "last.test" in Path("journal").read_text()


@pytest.mark.skipif(sys.platform != "linux", reason="The memory and the links are Linux's.")
def test_it_is_small_keeps_its_folder_to_itself_and_ends_with_that(rig):
    process = rig.start()
    second = rig.launch()
    rig.configure()
    streams = [rig.stream() for _ in range(100)]
    assert psutil.Process(process.pid).memory_info().rss < 50 * 2**20
    assert "Another gateway is running" in second.communicate(timeout=PATIENCE)[1]
    for client, server in streams:
        server.send(chunk(events(DELTA)), LAST_CHUNK)
        assert client.chunk() == events(DELTA)
    assert rig.calls() == [(100, 20, True)] * 100
    shutil.rmtree(rig.folder)
    assert (process.wait(PATIENCE), process.stderr.read()) == (0, "")


def test_orders_need_the_token_and_the_last_one_is_answered(rig):
    process = rig.start("--token", "secret")

    def retire(token):
        with closing(rig.dial("control.sock")) as wire:
            return wire.send(request("POST", "/v1/retire", {"Authorization": token})).read().status

    assert {retire(each) for each in (None, "Bearer ", "Bearer secre", "Bearer s\xe9")} == {401}
    assert retire("Bearer secret") == 200
    assert process.wait(PATIENCE) == 0
