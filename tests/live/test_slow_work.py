"""Slow work of some tasks keeps no other task waiting."""

import threading

from filelock import FileLock

from sandboxes import tools
from tests.live.test_environments import configure
from tests.support.repositories import GitOverHttp, git, http_server, make_repository
from tests.support.site import Site, said
from tests.support.waiting import until

SLOW_SLOTS = 3


class Hangs(GitOverHttp):
    """Lists its branches, but sends no objects."""

    def serve_git(self, path, query, body):
        if b"command=fetch" in body:
            self.server.hanging.append(self)
            self.server.closing.wait()
        else:
            super().serve_git(path, query, body)


def is_in_step(task, name):
    steps = [each for each in task.events("step") if each["name"] == name]
    return {step["status"] for step in steps} == {"running"}


def test_setups_clones_and_installs_that_hang_delay_no_push_and_no_new_task(tmp_path, model):
    own_tools = tmp_path / "tools"
    own_tools.mkdir()
    for name in ("sandbox-agent", "codex"):
        tools.install(name)
        (own_tools / tools.folder(name).name).symlink_to(tools.folder(name))
    make_repository(tmp_path / "remotes" / "app", {"README.md": "# App\n"}, bare=True)
    with (
        # Whoever wants to install OpenCode waits for this, as for another's install.
        FileLock(own_tools / f".{tools.folder('opencode').name}.lock"),
        http_server(tmp_path / "remotes", token="") as remote,
        Site(tmp_path / "site", model, FOUNDRY_TOOLS=own_tools) as site,
    ):
        remote.RequestHandlerClass, remote.hanging, remote.closing = Hangs, [], threading.Event()
        try:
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
        finally:
            remote.closing.set()
