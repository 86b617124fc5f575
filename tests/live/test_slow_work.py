"""Slow work of some tasks keeps no other task waiting."""

import os
import shutil
import threading
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from filelock import FileLock

from sandboxes import tools
from tests.live.test_environments import configure
from tests.support.repositories import GitOverHttp, git, http_server, make_repository
from tests.support.site import Site, said
from tests.support.waiting import until

SLOW_SLOTS = 3


class SendsNoObjects(GitOverHttp):
    def serve_git(self, path, query, body):
        if b"command=fetch" in body:
            self.server.hanging.append(self)
            self.server.closing.wait()
        else:
            super().serve_git(path, query, body)


@pytest.fixture
def remote(tmp_path):
    """A remote that lists the branches of `app`, and then hangs."""
    make_repository(tmp_path / "remotes" / "app", {"README.md": "# App\n"}, bare=True)
    with http_server(tmp_path / "remotes", token="") as server:
        server.RequestHandlerClass = SendsNoObjects
        server.hanging, server.closing = [], threading.Event()
        yield server
        server.closing.set()


@pytest.fixture
def tools_folder(settings):
    """It has Codex. An install of OpenCode waits there, as it does for one that is under way."""
    for name in (present := ("sandbox-agent", "codex")):
        tools.install(name)
    # Hard links need the same file system.
    with TemporaryDirectory(dir=settings.FOUNDRY_TOOLS, prefix=".") as folder:
        for tool in map(tools.folder, present):
            shutil.copytree(tool, Path(folder, tool.name), symlinks=True, copy_function=os.link)
        with FileLock(Path(folder, f".{tools.folder('opencode').name}.lock")):
            yield folder


def is_in_step(task, name):
    assert not (ends := task.events("turn_end")), ends
    return {step["status"] for step in task.events("step") if step["name"] == name} == {"running"}


def test_setups_clones_and_installs_that_hang_delay_no_push_and_no_new_task(
    tmp_path, model, remote, tools_folder
):
    with Site(tmp_path / "site", model, FOUNDRY_TOOLS=tools_folder) as site:
        pushing = site.task("[[run echo new > new.txt]]")
        with_setup = site.repository()
        configure(site, with_setup[1], setup_script="mkfifo ~/never; cat ~/never")
        far = None, site.owner.post(f"/orgs/{site.slug}/repos", url=f"{remote.url}/app")["id"]
        slow = [
            *((site.task("Hi", repository=with_setup), "setup") for _ in range(10)),
            *((site.task("Hi", repository=far), "clone") for _ in range(SLOW_SLOTS)),
            *((site.task("Hi", agent="opencode"), "install") for _ in range(SLOW_SLOTS)),
        ]
        for task, step in slow:
            until(lambda task=task, step=step: is_in_step(task, step), step, every=0.25)
        until(lambda: len(remote.hanging) == SLOW_SLOTS, "the clones to hang")
        pushing.turn()

        pushing.do("push")
        assert said(site.task("[[say Hello.]]").turn()) == "Hello."

        assert git(pushing.remote, "show", f"{pushing.branch}:new.txt") == "new"
        assert all(is_in_step(task, step) for task, step in slow)
