"""What the operations on a pull request do once they hold the work tree."""

from typing import Any

from foundry.core.errors import Conflict
from foundry.core.jobs import RetryLater
from githubdata import merging, proposals
from githubdata.client import GithubError, RateLimited, Unavailable
from githubdata.identity import user_client
from githubdata.merging import Progress, Terms
from githubdata.models import PullRequest
from githubdata.pulls import refresh_pull
from sandboxes.daemon import shell_of
from tasks import git
from tasks.commits.drafts import forget_typed
from tasks.commits.rules import git_rules
from tasks.core.pull_requests import (
    ENQUEUED,
    STATES,
    numbered_pull,
    require_open_pull,
)
from tasks.git.commands import Git, object_id
from tasks.models import Operation, Task
from tasks.operations.github import catch_up, confirm_access
from tasks.scheduling.operation_status import record_progress
from tasks.workspace.remotes import remote_of
from tasks.workspace.sandbox import base_of, cloned_sandbox, running_sandbox
from users.models import User

Result = dict[str, Any]

FAST_FORWARD = "fast-forward"
QUEUE_DECIDES = "The queue writes the commit’s message, and chooses the method."
# Seconds. The whole line waits with a merge that GitHub makes in the background.
LONGEST_MERGE = 15 * 60
LONGEST_PAUSE = 10


def merge(task: Task, operation: Operation) -> Result:
    arguments = operation.arguments
    pull = numbered_pull(task, arguments["number"])
    if request := operation.result.get("request"):
        progress = merging.progress_of(user_client(operation.author), pull, request)
        return _outcome(task, operation, pull, progress)
    confirm_access(task, operation.author)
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
    sha, terms = _agreed_head(task, pull, arguments), merging.terms_of(pull)
    method = _method(terms, arguments["method"])
    _require_consent(pull, terms, arguments.get("below", []))
    if sha == pull.head_sha:
        _check_against_changes(task, pull, arguments)
    elif terms.has_queue or terms.is_stacked:
        raise Conflict(proposals.head_moved(pull))
    try:
        progress = _merge_as(operation.author, task, pull, terms, sha, method, arguments)
    except GithubError as error:
        if not isinstance(error, RateLimited | Unavailable):
            catch_up(task)
        raise
    operation.result |= {"into": terms.target, "below": list(terms.below)}
    return _outcome(task, operation, pull, progress)


def _merge_as(
    user: User,
    task: Task,
    pull: PullRequest,
    terms: Terms,
    sha: str,
    method: str,
    arguments: dict[str, Any],
) -> Progress:
    client = user_client(user)
    if terms.has_queue:
        return merging.enqueue(client, pull, sha=sha)
    if method == FAST_FORWARD:
        return Progress("merged", commit=proposals.fast_forward(client, pull, sha=sha))
    message = arguments.get("message", "")
    message = message and git_rules(task, user).apply_to(message)
    if terms.is_stacked:
        return merging.merge_stack(client, pull, sha=sha, method=method, message=message)
    try:
        commit = proposals.merge_pull(client, pull, sha=sha, method=method, message=message)
    except GithubError as error:
        if not merging.asks_for_queue(error):
            raise
        return merging.enqueue(client, pull, sha=sha)
    return Progress("merged", commit=commit)


def _outcome(task: Task, operation: Operation, pull: PullRequest, progress: Progress) -> Result:
    if progress.status == "pending" and "request" not in operation.result:
        progress = merging.progress_of(user_client(operation.author), pull, progress.request)
    if progress.status == "pending":
        return _wait(operation, pull, progress.request)
    into, below = operation.result["into"], operation.result["below"]
    others = f", with {_numbers(below)}" if below else ""
    if progress.status == "enqueued":
        merging.note_enqueued(pull)
        asked = operation.arguments["method"] or operation.arguments.get("message")
        return {
            "summary": f"{pull} is in the merge queue of {into}{others}, and not merged yet.",
            "warnings": [QUEUE_DECIDES] if asked else [],
            "audited_as": ENQUEUED,
        }
    catch_up(task)
    forget_typed(task, whole=True, by=operation.author)
    return {"summary": f"Merged {pull} into {into}{others}.", "commit": progress.commit}


def _wait(operation: Operation, pull: PullRequest, request: str) -> Result:
    """Frees the worker. The next try asks about the same request."""
    waited = operation.result.get("waited", 0)
    if waited >= LONGEST_MERGE:
        error = f"GitHub has not finished merging {pull}, and may still. Look at it there."
        return {"error": error}
    pause = min(waited + 1, LONGEST_PAUSE)
    operation.result.pop("waits", None)
    operation.result |= {"request": request, "waited": waited + pause}
    record_progress(operation, "GitHub is merging it")
    raise RetryLater(pause)


def _require_consent(pull: PullRequest, terms: Terms, agreed: list[int]) -> None:
    """GitHub merges a stack from the bottom up, and Changes shows none of the layers below."""
    if unseen := [number for number in terms.below if number not in agreed]:
        raise Conflict(
            f"{pull} is in a stack, so this would also merge {_numbers(unseen)} into "
            f"{terms.target}. Merge from the bottom up, or agree to that: in the Merge dialog, "
            "or on the command line with --below."
        )


def _numbers(numbers: list[int]) -> str:
    return ", ".join(f"#{number}" for number in numbers)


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


def _method(terms: Terms, wanted: str) -> str:
    allowed, base = terms.methods, terms.target
    if terms.has_queue:
        if wanted == FAST_FORWARD or (wanted and terms.queue_method not in ("", wanted)):
            how = f", which merges by {terms.queue_method}" if terms.queue_method else ""
            raise Conflict(f"{base} has a merge queue{how}. Leave the method out.")
        return ""
    if wanted == FAST_FORWARD:
        if terms.is_stacked:
            raise Conflict("A stack cannot be fast-forwarded. Choose another method.")
        return wanted  # It is a push, which the branch's rules judge.
    if not allowed:
        raise Conflict(f"The repository’s rules allow no method of merging into {base}.")
    if wanted and wanted not in allowed:
        raise Conflict(f"{base} allows {' or '.join(allowed)}, but not {wanted}.")
    return wanted or allowed[0]


def _has_unpushed_work(task: Task, pull: PullRequest) -> bool:
    if cloned_sandbox(task) is None:
        return False
    shell = shell_of(running_sandbox(task))
    if (tree := git.write_tree(shell)) == task.pushed_tree:
        return False
    # A clone or a sync leaves the files as GitHub has them, without any push.
    repository = Git(shell, "look for unpushed work")
    return not any(
        repository.succeeds("diff-tree", "--quiet", "-r", object_id(commit), tree)
        for commit in {pull.head_sha, *task.known_commits[-1:]}
    )
