"""The commands that show a task's changes and commits, and mark, edit or revert a file."""

import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from posixpath import basename

from foundry.client.base import Base
from foundry.client.editing import DraftFile, decoded, read_text
from foundry.client.errors import Failure, Refused, if_missing
from foundry.client.screen import flat
from foundry.client.server import Json
from foundry.client.transcript import print_diff
from foundry.core.text import storable

MOST_NAMED = 10
KEPT = "Your text is kept in {path}"


class Reviewing(Base):
    def diff(self) -> int:
        task, options, out = self._task(), self.options, self.screens.out
        scope = {"commit": options.commit, "merged": options.merged}
        if scope := {name: value for name, value in scope.items() if value}:
            self._require_newer(task["repo"], "--commit and --merged")
        try:
            if self.screens.as_json:
                out.json(self.server.get(f"/tasks/{task['id']}/changes", **scope))
            elif options.stat:
                self._stat(task, scope)
            else:
                self._patch(task, scope)
        except Refused as refusal:
            if refusal.status != 404 or not options.commit:
                raise
            missing = f"The task has no commit {options.commit}."
            raise Failure(f"{missing} `foundry task commits` lists them.") from None
        return 0

    def commits(self) -> int:
        task, out = self._task(), self.screens.out
        self._require_newer(task["repo"], "listing commits")
        commits = list(self.server.items(f"/tasks/{task['id']}/commits"))
        if self.screens.as_json:
            out.json(commits)
        elif not commits:
            self.screens.note("No commits. `foundry task push` makes one of the changes.")
        elif out.is_terminal:
            out.table(["Commit", "State", "Author", "Subject"], [_row(each) for each in commits])
        else:
            for each in commits:
                cells = (each["sha"], _state(each), each["author"], each["at"], each["subject"])
                out.line("\t".join(map(flat, cells)))
        return 0

    def viewed(self) -> int:
        task, path = self._task(), self._path()
        self._require_newer(task["repo"], "marking files as viewed")
        mark = {"path": path, "viewed": not self.options.undo}
        self.server.send("PUT", f"/tasks/{task['id']}/viewed", json=mark)
        self.screens.result(mark, f"Marked {flat(path)} as {'not ' * self.options.undo}viewed.")
        return 0

    def edit(self) -> int:
        task, path = self._task(), self._path()
        self._require_newer(task["repo"], "editing files")
        with if_missing(Failure(f"The task has no file {path}. Give its path from the top.")):
            answer = self.server.send("GET", f"/tasks/{task['id']}/file", params={"path": path})
        before = decoded(answer.content, path)
        # A proxy that compresses may have marked the tag as weak.
        blob = re.search("[0-9a-f]{40,64}", answer.headers.get("ETag", ""))
        with DraftFile(self.screens, basename(path), KEPT) as draft:
            if sys.stdin and sys.stdin.isatty():
                content = draft.edit(before)
            elif content := read_text("-"):
                draft.keep(content)
            else:
                raise Failure("Standard input is empty, so the file was left as it is.")
            if content == before:
                self.screens.result(None, "Nothing was changed.")
                return 0
            job = self._do(task, "file", "PUT", path=path, content=content, blob=blob and blob[0])
        return self._report_undoable(job)

    def revert(self) -> int:
        return self._report_undoable(self._do(self._task(), "revert", path=self._path()))

    def undo(self) -> int:
        return self._report(self._do_to_job("undo"))

    def _report_undoable(self, job: Json) -> int:
        status = self._report(job)
        self.screens.note(f"To take that back: `foundry task undo {job['id']}`")
        return status

    def _path(self) -> str:
        return storable(self.options.path).removeprefix("./")

    def _stat(self, task: Json, scope: Json) -> None:
        changes, out = self.server.get(f"/tasks/{task['id']}/changes", **scope), self.screens.out
        for file in changes["files"]:
            size = "binary" if file["binary"] else f"+{file['additions']} -{file['deletions']}"
            # Scripts take the last column for the path.
            mark = "  (viewed)" if file.get("viewed") and out.is_terminal else ""
            out.line(f"{file['status']:8}\t{size:12}\t{flat(file['path'])}{mark}")
        if changes["truncated"]:
            self.screens.note("More files have changed than the server lists.")
        if not scope:
            self._note(changes)
            if changes["files"] and (tree := changes.get("tree")):
                merge = f"foundry task merge {task['id'][:8]} --tree {tree}"
                self.screens.note(f"To merge exactly these files: {merge}")

    def _patch(self, task: Json, scope: Json) -> None:
        out = self.screens.out
        is_exact = self.options.exact and not out.is_terminal
        query = {"binary": is_exact, **scope}
        patch = self.server.send("GET", f"/tasks/{task['id']}/diff", params=query).content
        if not patch:
            merged = " `--merged` shows what was merged." if task.get("merged_commit") else ""
            self.screens.note("No changes." if scope else f"No changes.{merged}")
        elif is_exact:
            sys.stdout.buffer.write(patch)
        elif out.is_terminal:
            print_diff(out, patch.decode(errors="replace").replace("\r\n", "\n").split("\n")[:-1])
        else:
            out.write(patch.decode(errors="replace"))
        if not scope:
            self._note(self._changes_if_told(task))

    def _changes_if_told(self, task: Json) -> Json:
        """The task's changes, or none if the call fails. They only add remarks to other output."""
        with suppress(Failure):
            return self.server.get(f"/tasks/{task['id']}/changes")
        return {"files": []}

    def _note(self, changes: Json) -> None:
        for name, text in remarks_on(changes):
            self.screens.note(f"{name.capitalize()}: {text}", "" if name == "viewed" else "yellow")


def remarks_on(changes: Json) -> Iterator[tuple[str, str]]:
    """Remarks that the list of files does not show. An older server sends none."""
    if unfinished := changes.get("unfinished"):
        yield "open", f"a {flat(unfinished)} is half done; `foundry task sync --abort` calls it off"
    if conflicts := changes.get("conflicts"):
        yield "conflicts", _named(conflicts)
    if left_out := changes.get("left_out"):
        yield "left out", _named([f"{each['path']} ({each['reason']})" for each in left_out])
    if viewed := sum(bool(file.get("viewed")) for file in changes["files"]):
        yield "viewed", f"{viewed:,} of {len(changes['files']):,} changed files"


def _named(names: list[str]) -> str:
    more = f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
    return flat(", ".join(names[:MOST_NAMED])) + more


def _state(commit: Json) -> str:
    return "pushed" if commit["pushed"] else "unpushed"


def _row(commit: Json) -> list[tuple[str, str]]:
    return [
        (commit["sha"][:8], "bold"),
        (_state(commit), "green" if commit["pushed"] else "yellow"),
        (commit["author_name"], ""),
        (commit["subject"], ""),
    ]
