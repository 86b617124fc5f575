"""Changes in a repository of 100,000 files, against `git status` plus `git diff` in its work tree.

A task on a real server has three edited files and a new one, and all are written again before each
timing. The first figure is all that lies between an edit and its lines at the client: the server
looks at the work tree, as it does after a tool call, then the pane is fetched, then the four diffs
at once, as by a browser. The second leaves out the look, like opening a task whose list is stored.
Plain git runs outside the sandbox, with a fresh index. They take turns, and medians are compared.
"""

import html
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from uuid import uuid4

from benchmarks.comparing import medians, milliseconds
from benchmarks.figures import Figure
from benchmarks.model import model_apart
from tests.support.repositories import git, make_repository
from tests.support.site import Site, Task
from tests.support.visitor import Visitor
from tests.support.waiting import until

FILES = 100_000
ROUNDS = 7
IGNORED = "__pycache__/\n*.pyc\n*.log\n.env\n.venv/\nbuild/\ndist/\nnode_modules/\n"


def path_of(number: int) -> str:
    return f"package_{number // 1000}/part_{number // 20 % 50}/module_{number}.py"


def text_of(name: str) -> str:
    return f"# {name}\n" + "".join(f"value_{line} = {line}\n" for line in range(30))


EDITED = [path_of(0), path_of(FILES // 2), path_of(FILES - 1), "new.py"]


def large_repository(folder: Path) -> Path:
    files = {path: text_of(path) for path in map(path_of, range(FILES))}
    stream = "commit refs/heads/main\ncommitter Ada <ada@example.com> 0 +0000\ndata 5\nStart\n"
    stream += "".join(
        f"M 100644 inline {path}\ndata {len(text)}\n{text}\n"
        for path, text in (files | {".gitignore": IGNORED}).items()
    )
    make_repository(folder, bare=True)
    subprocess.run(["git", "fast-import", "--quiet"], cwd=folder, input=stream.encode(), check=True)
    return folder


@dataclass
class Reviewer:
    task: Task
    visitor: Visitor
    work_tree: Path
    mark: str = ""

    def edit(self) -> None:
        self.mark = f"edit_{uuid4().hex}"
        for path in EDITED:
            (self.work_tree / path).write_text(f"{text_of(path)}{self.mark} = 1\n")

    def look(self) -> None:
        assert set(self.task.changes()) == set(EDITED)

    def open_pane(self) -> None:
        pane = self.visitor.get("review_changes", self.task.session).text
        paths = map(html.unescape, re.findall('data-content="([^"]+)"', pane))
        urls = [self.visitor.person.site.url + path for path in paths]
        with ThreadPoolExecutor(len(EDITED)) as pool:
            diffs = list(pool.map(partial(self.visitor.http.get, timeout=60), urls))
        assert sum(self.mark in diff.text for diff in diffs) == len(EDITED)

    def ask_git(self) -> None:
        assert "new.py" in git(self.work_tree, "status")
        assert self.mark in git(self.work_tree, "diff")

    def time_whole(self) -> float:
        self.edit()
        return milliseconds(self.look) + milliseconds(self.open_pane)

    def time_pane(self) -> float:
        return milliseconds(self.open_pane)

    def time_git(self) -> float:
        self.edit()
        return milliseconds(self.ask_git)


def measure() -> Iterator[Figure]:
    with (
        tempfile.TemporaryDirectory() as folder,
        model_apart() as model,
        Site(folder, model) as site,
    ):
        site.command("install_agents", "codex")
        path = large_repository(Path(folder, "large"))
        repository = site.owner.post(f"/orgs/{site.slug}/repos", url=str(path))["id"]
        task = site.task("[[say Hello.]]", repository=(path, repository))
        until(lambda: task.events("turn_end"), "the clone and the first turn", seconds=600)
        task.turn()
        [work_tree] = site.home.glob("sandboxes/*/workspace")
        # Git reads every file that is as young as its index, until it has written a later one.
        time.sleep(1)
        git(work_tree, "status")
        reviewer = Reviewer(task, Visitor(site.owner), work_tree)
        whole, pane, plain = medians(
            ROUNDS, reviewer.time_whole, reviewer.time_pane, reviewer.time_git
        )
        yield Figure("Changes in 100,000 files, from an edit to its diffs", whole, plain, "ms", 1.5)
        yield Figure("Changes in 100,000 files, opening the pane", pane, plain, "ms", 2)
