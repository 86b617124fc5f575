"""Every action that changes state appends an audit entry, or is exempt for a stated reason.

An action is a public function that takes `by: User`, or one that a page, the API, a socket or the
inspector calls in `tasks` or in an `actions` module. What only they or jobs call is part of them.
"""

import ast
import inspect
import re
from functools import cache
from pathlib import Path

from auditlog.actions import append_audit_entry
from tasks.models import Task
from tasks.operations import actions as operations
from tasks.operations.kinds import KINDS
from tests.auditlog import reach

PRIVATE = "It changes only what one person sees."
WAKES = "Looking at the files wakes the sandbox, or keeps it awake."
SUPERVISES = "It may choose a port for the sandbox's supervisor."
# By function, or by module.
EXEMPT = {
    "tasks.workspace.changes.try_refresh_changes": "It stores a copy of what is in the sandbox.",
    "tasks.workspace.freshness.catch_up_changes": "It stores a copy of what is in the sandbox.",
    "tasks.environment.suggested.current_offer": "It stores what the repository's files suggest.",
    "tasks.environment.setup_api.described_suggestion": "It only calls `current_offer`.",
    "tasks.inbox.actions.choose_defaults": PRIVATE,
    "tasks.operations.actions.request_operation_once": "It only wraps the action that it is given.",
    "tasks.operations.actions.dismiss_operation": "It hides a notice. The outcome is audited.",
    "tasks.turns.sessions.add_session": "A part of creating a task or a session.",
    "tasks.terminal.actions.end_shells_of_former_members": "The member's removal is audited.",
    "tasks.commits.drafts": PRIVATE,
    "tasks.workspace.provision.provision_sandbox": "A part of starting a turn.",
    "tasks.workspace.prewarm.request_prewarm": "It only warms a sandbox for a draft.",
    "tasks.turns.next_checkpoint.note_typing": "It only has a checkpoint taken ahead of time.",
    "tasks.core.pull_requests.request_pull_refresh": "It only has GitHub read again.",
    "tasks.commits.pull_drafts": PRIVATE,
    "tasks.pulls.auto_fix.request_fix": "Its job sends a message in their name, which is audited.",
    "tasks.review.actions.add_comment": "It is a draft until it is sent.",
    "tasks.workspace.comment_lines.update_comment_lines": PRIVATE,
    "tasks.operations.dialogs.commit_in": PRIVATE,
    "tasks.operations.idempotency.once": "It only wraps the action that it is given.",
    "tasks.previews.actions.redeem": "It ends the sign-in whose start is audited.",
    "tasks.previews.actions.wake": "Loading a preview wakes the sandbox, or keeps it awake.",
    "tasks.previews.waiting.obstacle_to": SUPERVISES,
    "tasks.services.selectors.overview_of": SUPERVISES,
    "tasks.review.browsing.read_tree": WAKES,
    "tasks.review.changes.changes_of": WAKES,
    "tasks.review.commits.changes_in": WAKES,
    "tasks.review.sandbox.reading": WAKES,
    "tasks.workspace.sleep.keep_awake": WAKES,
    "tasks.workspace.wake.request_wake": WAKES,
    "tasks.review.viewed.mark_viewed": PRIVATE,
    "users.actions.inbox": PRIVATE,
    "users.actions.sign_in.check_password": "Strangers could fill the log. A sign-in is audited.",
    "users.actions.sign_in.use_login_link": "The sign-in that follows is audited.",
    "users.actions.signing.signing_key_of": "It is made on first use. Replacing it is audited.",
    "users.actions.tokens.note_use": "It happens on every call, also one that reads.",
    "users.actions.tokens.use_api_token": "It happens on every call, also one that reads.",
    "users.actions.workspace": PRIVATE,
}

ADVICE = """
These actions change state, but append no audit entry:

{names}

For each, do one of these:

1. Audit it, in its own transaction and before it enqueues anything:
       append_audit_entry(organization_id, "noun.verbed", subject, by=by, **details)
   For a task that is `audit(task, "noun.verbed", by=by)`, and for an account
   `record_account_change`. If the entry reads badly, add a phrase to auditlog/wording.py.
2. If nobody would ever ask who did it, add it to EXEMPT in tests/auditlog/test_coverage.py:
       "{first}": "Why not.",

Then run: pytest tests/auditlog/test_coverage.py
"""

FRONT = re.compile(r"\.(views|pages|api|sockets|consumer|calls)(\.|$)")


def holds_actions(module):
    return "actions" in module.split(".") or (
        module.startswith("tasks.") and not FRONT.search(module)
    )


@cache
def actions():
    modules = list(reach.modules())
    asked_for = set()
    for module in modules:
        if FRONT.search(module.__name__) and (source := inspect.getsourcefile(module)):
            tree = ast.parse(Path(source).read_text())
            asked_for |= reach.named_in(list(ast.walk(tree)), vars(module))
    return [
        function
        for module in modules
        for function in reach.functions_of(module)
        if not function.__name__.startswith("_")
        if "User" in str(function.__annotations__.get("by"))
        or (function in asked_for and holds_actions(module.__name__))
    ]


def is_audited(function):
    # An operation is audited when it ends, which a test below holds it to.
    return reach.leads_to(
        function, lambda each: each in (append_audit_entry, operations.enqueue_operation)
    )


def unaudited(functions):
    found = (each for each in functions if reach.changes_state(each) and not is_audited(each))
    return set(map(reach.name_of, found))


def exemptions_of(name):
    return {name, name.rpartition(".")[0]} & set(EXEMPT)


def test_every_action_that_changes_state_is_audited_or_exempt():
    missing = sorted(name for name in unaudited(actions()) if not exemptions_of(name))
    assert not missing, ADVICE.format(names="\n".join(missing), first=missing[0])


def test_actions_are_found_by_either_rule():
    assert {"rename_task", "dismiss_operation"} <= {each.__name__ for each in actions()}


def test_no_exemption_outlives_its_action():
    stale = sorted(set(EXEMPT).difference(*map(exemptions_of, unaudited(actions()))))
    assert not stale, f"These are audited, renamed or gone. Take them out of EXEMPT: {stale}"


def test_every_kind_of_operation_has_an_entry_for_its_end():
    actions = [kind.audited_as for kind in KINDS.values()]
    assert len(set(actions)) == len(actions)
    assert [each for each in actions if not re.fullmatch(r"\w+\.\w+", each)] == []


def _retitle(task):
    Task.objects.filter(pk=task.pk).update(title="")


def forgetful(task, *, by):
    _retitle(task)


def careful(task, *, by):
    _retitle(task)
    append_audit_entry(task.organization_id, "task.renamed", task, by=by)


def harmless(task, *, by):
    return task.title


def test_an_action_that_forgets_is_caught(monkeypatch):
    followed = reach.packages() | {"tests"}
    monkeypatch.setattr(reach, "packages", lambda: followed)
    assert unaudited([forgetful, careful, harmless]) == {f"{__name__}.forgetful"}
