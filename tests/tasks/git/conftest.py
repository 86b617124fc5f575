from dataclasses import dataclass, field

import pytest

from sandboxes.daemon import shell_of
from tasks import git
from tests.support.repositories import http_server, make_repository, ssh_server

OWNER = git.Author("Owner", "owner@example.com")
FILES = {"app.py": "one\ntwo\nthree\n", "README.md": "An app.\n", ".gitignore": "*.log\n"}
NEW_BASE = "git add -A; git commit -qm Base; git update-ref refs/remotes/origin/main HEAD"


def run(shell, script):
    """Do in the sandbox what an agent might."""
    result = shell.run(["bash", "-ec", script])
    assert result.code == 0, result.stderr
    return result.stdout.decode(errors="replace").strip()


def changed(shell, base="main"):
    return {file.path: file for file in git.changes(shell, base).files}


@dataclass
class Work:
    """A task's sandbox, driven as the jobs drive it."""

    sandbox: object
    remote: git.Remote
    branch: str
    base: str
    known: list = field(default_factory=list)

    def __post_init__(self):
        self.shell, self.steps = shell_of(self.sandbox), []
        self.cloned = git.clone(
            self.sandbox,
            self.remote,
            base=self.base,
            branch=self.branch,
            progress=self.steps.append,
        )
        self.base = self.cloned.base
        git.set_author(self.shell, OWNER)

    def agent(self, script):
        return run(self.shell, script)

    def holding(self, text):
        """The files within the agent's reach that contain `text`."""
        places = f'. "$HOME" {self.shell.inbox} {self.shell.scratch}'
        return self.agent(f"grep -rlF '{text}' {places} || [ $? = 1 ]")

    def options(self):
        return {"branch": self.branch, "base": self.base, "author": OWNER, "known": self.known}

    def changes(self):
        return changed(self.shell, self.base)

    def push(self):
        pushed = git.push(self.sandbox, self.remote, message="Do the task", **self.options())
        self.known.append(pushed.commit)
        return pushed

    def sync(self):
        synced = git.sync(self.sandbox, self.remote, **self.options())
        self.known += filter(None, [synced.taken])
        return synced

    def merge(self, method="merge"):
        return git.merge(
            self.sandbox, self.remote, message="The task", method=method, **self.options()
        )

    def rescue(self):
        with git.pack_unpushed_work(self.sandbox, **self.options()) as stream:
            return stream and b"".join(stream)


@pytest.fixture
def sandbox(shared_sandbox):
    return shared_sandbox


@pytest.fixture
def start(sandbox):
    def start(source, *, base="", branch="task"):
        remote = source if isinstance(source, git.Remote) else git.Remote("path", str(source))
        return Work(sandbox, remote, branch, base)

    return start


@pytest.fixture
def origin(tmp_path):
    return make_repository(tmp_path / "app.git", FILES, bare=True)


@pytest.fixture
def work(start, origin):
    return start(origin)


@pytest.fixture
def shell(sandbox):
    """A work tree with FILES on main, for what needs no remote."""
    shell = shell_of(sandbox)
    for name, text in FILES.items():
        shell.write_file(f"{shell.workspace}/{name}", text.encode())
    run(shell, "git init -qb task; git config user.name Owner; git config user.email o@example.com")
    run(shell, NEW_BASE)
    return shell


@pytest.fixture
def http(tmp_path):
    with http_server(tmp_path) as server:
        yield server


@pytest.fixture
def ssh(tmp_path):
    with ssh_server(tmp_path / "ssh") as server:
        yield server
