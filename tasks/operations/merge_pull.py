"""Merge pull request: has GitHub merge it, or add it to the merge queue."""

import re
from collections.abc import Sequence
from typing import Annotated

from django.core.exceptions import ValidationError
from pydantic import Field

from foundry.core.errors import Conflict
from foundry.core.jobs import RetryLater
from githubdata import merging, pull_writes
from githubdata.client import GithubError, RateLimited, Unavailable
from githubdata.identity import user_client
from githubdata.merging import MergeProgress, MergeTerms
from githubdata.models import PullRequest
from githubdata.pulls import refresh_pull
from sandboxes.daemon import shell_of
from tasks import git
from tasks.commits.drafts import clear_commit_draft, commit_options
from tasks.commits.rules import git_rules
from tasks.core.access import require_push_access
from tasks.core.pull_requests import (
    ENQUEUED,
    STATES,
    numbered_pull,
    request_pull_refresh,
    require_open_pull,
)
from tasks.git.commands import Git, object_id
from tasks.models import Operation, OperationKind, Task
from tasks.operations.actions import request_operation
from tasks.operations.github import (
    GITHUB_REQUEST,
    confirm_access,
    refresh_after_write,
    require_identity,
    require_seen_pull,
)
from tasks.operations.merge import MergeArguments, clean_tree, require_merge_method
from tasks.operations.required_check import NOT_CHECKED_OUT, require_pass, required_command
from tasks.scheduling.operation_status import record_progress
from tasks.shapes.operations import UNLESS_EMPTY, CommitArguments, OperationResult
from tasks.workspace.remotes import remote_of
from tasks.workspace.sandbox import base_of, cloned_sandbox, running_sandbox
from users.models import User

FAST_FORWARD = "fast-forward"
QUEUE_DECIDES = "The queue writes the commit’s message, and chooses the method."
# GitHub merges a stack in the background, and the whole work queue waits meanwhile.
MERGE_TIMEOUT_SECONDS = 15 * 60
LONGEST_POLL_SECONDS = 10


class MergePullArguments(MergeArguments):
    """An empty `method` stands for the first one that the repository allows."""

    number: int
    # The head of the pull request when the merge was requested.
    sha: str
    # Whether the person named that commit, and so agreed to no other.
    sha_was_named: Annotated[bool, Field(alias="named")]
    # The pull requests under this one in a stack that the person agreed to merge with it.
    below: Annotated[list[int], UNLESS_EMPTY] = []


class MergePullResult(OperationResult):
    """These two are stored while GitHub merges in the background, for the summary."""

    # The branch that receives the merge.
    into: str = ""
    # The other pull requests that are merged too.
    below: list[int] = []


def merge_pull(
    task: Task,
    *,
    method: str,
    sha: str,
    number: int | None,
    message: str | None,
    tree: str,
    allow_markers: bool,
    below: Sequence[int],
    by: User,
) -> Operation:
    """Merge the task's pull request. `number`, `sha` and `tree` name what the person has seen."""
    # GitHub makes the only new commit, so there is nothing for a commit hook to check.
    commit, tree = CommitArguments.load(commit_options(message, None)), clean_tree(tree)
    require_push_access(task, by)
    pull = require_seen_pull(task, number)
    if method:
        require_merge_method(method)
    if sha and not re.fullmatch("[0-9a-f]{7,64}", sha):
        raise ValidationError("The sha must be a commit’s id, or at least its first 7 digits.")
    if not pull.head_sha.startswith(sha):
        request_pull_refresh(task)
        raise Conflict(pull_writes.head_moved(pull))
    require_identity(by)
    arguments = MergePullArguments(
        method=method,
        number=pull.number,
        sha=pull.head_sha,
        sha_was_named=bool(sha),
        message=commit.message,
        tree=tree,
        allow_markers=allow_markers,
        below=sorted({*below}),
    )
    return request_operation(task, KIND.name, **arguments.dump(), by=by)


def merge_on_github(
    task: Task, operation: Operation, arguments: MergePullArguments
) -> OperationResult:
    pull, state = numbered_pull(task, arguments.number), MergePullResult.load(operation.result)
    if state.github_request:
        progress = merging.progress_of(user_client(operation.author), pull, state.github_request)
        return _outcome(task, operation, arguments, pull, state, progress)
    confirm_access(task, operation.author)
    refresh_pull(pull)
    # An earlier try may have merged it, although GitHub's response was lost.
    if pull.state == STATES.MERGED and pull.head_sha == _agreed_head(task, pull, arguments):
        return OperationResult(summary=f"Merged {pull} into {pull.base_ref}.")
    pull = require_open_pull(task, pull.number)
    if _has_unpushed_work(task, pull):
        error = f"The task has work that is not pushed, which {pull} would leave out. Push first."
        return OperationResult(error=error, needs_push=True)
    if pull.draft:
        raise Conflict(f"{pull} is a draft. Mark it ready first.")
    if pull.mergeable_state == "dirty":
        error = f"{pull} conflicts with {pull.base_ref}. Sync, have that resolved, and push."
        return OperationResult(error=error, needs_sync=True)
    sha, terms = _agreed_head(task, pull, arguments), merging.terms_of(pull)
    method = _method(terms, arguments.method)
    _require_consent(pull, terms, arguments.below)
    if check := required_command(task):
        arguments = arguments.replace(tree=_checked_tree(task, arguments.tree, check))
    if sha == pull.head_sha:
        _check_against_changes(task, pull, arguments)
    elif check or terms.has_queue or terms.is_stacked:
        raise Conflict(pull_writes.head_moved(pull))
    try:
        progress = _merge_as(operation.author, task, pull, terms, sha, method, arguments)
    except GithubError as error:
        if not isinstance(error, RateLimited | Unavailable):
            refresh_after_write(task)
        raise
    if progress.status == "pending":
        progress = merging.progress_of(user_client(operation.author), pull, progress.request)
    state |= MergePullResult(into=terms.target, below=list(terms.below))
    return _outcome(task, operation, arguments, pull, state, progress)


def _merge_as(
    user: User,
    task: Task,
    pull: PullRequest,
    terms: MergeTerms,
    sha: str,
    method: str,
    arguments: MergePullArguments,
) -> MergeProgress:
    client = user_client(user)
    if terms.has_queue:
        return merging.enqueue(client, pull, sha=sha)
    if method == FAST_FORWARD:
        return MergeProgress("merged", commit=pull_writes.fast_forward(client, pull, sha=sha))
    message = arguments.message and git_rules(task, user).apply_to(arguments.message)
    if terms.is_stacked:
        return merging.merge_stack(client, pull, sha=sha, method=method, message=message)
    try:
        commit = pull_writes.merge_pull(client, pull, sha=sha, method=method, message=message)
    except GithubError as error:
        if not merging.asks_for_queue(error):
            raise
        return merging.enqueue(client, pull, sha=sha)
    return MergeProgress("merged", commit=commit)


def _outcome(
    task: Task,
    operation: Operation,
    arguments: MergePullArguments,
    pull: PullRequest,
    state: MergePullResult,
    progress: MergeProgress,
) -> OperationResult:
    if progress.status == "pending":
        return _poll_later(operation, pull, state, progress.request)
    others = f", with {_numbers(state.below)}" if state.below else ""
    if progress.status == "enqueued":
        merging.note_enqueued(pull)
        return OperationResult(
            summary=f"{pull} is in the merge queue of {state.into}{others}, and not merged yet.",
            warnings=[QUEUE_DECIDES] if arguments.method or arguments.message else [],
            audited_as=ENQUEUED,
        )
    refresh_after_write(task)
    clear_commit_draft(task, whole=True, by=operation.author)
    summary = f"Merged {pull} into {state.into}{others}."
    return OperationResult(summary=summary, commit=progress.commit)


def _poll_later(
    operation: Operation, pull: PullRequest, state: MergePullResult, request: str
) -> OperationResult:
    """Free the worker, and have the job's next try poll the same request. Fails on a timeout."""
    waited = state.waited_seconds
    if waited >= MERGE_TIMEOUT_SECONDS:
        error = f"GitHub has not finished merging {pull}, and may still. Look at it there."
        return OperationResult(error=error)
    pause = min(waited + 1, LONGEST_POLL_SECONDS)
    operation.result = MergePullResult(
        into=state.into, below=state.below, github_request=request, waited_seconds=waited + pause
    ).dump()
    record_progress(operation, "GitHub is merging it")
    raise RetryLater(pause)


def _require_consent(pull: PullRequest, terms: MergeTerms, agreed: list[int]) -> None:
    """Refuse to merge lower layers of a stack without consent: Changes shows none of them."""
    if unseen := [number for number in terms.below if number not in agreed]:
        raise Conflict(
            f"{pull} is in a stack, so this would also merge {_numbers(unseen)} into "
            f"{terms.target}. Merge from the bottom up, or agree to that: in the Merge dialog, "
            "or on the command line with --below."
        )


def _numbers(numbers: list[int]) -> str:
    return ", ".join(f"#{number}" for number in numbers)


def _checked_tree(task: Task, seen: str, command: str) -> str:
    """The files to merge, which must have passed the repository's check."""
    if cloned_sandbox(task) is None:
        raise Conflict(NOT_CHECKED_OUT)
    tree = seen or git.write_tree(shell_of(running_sandbox(task)))
    require_pass(task, tree, command)
    return tree


def _check_against_changes(task: Task, pull: PullRequest, arguments: MergePullArguments) -> None:
    """Refuse a merge that would differ from what Changes showed.

    A task that was never cloned has no Changes, so its pull request was reviewed on GitHub.
    """
    if cloned_sandbox(task):
        git.check_pull(
            running_sandbox(task),
            remote_of(task, write=False),
            branch=task.branch,
            base=base_of(task),
            head=object_id(pull.head_sha),
            seen=arguments.tree,
            allow_markers=arguments.allow_markers,
        )


def _agreed_head(task: Task, pull: PullRequest, arguments: MergePullArguments) -> str:
    """The commit to merge. Unless the person named one, a push that was queued ahead counts."""
    own = not arguments.sha_was_named and pull.head_sha in task.sent_commits[-1:]
    return pull.head_sha if own else arguments.sha


def _method(terms: MergeTerms, wanted: str) -> str:
    allowed, base = terms.methods, terms.target
    if terms.has_queue:
        if wanted == FAST_FORWARD or (wanted and terms.queue_method not in ("", wanted)):
            how = f", which merges by {terms.queue_method}" if terms.queue_method else ""
            raise Conflict(f"{base} has a merge queue{how}. Leave the method out.")
        return ""
    if wanted == FAST_FORWARD:
        if terms.is_stacked:
            raise Conflict("A stack cannot be fast-forwarded. Choose another method.")
        return wanted  # A fast-forward is a push, so the branch's rules decide.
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


KIND: OperationKind[MergePullArguments] = OperationKind(
    name="merge_pull",
    label="Merge",
    noun=GITHUB_REQUEST,
    audited_as="pull_request.merged",
    arguments=MergePullArguments,
    result=MergePullResult,
    run=lambda run, task, operation, arguments: merge_on_github(task, operation, arguments),
    writes_to_remote=True,
    check_overrule=require_push_access,
)
