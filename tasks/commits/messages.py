"""Proposes a commit message from what the agent did, without calling a model."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

from django.core.cache import cache

from sandboxes.shell import Shell
from tasks.commits import commit_templates, kinds, prose, wording
from tasks.commits.agent_messages import proposed_message_in
from tasks.commits.prefixes import split_subject
from tasks.commits.prose import Block
from tasks.commits.style import Change, Style, style_of
from tasks.commits.work_summary import Clean, TurnSummary, Work, cleaner_for, work_of
from tasks.git import conventions
from tasks.git.conventions import ChangedPath, Conventions, PastCommit
from tasks.models import Task
from tasks.workspace.sandbox import SANDBOX_ERRORS

logger = logging.getLogger(__name__)

LONGEST_BODY = 2_000
LONGEST_SUBJECT = 200
LISTED_COMMITS = 20
CONVENTIONS_CACHE_SECONDS = 30 * 24 * 60 * 60


def propose_message(task: Task, shell: Shell | None, *, whole: bool) -> str:
    """A message for all of the task's changes if `whole`, or else for the uncommitted ones."""
    clean = cleaner_for(task)
    found, uncommitted = _read_conventions(task, shell, clean)
    work = work_of(task, clean, whole=whole)
    if not found.history:
        # With no history, the task's own commits are the best examples of the style.
        own = [PastCommit(commit.subject, []) for commit in reversed(work.commits)]
        found = replace(found, history=own)
    work = work if whole else _uncommitted_part(work, uncommitted)
    return clean(compose(work, found, branch=task.branch, title=task.title))


def _read_conventions(
    task: Task, shell: Shell | None, clean: Clean
) -> tuple[Conventions, Sequence[ChangedPath] | None]:
    """Reads the conventions and the uncommitted files.

    Without a sandbox, returns the cached conventions and None for the files.
    """
    key = f"conventions:{task.repository_id}"
    if shell:
        try:
            found, files = conventions.read(shell, task.base_commit)
        except SANDBOX_ERRORS as error:
            logger.info("The conventions of task %s were not read: %s", task.pk, error)
        else:
            # A fork's sandbox is less trusted, so its conventions are not cached for other tasks.
            if not task.fork_ref:
                cache.set(key, found, CONVENTIONS_CACHE_SECONDS)
            return found, [replace(file, path=clean(file.path)) for file in files]
    return cache.get(key) or Conventions([], "", ""), None


def _uncommitted_part(work: Work, uncommitted: Sequence[ChangedPath] | None) -> Work:
    if not uncommitted:
        # An earlier commit may have added any of the files, and "Update" is true of them all.
        is_first = not (work.was_pushed or work.commits)
        uncommitted = [f if is_first else replace(f, status="modified") for f in work.files]
    # A turn that began before a commit is described by that commit's message.
    turns = [t for t in work.accounts if not any(t.began < each.at for each in work.commits)]
    # Git's status shows a move as a removal and an addition.
    paths = {file.path for file in uncommitted}
    moves = [f for f in work.files if f.status == "renamed" and {f.path, f.old_path} <= paths]
    moved = {path for move in moves for path in (move.path, move.old_path)}
    files = moves + [file for file in uncommitted if file.path not in moved]
    return replace(work, accounts=turns, commits=[], files=files)


def compose(work: Work, found: Conventions, *, branch: str = "", title: str = "") -> str:
    style = style_of(found)
    changing = [turn for turn in work.accounts if turn.changed_files]
    requests = "\n\n".join(turn.request[:1000] for turn in changing)
    answer = changing[0].answer[:1000] if changing else ""
    change = Change([file.path for file in work.files], requests, answer, branch)
    written, later_turns = _existing_message(work)
    if written and written != title:
        subject, _, body = written.partition("\n")
        subject = style.adapt_subject(subject.strip()[:LONGEST_SUBJECT], change)
        later = [block for turn in later_turns for block in _description(turn)]
        return _joined(subject, body.strip("\n").rstrip(), _body(later))

    subject, blocks = _subject_from_turns(changing, work.files, style, change)
    if not blocks and len(work.commits) > 1:
        blocks = [Block([each.subject], is_item=True) for each in work.commits[:LISTED_COMMITS]]
    reason = wording.reason_in(split_subject(changing[0].request)[1]) if changing else []
    if not blocks:
        says_all = subject != title and (
            _names_all(subject, work.files) or any(map(_description, changing))
        )
        blocks = reason if says_all else reason + wording.list_of(work.files)
    body = commit_templates.fill_template(
        found.template,
        body=_body(blocks),
        reason="" if reason and reason[0] in blocks else _body(reason),
        tests=_body([block for turn in changing[-1:] for block in _testing(turn)]),
        ticket=style.ticket(change),
    )
    return _joined(subject, body)


def _existing_message(work: Work) -> tuple[str, list[TurnSummary]]:
    """An existing message that covers the work from its start, and the turns after that message.

    The message is one that the agent proposed, or that of the task's first commit.
    """
    changing = [turn for turn in work.accounts if turn.changed_files]
    for turn in reversed(work.accounts):
        # A message proposed in a later turn that changed files describes only that turn.
        is_for_all = not turn.changed_files or turn is changing[0]
        is_used_up = any(turn.began < commit.at for commit in work.commits)
        offer = proposed_message_in(turn.answer, turn.request) if is_for_all else ""
        if offer and not is_used_up:
            return offer, [each for each in changing if each.began > turn.began]
    if not work.commits:
        return "", []
    first, *others = work.commits
    later = [turn for turn in changing if turn.began > first.at]
    # Git counts whole seconds, so a quick turn can seem to begin after its own commit.
    if later == changing and later and later[0].began - first.at < timedelta(seconds=1):
        later = later[1:]
    # If the first request led to several commits, no single message covers the work.
    if others and not (later and others[0].at >= later[0].began.replace(microsecond=0)):
        return "", []
    if others and not any(map(_description, later)):
        listed = [Block([each.subject], is_item=True) for each in others[:LISTED_COMMITS]]
        return _joined(first.subject, _body(listed), first.body), []
    return _joined(first.subject, first.body), later


def _subject_from_turns(
    turns: Sequence[TurnSummary], files: Sequence[ChangedPath], style: Style, change: Change
) -> tuple[str, list[Block]]:
    """Derives the subject from the turns. Returns it with the blocks that remain for the body."""
    descriptions = [_description(turn) for turn in turns]
    blocks = [block for each in descriptions for block in each]
    for turn, own in zip(turns, descriptions, strict=True):
        given, request = split_subject(turn.request.strip())
        is_fix, options = bool(kinds.BUG_WORDS.search(f"{turn.request} {turn.answer}")), []
        for text, source in wording.subjects(own, request, is_fix=is_fix):
            start, end = style.affixes(text, change, [each for each in given if each.kind])
            worded = style.format_text(text)
            cut, penalty = wording.fit_subject(worded, style.text_limit((start, end)))
            is_complete = len(cut) >= len(worded) or cut.split()[-1] == worded.split()[-1]
            is_complete = is_complete and not source.rstrip(".:").endswith(")")
            options.append((penalty, start + cut + end, source if is_complete else ""))
        if options:
            _, subject, said = min(options, key=lambda option: option[0])
            # The subject's source is dropped only if it comes first. Elsewhere it would leave a
            # gap.
            return subject, prose.without(blocks, said if _opens(blocks, said) else "")
    text = wording.subject_for(files, style.limit)
    start, end = style.affixes(text, change)
    return start + style.format_text(
        wording.subject_for(files, style.text_limit((start, end)))
    ) + end, blocks


def _opens(blocks: Sequence[Block], sentence: str) -> bool:
    return bool(blocks) and blocks[0].sentences[0] == sentence


def _names_all(subject: str, files: Sequence[ChangedPath]) -> bool:
    return all(file.path in subject for file in files)


def _description(turn: TurnSummary) -> list[Block]:
    return wording.description_in(proposed_message_in(turn.answer, turn.request) or turn.answer)


def _testing(turn: TurnSummary) -> list[Block]:
    sentences = (each for block in prose.blocks_of(turn.answer) for each in block.sentences)
    said = [wording.SPEAKER.sub("", each) for each in sentences if prose.TESTING.search(each)]
    return [Block([wording.capitalized(each) for each in said])] if said else []


def _body(blocks: Sequence[Block]) -> str:
    """Formats as many whole sentences as fit, without duplicates."""
    kept, seen, remaining = [], set(), LONGEST_BODY
    for block in blocks:
        sentences = []
        for sentence in block.sentences:
            if sentence not in seen and (remaining := remaining - len(sentence)) >= 0:
                sentences.append(sentence)
            seen.add(sentence)
        kept += [replace(block, sentences=sentences)] if sentences else []
    return prose.format_blocks(kept)


def _joined(*paragraphs: str) -> str:
    return "\n\n".join(filter(None, paragraphs))
