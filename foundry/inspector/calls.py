"""The actions that the inspector may call, with their arguments. Pages use the same actions."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

from django import forms
from django.core.exceptions import ValidationError
from django.http import Http404

from foundry.core.errors import Conflict
from foundry.inspector.actors import Actor
from githubdata.actions.installations import request_sync
from githubdata.identity.tokens import has_identity
from githubdata.queueing import enqueue_once
from organizations.actions.members import add_member
from organizations.actions.organizations import rename_organization, set_server_key_use
from organizations.actions.repositories import recheck_repository
from organizations.models import Organization, Repository
from sandboxes.models import Sandbox
from tasks.core.ownership import take_over
from tasks.creation.actions import rename_task
from tasks.lifecycle.actions import unarchive_task
from tasks.models import Session, Task
from tasks.operations import archive, push, sync
from tasks.operations.rebuild import rebuild_sandbox
from tasks.operations.sleep import sleep_task
from tasks.scheduling.turn_status import stop_session
from tasks.turns.messages import send_message
from users.actions.accounts import clean_email, promote_to_administrator
from users.actions.tokens import revoke_api_token
from users.models import User


@dataclass(frozen=True)
class Call:
    """`function(row, **arguments, by=user)` runs in a transaction, so it must do no I/O."""

    name: str
    label: str
    help: str
    function: Callable[..., object]
    arguments: Mapping[str, forms.Field] = field(default_factory=dict)

    def form(self, data: Mapping[str, Any] | None) -> forms.Form:
        form = forms.Form(data)
        form.fields.update(deepcopy(dict(self.arguments)))
        return form


def _add_member(organization: Organization, *, email: str, by: User) -> None:
    user = User.objects.filter(email=clean_email(email)).first()
    if user is None:
        raise ValidationError(f"Nobody has an account as {email}. Send them an invitation link.")
    if organization.memberships.filter(user=user).exists():
        raise Conflict(f"{user} is a member already.")
    add_member(organization, user)


def _check_repositories(organization: Organization, *, by: User) -> None:
    repositories = organization.repositories.exclude(kind=Repository.Kind.GITHUB)
    if not (unreachable := repositories.filter(status=Repository.Status.UNREACHABLE)):
        raise Conflict(f"No repository of {organization} is unreachable.")
    for repository in unreachable:
        recheck_repository(repository, by=by)


def _promote(user: User, *, by: User) -> None:
    if user.is_admin:
        raise Conflict(f"{user} is a server administrator already.")
    promote_to_administrator(user)


def _revoke_token(user: User, *, token_id: int, by: User) -> None:
    if (token := user.api_tokens.filter(pk=token_id).first()) is None:
        raise ValidationError(f"{user} has no API token with the id {token_id}.")
    revoke_api_token(token, by=by)


def _refresh_access(user: User, *, by: User) -> None:
    if not has_identity(user):
        raise Conflict(f"{user} has not connected a GitHub account.")
    enqueue_once("github.refresh_access", f"user:{user.pk}", user_id=user.pk)


def _sync_github(organization: Organization, *, by: User) -> None:
    if not (installations := organization.installations.all()):
        raise Conflict(f"{organization} has no GitHub account linked.")
    for installation in installations:
        request_sync(installation, by=by)


def _send(task: Task, *, text: str, session_id: object, by: User) -> object:
    sessions = task.sessions.filter(closed_at=None)
    if (
        session := (sessions.filter(pk=str(session_id)) if session_id else sessions).last()
    ) is None:
        raise ValidationError("This task has no such open session.")
    return send_message(session, text, by=by)


def _stop(task: Task, *, by: User) -> None:
    working = Session.objects.filter(turns__claim__task=task, turns__claim__held=True).first()
    if working is None:
        raise Conflict("No turn is under way in this task.")
    stop_session(working, by=by)


def _through_its_task(call: Call) -> Call:
    """Turn a call on a task into one on its sandbox. Only the task may stop or replace that."""

    def function(sandbox: Sandbox, **arguments: Any) -> object:
        task = Task.objects.filter(sandboxes__sandbox=sandbox, sandboxes__active=True).first()
        if task is None:
            raise Conflict("No task works in this sandbox.")
        return call.function(task, **arguments)

    return replace(call, function=function)


SLEEP = Call(
    "sleep", "Put the sandbox to sleep", "Saves the work and stops it. Its disk stays.", sleep_task
)
REBUILD = Call(
    "rebuild",
    "Rebuild the sandbox",
    "Replaces it with a new one, which gets the task’s work.",
    rebuild_sandbox,
    {"discard": forms.BooleanField(required=False, label="Start from what was last pushed")},
)

CALLS: dict[str, list[Call]] = {
    "sandbox": [_through_its_task(SLEEP), _through_its_task(REBUILD)],
    "org": [
        Call(
            "add_member",
            "Add a member",
            "Adds someone who has an account, without an invitation.",
            _add_member,
            {"email": forms.EmailField()},
        ),
        Call(
            "set_server_key_use",
            "Grant the server’s model keys",
            "Decides whether its agents may use the server’s model keys.",
            set_server_key_use,
            {"allowed": forms.BooleanField(required=False)},
        ),
        Call(
            "check_repositories",
            "Check repositories again",
            "Tries again to reach those that are unreachable.",
            _check_repositories,
        ),
        Call(
            "rename",
            "Rename",
            "Its address stays. You have to be an owner or admin of it.",
            rename_organization,
            {"name": forms.CharField()},
        ),
    ],
    "user": [
        Call(
            "revoke_api_token",
            "Revoke an API token",
            "The token stops working at once.",
            _revoke_token,
            {"token_id": forms.IntegerField(help_text="From the list of their API tokens.")},
        ),
        Call(
            "refresh_github_access",
            "Refresh GitHub access",
            "Asks GitHub again which repositories they may read and write.",
            _refresh_access,
        ),
        Call(
            "promote",
            "Make a server administrator",
            "They get the inspector and the server’s settings. No page undoes this.",
            _promote,
        ),
    ],
    "github": [
        Call("sync", "Sync", "Reads all repositories and pull requests again.", _sync_github),
    ],
    "task": [
        Call(
            "send_message",
            "Send a message",
            "Starts a turn, and makes you the task’s owner.",
            _send,
            {
                "text": forms.CharField(widget=forms.Textarea({"rows": 5})),
                "session_id": forms.UUIDField(
                    required=False, help_text="Empty for the newest open session."
                ),
            },
        ),
        Call("stop", "Stop the turn", "Stops the turn that has the work tree.", _stop),
        Call("push", "Push", "Commits and pushes the branch.", push.push_task),
        Call("sync", "Sync", "Takes in new commits from the remote.", sync.sync_task),
        Call("take_over", "Take over", "Makes you the task’s owner.", take_over),
        Call("rename", "Rename", "The branch stays.", rename_task, {"title": forms.CharField()}),
        SLEEP,
        REBUILD,
        Call("unarchive", "Unarchive", "Opens it again, with its saved work.", unarchive_task),
        Call(
            "archive",
            "Archive",
            "Stops all work and destroys the sandbox.",
            archive.archive_task,
            {"discard": forms.BooleanField(required=False, label="Save nothing more first")},
        ),
    ],
}


def calls_of(actor: Actor[Any]) -> list[Call]:
    return CALLS.get(actor.kind, [])


def access_call(actor: Actor[Any], name: str) -> Call:
    for call in calls_of(actor):
        if call.name == name:
            return call
    raise Http404
