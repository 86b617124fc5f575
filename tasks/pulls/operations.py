"""What the operations on a pull request do once they hold the work tree."""

from typing import Any

from django.core.exceptions import PermissionDenied

from foundry.core.errors import REFUSALS, Conflict
from githubdata import proposals
from githubdata.client import GithubError, RateLimited, Unavailable
from githubdata.identity import require_write, user_client
from githubdata.models import PullRequest
from githubdata.pulls import refresh_pull
from githubdata.selectors import reachable
from organizations.access import can_read
from sandboxes.daemon import shell_of
from tasks import git
from tasks.commits.drafts import forget_typed
from tasks.commits.rules import git_rules
from tasks.git.commands import Git, object_id
from tasks.models import Operation, Task
from tasks.pulls import drafts
from tasks.pulls.actions import request_refresh
from tasks.pulls.selectors import STATES, numbered_pull, require_open_pull
from tasks.remotes import remote_of
from tasks.selectors import pull_of
from tasks.workspace import base_of, cloned_sandbox, running_sandbox
from users.models import User

Result = dict[str, Any]

FAST_FORWARD = "fast-forward"
NO_DRAFTS = "This repository has no draft pull requests, so it is ready for review."
ADOPTED = "The branch had this pull request already, so its title and description were left alone."


def confirm_access(task: Task, user: User) -> None:
    """Ask GitHub now: the person may have lost their access since they asked."""
    if not can_read(user, task.repository_id):
        raise PermissionDenied(f"{user.display_name} has no access to {task.repository} any more.")
    require_write(user, task.repository)


def catch_up(task: Task) -> None:
    """Show a write's effect at once. The write stands, also if GitHub cannot be read just now."""
    if pull := pull_of(task):
        try:
            refresh_pull(pull)
        except (GithubError, *REFUSALS):
            request_refresh(task)


def propose(task: Task, operation: Operation) -> Result:
    confirm_access(task, task.owner)
    title, body, draft = (operation.arguments[name] for name in ("title", "body", "draft"))
    title = title or drafts.suggested_title(task)
    pull = proposals.open_pull(
        user_client(task.owner),
        reachable(task.repository),
        head=task.branch,
        base=task.base,
        title=title,
        body=drafts.suggested_body(task) if body is None else body,
        draft=draft,
    )
    catch_up(task)
    if pull.title != title or body not in (None, pull.body):
        return {"summary": f"Pushed to pull request {pull}.", "warnings": [ADOPTED]}
    drafts.forget_typed(task, by=operation.author)
    return {
        "summary": f"Opened {'draft ' if pull.draft else ''}pull request {pull}.",
        "warnings": [NO_DRAFTS] if draft and not pull.draft else [],
    }


def mark_ready(task: Task, operation: Operation) -> Result:
    confirm_access(task, operation.author)
    pull = require_open_pull(task, operation.arguments["number"])
    proposals.mark_ready(user_client(operation.author), pull)
    catch_up(task)
    return {"summary": f"{pull} is ready for review."}


def merge(task: Task, operation: Operation) -> Result:
    confirm_access(task, operation.author)
    arguments = operation.arguments
    pull = numbered_pull(task, arguments["number"])
    refresh_pull(pull)
    # An earlier try may have arrived, although its answer did not.
    if pull.state == STATES.MERGED and pull.head_sha == _agreed_head(task, pull, arguments):
        return _merged(pull)
    pull = require_open_pull(task, pull.number)
    if _has_unpushed_work(task, pull):
        error = f"The task has work that is not pushed, which {pull} would leave out. Push first."
        return {"error": error, "needs_push": True}
    if pull.draft:
        raise Conflict(f"{pull} is a draft. Mark it ready first.")
    if pull.mergeable_state == "dirty":
        error = f"{pull} conflicts with {pull.base_ref}. Sync, have that resolved, and push."
        return {"error": error, "needs_sync": True}
    sha, method = _agreed_head(task, pull, arguments), _method(pull, arguments["method"])
    if sha == pull.head_sha:
        _check_against_changes(task, pull, arguments)
    try:
        commit = _merge_as(operation.author, task, pull, sha, method, arguments.get("message", ""))
    except GithubError as error:
        if not isinstance(error, RateLimited | Unavailable):
            catch_up(task)
        raise
    catch_up(task)
    forget_typed(task, whole=True, by=operation.author)
    return _merged(pull) | {"commit": commit}


def _merge_as(
    user: User, task: Task, pull: PullRequest, sha: str, method: str, message: str
) -> str:
    """Returns the base's new commit."""
    if method == FAST_FORWARD:
        return proposals.fast_forward(user_client(user), pull, sha=sha)
    message = message and git_rules(task, user).apply_to(message)
    return proposals.merge_pull(user_client(user), pull, sha=sha, method=method, message=message)


def _check_against_changes(task: Task, pull: PullRequest, arguments: dict[str, Any]) -> None:
    """A task that was never checked out shows no changes: its pull request was read on GitHub."""
    if cloned_sandbox(task):
        git.check_pull(
            running_sandbox(task),
            remote_of(task, write=False),
            branch=task.branch,
            base=base_of(task),
            head=object_id(pull.head_sha),
            seen=arguments.get("tree", ""),
            allow_markers=arguments.get("allow_markers", False),
        )


def _merged(pull: PullRequest) -> Result:
    return {"summary": f"Merged {pull} into {pull.base_ref}."}


def _agreed_head(task: Task, pull: PullRequest, arguments: dict[str, Any]) -> str:
    """Whoever named no commit also means the task's own pushes, which were ahead in the line."""
    own = not arguments["named"] and pull.head_sha in task.sent_commits[-1:]
    return pull.head_sha if own else str(arguments["sha"])


def _method(pull: PullRequest, wanted: str) -> str:
    if wanted == FAST_FORWARD:
        return wanted  # It is a push, which the branch's rules judge.
    allowed = proposals.allowed_methods(pull)
    if not allowed:
        raise Conflict(f"The repository’s rules allow no method of merging into {pull.base_ref}.")
    if wanted and wanted not in allowed:
        raise Conflict(f"{pull.base_ref} allows {' or '.join(allowed)}, but not {wanted}.")
    return wanted or allowed[0]


def _has_unpushed_work(task: Task, pull: PullRequest) -> bool:
    if cloned_sandbox(task) is None:
        return False
    shell = shell_of(running_sandbox(task))
    if (tree := git.snapshot(shell)) == task.pushed_tree:
        return False
    # A clone or a sync leaves the files as GitHub has them, without any push.
    repository = Git(shell, "look for unpushed work")
    return not any(
        repository.succeeds("diff-tree", "--quiet", "-r", object_id(commit), tree)
        for commit in {pull.head_sha, *task.known_commits[-1:]}
    )
