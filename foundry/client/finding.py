"""Finds the organization, repository, task or session that an argument names."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from foundry.client.clone import Clone, identity
from foundry.client.errors import Failure, if_missing
from foundry.client.server import Json, Server

UUID = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
TASK_URL = re.compile(rf"\S*/tasks/({UUID})(?:/sessions/({UUID}))?\S*", re.IGNORECASE)
ID_PREFIX = re.compile(r"[0-9a-f]{4}[0-9a-f-]{0,32}", re.IGNORECASE)
MOST_LISTED = 5


class NoSuchTask(Failure):
    pass


def is_id_or_url(name: str) -> bool:
    return bool(TASK_URL.fullmatch(name.strip()) or ID_PREFIX.fullmatch(name.strip()))


@dataclass
class Finder:
    server: Server
    org: str

    @cached_property
    def me(self) -> Json:
        return self.server.get("/me")

    @cached_property
    def slugs(self) -> list[str]:
        mine = [organization["slug"] for organization in self.me["organizations"]]
        if (wanted := self.org.strip().lower()) and wanted not in mine:
            raise Failure(f"You are in no organization “{wanted}”. Yours are: {', '.join(mine)}.")
        return [wanted] if wanted else mine

    def repository(self, name: str) -> Json:
        """The repository with that name or, without one, the one that this folder is a clone of."""
        if (name := name.strip()) not in ("", "."):
            found = self._named(name)
            missing = f"Foundry has no repository “{name}”."
        elif clone := Clone.here():
            found = self.repositories_of(clone)
            missing = f"Foundry has no repository {clone.remotes()[0][1]}."
        else:
            raise Failure("This folder is not in a git clone. Name a repository with --repo.")
        if not found:
            page = (
                f"{self.server.url}/o/{self.slugs[0]}/settings/repositories/" if self.slugs else ""
            )
            raise Failure(
                f"{missing} Add it at {page or self.server.url}, or name one with --repo."
            )
        found = [each for each in found if not each.get("retired_at")] or found
        if len(found) > 1:
            options = [f"{each['url']} in {each['org']} ({each['id']})" for each in found]
            raise Failure(f"Choose a repository with --org or --repo: {_listed(options)}.")
        return found[0]

    def repositories_of(self, clone: Clone) -> list[Json]:
        for _, wanted in clone.remotes():
            if found := [r for r in self._like(wanted) if identity(r["url"]) == wanted]:
                return found
        return []

    def _named(self, name: str) -> list[Json]:
        if re.fullmatch(UUID, name.lower()):
            return [each for each in self._like("") if each["id"] == name.lower()]
        wanted, tail = identity(name, start=Path.cwd()), f"/{identity(name).casefold()}"
        return [
            each
            for each in self._like(identity(name) if Path(name).name else wanted)
            if identity(each["url"]) == wanted
            or f"/{identity(each['url']).casefold()}".endswith(tail)
            or each["name"].casefold() == name.casefold()
        ]

    def _like(self, address: str) -> Iterator[Json]:
        # Search by the part before any space. Azure DevOps allows spaces, and a URL has them as
        # %20.
        name = address.rpartition("/")[2].partition(" ")[0]
        for slug in self.slugs:
            for each in self.server.items(f"/orgs/{slug}/repos", q=name):
                yield each | {"org": slug}

    def task(self, name: str) -> Json:
        """Find a task by its URL, its id, the start of its id, or its branch (by default the
        current).
        """
        if not (name := name.strip()):
            return self._of_current_branch()
        if found := TASK_URL.fullmatch(name):
            task = self._by_id(found[1])
            return task | {"active_session": found[2] or task["active_session"]}
        if re.fullmatch(UUID, name.lower()):
            return self._by_id(name)
        matches = self._summaries(id=name) if ID_PREFIX.fullmatch(name) else []
        return self._only(matches or self._on_branch(name), f"There is no task “{name}”.")

    def _of_current_branch(self) -> Json:
        if not (clone := Clone.here()) or not (branch := clone.branch):
            raise NoSuchTask("Name a task: this folder is not on a git branch.")
        here = {repository["id"] for repository in self.repositories_of(clone)}
        matches = [each for each in self._on_branch(branch) if each["repo"] in here]
        return self._only(matches, f"Name a task: the current branch, {branch}, is not one's.")

    def _on_branch(self, branch: str) -> list[Json]:
        # Skip virtual tasks: a fork's pull request has the fork's branch name, which may be main.
        return [each for each in self._summaries(branch=branch[:255]) if not each["virtual"]]

    def _summaries(self, **filters: str) -> list[Json]:
        pages = (self.server.get(f"/orgs/{slug}/tasks", **filters) for slug in self.slugs)
        return [summary for page in pages for summary in page["items"]]

    def _only(self, matches: list[Json], otherwise: str) -> Json:
        if not matches:
            raise NoSuchTask(f"{otherwise} `foundry task list` shows them.")
        if len(matches) > 1:
            options = [f"{each['id']} ({each['title']})" for each in matches]
            raise Failure(f"That could be several tasks: {_listed(options)}.")
        return self._by_id(matches[0]["id"])

    def _by_id(self, task_id: str) -> Json:
        with if_missing(NoSuchTask(f"There is no task {task_id}, or it is not yours to see.")):
            return self.server.get(f"/tasks/{task_id}")


def session_of(task: Json, name: str) -> str:
    """Find a session by its title or the start of its id. The default is the one opened last."""
    if not (name := name.strip().casefold()):
        return str(task["active_session"])
    sessions = task["sessions"]
    found = [each for each in sessions if each["title"].casefold() == name]
    found = found or [each for each in sessions if each["id"].startswith(name)]
    if len(found) != 1:
        options = [f"{each['title']} ({each['id'][:8]})" for each in sessions]
        raise Failure(f"Name one of the task's sessions: {', '.join(options)}.")
    return str(found[0]["id"])


def _listed(options: list[str]) -> str:
    return ", ".join(options[:MOST_LISTED]) + (" and more" if len(options) > MOST_LISTED else "")
