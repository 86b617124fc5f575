"""Gives a new task its branch, and refuses a name that is taken.

Each check is made as early as it can be without git: see `tasks.git.cloning` for the last one.
"""

from collections.abc import Iterable
from pathlib import Path

from django.core.exceptions import ValidationError
from django.db.models import Q

from foundry.core.errors import Conflict
from githubdata.branches import branches_from
from githubdata.models import PullRequest
from organizations.branches import branches_near
from organizations.models import Repository
from tasks.core.selectors import rules_of
from tasks.creation.branch_names import clean_new_branch, quoted
from tasks.creation.branch_patterns import clean_pattern, fixed_folder, generate_branch, require_fit
from tasks.git.ref_names import clash_among, folders_in
from users.models import User

PATTERNS_REMEDY = "Rename that branch, or change the pattern in the repository’s commit rules."


def branch_for_task(
    repository: Repository, description: str, *, typed: str, base: str, author: User
) -> str:
    """Reads only the database and the server's disk. For a typed name, lock the repository."""
    chosen, pattern = clean_new_branch(typed), rules_of(repository).branch_pattern
    if chosen:
        _require_suitable(repository, chosen, pattern=pattern, base=base)
    name = chosen or generate_branch(pattern, description, by=author)
    # Thanks to its suffix, only the folders in a generated name can be taken.
    if chosen or "/" in name:
        _require_free(name, [base, *_known_branches(repository, name)], is_chosen=bool(chosen))
    return name


def check_branch_on_host(
    repository: Repository, description: str, *, branch: str, author: User
) -> None:
    """Asks GitHub, so it comes before the transaction in which `create_task` is called."""
    if repository.kind != Repository.Kind.GITHUB:
        return
    chosen, pattern = clean_new_branch(branch), rules_of(repository).branch_pattern
    name = chosen or generate_branch(pattern, description, by=author)
    # `create_task` has more to say of these, or finds that the request is only sent again.
    if name == repository.default_branch or repository.tasks.filter(branch=name).exists():
        return
    if chosen or "/" in name:
        found = branches_from(repository, name.partition("/")[0])
        _require_free(name, found, is_chosen=bool(chosen))


def usable_pattern(repository: Repository, typed: str) -> str:
    pattern = clean_pattern(typed)
    if folder := fixed_folder(pattern):
        folders = [folder, *folders_in(folder)]
        known = _known_branches(repository, f"{folder}/any")
        if taken := next((branch for branch in known if branch in folders), ""):
            raise Conflict(
                f"The repository has a branch “{taken}”, so git allows no branches in {taken}/."
            )
    return pattern


def _known_branches(repository: Repository, name: str) -> list[str]:
    """Those that could be in the way of `name`, as far as that is known without the network."""

    def near(field: str) -> Q:
        same_or_above = Q((f"{field}__in", [name, *folders_in(name)]))
        return same_or_above | Q((f"{field}__startswith", f"{name}/"))

    tasks = repository.tasks.filter(near("branch"), archived_at=None, fork_ref="")
    pulls = PullRequest.objects.filter(
        near("head_ref"), repository__repository=repository, state="open", is_fork=False
    )
    on_disk = repository.kind == Repository.Kind.PATH
    return [
        repository.default_branch,
        *(branches_near(Path(repository.url), name) if on_disk else []),
        *tasks.values_list("branch", flat=True),
        *pulls.values_list("head_ref", flat=True),
    ]


def _require_suitable(repository: Repository, name: str, *, pattern: str, base: str) -> None:
    if name in (repository.default_branch, base, base.removeprefix("origin/")):
        role = "default branch" if name == repository.default_branch else "task’s base"
        raise ValidationError(
            f"{quoted(name)} is the {role}. A task works on a new branch, so choose another name, "
            "or none."
        )
    require_fit(name, pattern)
    # An archived task can be unarchived, and would then push to it again.
    if other := repository.tasks.filter(branch=name).first():
        which = "archived task" if other.archived_at else "task"
        raise Conflict(
            f"{quoted(name)} is the branch of the {which} {quoted(other.title)}. "
            "Go on in that task, or choose another name."
        )


def _require_free(name: str, branches: Iterable[str], *, is_chosen: bool) -> None:
    if clash := clash_among(name, branches):
        remedy = "Choose another name." if is_chosen else PATTERNS_REMEDY
        raise Conflict(f"{clash} {remedy}")
