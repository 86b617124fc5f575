"""Proposes a commit message from what the agent did. No model is asked."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

from django.core.cache import cache

from sandboxes.shell import Shell
from tasks.commits import kinds, prose, templates, wording
from tasks.commits.agent_messages import offered_in
from tasks.commits.prefixes import take_apart
from tasks.commits.prose import Block
from tasks.commits.style import Change, Style, style_of
from tasks.commits.work_summary import Account, Clean, Work, cleaner_for, work_of
from tasks.git import conventions
from tasks.git.conventions import Conventions, PastCommit, Touched
from tasks.models import Task
from tasks.workspace.sandbox import SANDBOX_ERRORS

logger = logging.getLogger(__name__)

LONGEST_BODY = 2_000
LONGEST_SUBJECT = 200
LISTED_COMMITS = 20
REMEMBERED_SECONDS = 30 * 24 * 60 * 60


def propose_message(task: Task, shell: Shell | None, *, whole: bool) -> str:
    """For all of the task's changes if `whole`, and else for those that are not committed yet."""
    clean = cleaner_for(task)
    found, uncommitted = _look(task, shell, clean)
    work = work_of(task, clean, whole=whole)
    if not found.history:
        # The task's own commits are in the style that was known when they were made.
        own = [PastCommit(commit.subject, []) for commit in reversed(work.commits)]
        found = replace(found, history=own)
    work = work if whole else _uncommitted_part(work, uncommitted)
    return clean(compose(work, found, branch=task.branch, title=task.title))


def _look(
    task: Task, shell: Shell | None, clean: Clean
) -> tuple[Conventions, Sequence[Touched] | None]:
    """Without the sandbox: the conventions as last seen, and no word on what is uncommitted."""
    key = f"conventions:{task.repository_id}"
    if shell:
        try:
            found, files = conventions.read(shell, task.base_commit)
        except SANDBOX_ERRORS as error:
            logger.info("The conventions of task %s were not read: %s", task.pk, error)
        else:
            # What a fork's sandbox says must not reach the repository's other tasks.
            if not task.fork_ref:
                cache.set(key, found, REMEMBERED_SECONDS)
            return found, [replace(file, path=clean(file.path)) for file in files]
    return cache.get(key) or Conventions([], "", ""), None


def _uncommitted_part(work: Work, uncommitted: Sequence[Touched] | None) -> Work:
    if not uncommitted:
        # Which of the files an earlier commit added is not known, and "Update" fits them all.
        is_first = not (work.was_pushed or work.commits)
        uncommitted = [f if is_first else replace(f, status="modified") for f in work.files]
    # What was done before a commit is in that commit, and has its message.
    accounts = [a for a in work.accounts if not any(a.began < each.at for each in work.commits)]
    # Git's status shows a move as a removal and an addition.
    paths = {file.path for file in uncommitted}
    moves = [f for f in work.files if f.status == "renamed" and {f.path, f.old_path} <= paths]
    moved = {path for move in moves for path in (move.path, move.old_path)}
    files = moves + [file for file in uncommitted if file.path not in moved]
    return replace(work, accounts=accounts, commits=[], files=files)


def compose(work: Work, found: Conventions, *, branch: str = "", title: str = "") -> str:
    style = style_of(found)
    changing = [account for account in work.accounts if account.changed_files]
    requests = "\n\n".join(account.request[:1000] for account in changing)
    answer = changing[0].answer[:1000] if changing else ""
    change = Change([file.path for file in work.files], requests, answer, branch)
    written, untold = _written(work)
    if written and written != title:
        subject, _, body = written.partition("\n")
        subject = style.conformed(subject.strip()[:LONGEST_SUBJECT], change)
        later = [block for account in untold for block in _told(account)]
        return _joined(subject, body.strip("\n").rstrip(), _body(later))

    subject, blocks = _from_accounts(changing, work.files, style, change)
    if not blocks and len(work.commits) > 1:
        blocks = [Block([each.subject], is_item=True) for each in work.commits[:LISTED_COMMITS]]
    reason = wording.reason_in(take_apart(changing[0].request)[1]) if changing else []
    if not blocks:
        says_all = subject != title and (
            _names_all(subject, work.files) or any(map(_told, changing))
        )
        blocks = reason if says_all else reason + wording.list_of(work.files)
    body = templates.body_by(
        found.template,
        body=_body(blocks),
        reason="" if reason and reason[0] in blocks else _body(reason),
        tests=_body([block for account in changing[-1:] for block in _testing(account)]),
        ticket=style.ticket(change),
    )
    return _joined(subject, body)


def _written(work: Work) -> tuple[str, list[Account]]:
    """A finished message for the work from its start, and the turns that came after it."""
    changing = [account for account in work.accounts if account.changed_files]
    for account in reversed(work.accounts):
        # One that came with a later turn's work is about that turn alone.
        is_for_all = not account.changed_files or account is changing[0]
        is_used_up = any(account.began < commit.at for commit in work.commits)
        offer = offered_in(account.answer, account.request) if is_for_all else ""
        if offer and not is_used_up:
            return offer, [each for each in changing if each.began > account.began]
    if not work.commits:
        return "", []
    first, *others = work.commits
    later = [account for account in changing if account.began > first.at]
    # Git counts whole seconds, so a quick turn can seem to begin after its own commit.
    if later == changing and later and later[0].began - first.at < timedelta(seconds=1):
        later = later[1:]
    # Of several commits for one request, none speaks for the whole.
    if others and not (later and others[0].at >= later[0].began.replace(microsecond=0)):
        return "", []
    if others and not any(map(_told, later)):
        listed = [Block([each.subject], is_item=True) for each in others[:LISTED_COMMITS]]
        return _joined(first.subject, _body(listed), first.body), []
    return _joined(first.subject, first.body), later


def _from_accounts(
    accounts: Sequence[Account], files: Sequence[Touched], style: Style, change: Change
) -> tuple[str, list[Block]]:
    """The subject, and what is left to say."""
    told = [_told(account) for account in accounts]
    blocks = [block for each in told for block in each]
    for account, own in zip(accounts, told, strict=True):
        given, request = take_apart(account.request.strip())
        is_fix, options = bool(kinds.FAULT.search(f"{account.request} {account.answer}")), []
        for text, source in wording.subjects(own, request, is_fix=is_fix):
            start, end = style.around(text, change, [each for each in given if each.kind])
            worded = style.worded(text)
            cut, harm = wording.fitted(worded, style.room((start, end)))
            is_told = len(cut) >= len(worded) or cut.split()[-1] == worded.split()[-1]
            is_told = is_told and not source.rstrip(".:").endswith(")")
            options.append((harm, start + cut + end, source if is_told else ""))
        if options:
            _, subject, said = min(options, key=lambda option: option[0])
            # The first sentence would repeat the subject. Any other leaves a gap.
            return subject, prose.without(blocks, said if _opens(blocks, said) else "")
    text = wording.subject_for(files, style.limit)
    start, end = style.around(text, change)
    return start + style.worded(wording.subject_for(files, style.room((start, end)))) + end, blocks


def _opens(blocks: Sequence[Block], sentence: str) -> bool:
    return bool(blocks) and blocks[0].sentences[0] == sentence


def _names_all(subject: str, files: Sequence[Touched]) -> bool:
    return all(file.path in subject for file in files)


def _told(account: Account) -> list[Block]:
    return wording.account_in(offered_in(account.answer, account.request) or account.answer)


def _testing(account: Account) -> list[Block]:
    sentences = (each for block in prose.blocks_of(account.answer) for each in block.sentences)
    said = [wording.SPEAKER.sub("", each) for each in sentences if prose.TESTING.search(each)]
    return [Block([wording.capitalized(each) for each in said])] if said else []


def _body(blocks: Sequence[Block]) -> str:
    """As many whole sentences as fit, each once."""
    kept, seen, room = [], set(), LONGEST_BODY
    for block in blocks:
        sentences = []
        for sentence in block.sentences:
            if sentence not in seen and (room := room - len(sentence)) >= 0:
                sentences.append(sentence)
            seen.add(sentence)
        kept += [replace(block, sentences=sentences)] if sentences else []
    return prose.lay_out(kept)


def _joined(*paragraphs: str) -> str:
    return "\n\n".join(filter(None, paragraphs))
