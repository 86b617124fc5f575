"""Random sequences on real git, against a model that knows nothing of git.

Each file is a few settings, far enough apart to merge. Some belong to the task, and the rest to
other people. FOUNDRY_TEST_SEEDS=50 tries more sequences than CI does.
"""

import os
import random
import re
import shlex
from collections import Counter

import pytest

from tests.support.repositories import fresh_clone, git, make_repository, push_commit
from tests.tasks.operations.merging.conftest import drop_last_commit

SEEDS = range(int(os.environ.get("FOUNDRY_TEST_SEEDS", "3")))
STEPS = 12
SHARED = {"a.txt": ["own1", "other1", "own2"], "b.txt": ["other2", "own3"]}
OWN = ["own1", "own2", "own3", "own4", "own5"]
METHODS = ["merge", "squash", "rebase", "fast-forward"]


def file_of(setting):
    return next((name for name, held in SHARED.items() if setting in held), f"{setting}.txt")


def text_of(name, values):
    """None for a file of one setting that has no value."""
    if name not in SHARED:
        setting = name.removesuffix(".txt")
        return f"{setting}={values[setting]}\n" if values.get(setting) else None
    gap = "".join(f"# {{0}} {line}\n" for line in range(7))
    return "".join(f"{each}={values.get(each, 0)}\n{gap.format(each)}" for each in SHARED[name])


def values_in(text):
    return {name: int(value) for name, value in re.findall(r"(\w+)=(\d+)", text) if int(value)}


def own(values):
    return {name: value for name, value in values.items() if name in OWN and value}


def changed_lines(patch):
    lines = re.findall(r"^(diff --git .*|[-+](?![-+]{2} ).*)$", patch, re.M)
    return Counter(lines)


class Walk:
    def __init__(self, job, seed):
        self.job, self.random, self.count = job, random.Random(seed), 0
        self.wanted = {}  # the task's settings, as its work tree must have them
        self.known = {}  # the same on the base, as far as Foundry has been able to know
        self.pushed = None  # on the task's branch, if that is fit to be merged on the host
        self.turns = []
        self.droppable = None

    def on_base(self):
        return values_in(git(self.job.origin, "grep", "-h", "=", "main"))

    def in_work_tree(self):
        return values_in(self.job.run("cat *.txt"))

    def new_value(self):
        self.count += 1
        return self.count

    def writing(self, name, values):
        text = text_of(name, values)
        return f"printf %s {shlex.quote(text)} >{name}" if text else f"rm -f {name}"

    def edit(self, then=":"):
        setting = self.random.choice(OWN)
        value = 0 if setting in self.wanted and self.random.random() < 0.3 else self.new_value()
        self.wanted = own(self.wanted | {setting: value})
        write = self.writing(file_of(setting), self.in_work_tree() | {setting: value})
        self.turns.append((self.job.turn(f"{write}; {then}"), self.wanted))

    def commit(self):
        self.edit("git add -A; git commit -q --allow-empty -m 'By the agent'")

    def revert(self):
        if changed := self.job.changes():
            path = self.random.choice(changed)
            self.job.do("revert", path=path)
            undone = {each: self.known.get(each, 0) for each in OWN if file_of(each) == path}
            self.wanted = own(self.wanted | undone)

    def rewind(self):
        if self.turns:
            turn, wanted = self.random.choice(self.turns)
            self.job.post(f"/messages/{turn.pk}/rewind")
            self.wanted = wanted

    def push(self):
        self.job.do("push")
        self.pushed = self.wanted

    def sync(self, method=None):
        self.job.do("sync", method=method or self.random.choice(["merge", "rebase"]))
        assert self.in_work_tree() == self.others() | self.wanted
        self.known = own(self.on_base())

    def others(self):
        return {name: value for name, value in self.on_base().items() if name not in OWN}

    def merge(self):
        job, method = self.job, self.random.choice(METHODS)
        for _ in range(3):
            before, others, base_had = job.tip(), self.others(), own(self.on_base())
            shown = job.api("GET", f"/tasks/{job.task.pk}/diff").text
            done = job.do("merge", None, method=method, tree=job.changeset().new)
            if not done["next_step"]:
                break
            assert job.tip() == before
            self.sync("rebase" if done["next_step"] == "rebase" else None)
        if base_had == self.wanted:
            assert job.tip() == before
            assert "Nothing" in done["error"] + done["summary"]
            self.known = base_had if done["status"] == "done" else self.known
            return
        assert done["summary"] == f"Merged into main as {job.tip()[:7]}.", done
        made = git(job.origin, "diff", "--find-renames", before, "main")
        assert changed_lines(made) == changed_lines(shown)
        assert self.on_base() == others | self.wanted == self.in_work_tree()
        assert (job.changes(), job.get()["status"]) == ([], "merged")
        self.known, self.pushed = self.wanted, None

    def merge_on_host(self):
        if self.known == own(self.on_base()) and self.wanted != self.known:
            self.sync("rebase")
            self.push()
            self.job.merge_on_host(self.random.choice(["merge", "squash", "rebase"]))

    def base_moves(self):
        setting = self.random.choice(["other1", "other2", "other3", "other4"])
        name = file_of(setting)
        text = text_of(name, self.on_base() | {setting: self.new_value()})
        self.droppable = push_commit(self.job.origin, {name: text})

    def base_is_rewritten(self):
        if self.job.tip() != self.droppable:
            self.base_moves()
            self.sync()
        drop_last_commit(self.job.origin)

    def base_is_reworded(self):
        clone = fresh_clone(self.job.origin, "main")
        if self.job.tip() == self.droppable:
            git(clone, "commit", "--amend", "-m", f"Reworded {self.new_value()}")
            git(clone, "push", "--force", "origin", "main")

    def check(self):
        assert own(self.in_work_tree()) == self.wanted
        differing = {file_of(each) for each in OWN if self.wanted.get(each) != self.known.get(each)}
        assert set(self.job.changes()) == differing


WEIGHTS = {
    "edit": 5,
    "commit": 3,
    "revert": 2,
    "rewind": 2,
    "push": 2,
    "sync": 2,
    "merge": 5,
    "merge_on_host": 2,
    "base_moves": 3,
    "base_is_rewritten": 1,
    "base_is_reworded": 1,
}


@pytest.fixture
def origin(tmp_path):
    files = {name: text_of(name, {}) for name in SHARED}
    return make_repository(tmp_path / "app.git", files | {"start.txt": "start=1\n"}, bare=True)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_base_gets_what_was_shown_and_no_step_loses_work(begin, seed):
    walk = Walk(begin(), seed)
    steps = walk.random.choices(list(WEIGHTS), list(WEIGHTS.values()), k=STEPS)
    for step in ["edit", *steps, "merge"]:
        print(step)
        getattr(walk, step)()
        walk.check()
