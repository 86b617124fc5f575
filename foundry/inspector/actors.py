"""The kinds of actor, each with its rows, its queue keys and its audit log."""

from contextlib import suppress
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar
from uuid import UUID

from django.core.exceptions import ObjectDoesNotExist, ValidationError
from django.db.models import Model
from django.http import Http404
from django.urls import reverse

from auditlog.models import AuditEntry
from githubdata import config
from githubdata.models import Installation, PullRequest
from organizations.models import Organization, Repository
from sandboxes.models import Sandbox
from tasks.models import Task, TaskSandbox
from users.models import User

Row = TypeVar("Row", bound=Model)

# An actor's page follows the keys of this many of its repositories or pull requests.
MOST_KEYS = 20


class Actor(Generic[Row]):
    kind: ClassVar[str]
    label: ClassVar[str]
    plural: ClassVar[str]
    icon: ClassVar[str]
    listed: ClassVar[tuple[str, ...]]
    model: type[Row]

    def __init__(self, row: Row) -> None:
        self.row = row

    @property
    def key(self) -> str:
        return f"{self.kind}:{self.row.pk}"

    @cached_property
    def mailboxes(self) -> list[str]:
        """The actor's own queue key, and the separate keys of work that must not block that one."""
        return [self.key, *self.side_keys()]

    def side_keys(self) -> list[str]:
        return []

    def state(self) -> dict[str, Any] | None:
        """The state to show. None means the actor's row."""
        return None

    def owns(self, app: str) -> bool:
        """Whether the actor's page shows the rows of that app which refer to it."""
        return True

    def relatives(self) -> list["Actor[Any]"]:
        return []

    def page_in_app(self) -> str:
        return ""

    def audited_as(self) -> tuple[int, Model] | None:
        """The organization whose log records changes to this actor, and the entry's subject."""
        return None


class OfOrganization(Actor[Organization]):
    model, listed = Organization, ("slug", "created_at")
    settings_page: ClassVar[str]

    def relatives(self) -> list[Actor[Any]]:
        kinds = (OrganizationActor, GithubActor, AuditActor)
        return [kind(self.row) for kind in kinds if not isinstance(self, kind)]

    def page_in_app(self) -> str:
        return reverse(self.settings_page, args=[self.row.slug])

    def audited_as(self) -> tuple[int, Model]:
        return self.row.pk, self.row


class OrganizationActor(OfOrganization):
    kind, label, plural, icon = "org", "Organization", "Organizations", "building-2"
    settings_page = "settings"

    def side_keys(self) -> list[str]:
        checked = self.row.repositories.exclude(kind=Repository.Kind.GITHUB).order_by("-created_at")
        latest = checked.values_list("pk", flat=True)[:MOST_KEYS]
        return [f"{self.key}:held", *(f"repository:{pk}" for pk in latest)]

    def owns(self, app: str) -> bool:
        return app not in ("githubdata", "auditlog")


class GithubActor(OfOrganization):
    kind, label, plural, icon = "github", "GitHub data", "GitHub data", "git-pull-request"
    settings_page = "github_settings"

    def side_keys(self) -> list[str]:
        installations = list(self.row.installations.values_list("pk", flat=True))
        pulls = PullRequest.objects.filter(repository__installation__in=installations)
        latest = pulls.exclude(refreshed_at=None).order_by("-refreshed_at")[:MOST_KEYS]
        return [
            f"github-members:{self.row.pk}",
            *(f"github:sync:{pk}" for pk in installations),
            *(f"github:pull:{pk}" for pk in latest.values_list("pk", flat=True)),
        ]

    def state(self) -> dict[str, Any]:
        linked = self.row.installations.order_by("account_login")
        return {
            "app_is_set_up": config.app() is not None,
            "installations": [f"{each}: {each.status}, sync {each.sync_state}" for each in linked],
            "synced_at": max((each.synced_at for each in linked if each.synced_at), default=None),
        }

    def owns(self, app: str) -> bool:
        return app == "githubdata"


class AuditActor(OfOrganization):
    kind, label, plural, icon = "audit", "Audit log", "Audit logs", "scroll-text"
    settings_page = "audit"

    def state(self) -> dict[str, Any]:
        times = AuditEntry.objects.filter(organization_id=self.row.pk).values_list("at", flat=True)
        return {"first_entry_at": times.first(), "last_entry_at": times.last()}

    def owns(self, app: str) -> bool:
        return app == "auditlog"


class UserActor(Actor[User]):
    kind, label, plural, icon = "user", "User", "Users", "user"
    model, listed = User, ("name", "is_admin", "is_active", "last_login")

    def relatives(self) -> list[Actor[Any]]:
        return [
            OrganizationActor(each) for each in self.row.organizations.order_by("pk")[:MOST_KEYS]
        ]

    def audited_as(self) -> tuple[int, Model] | None:
        personal = Organization.objects.filter(personal_for=self.row).first()
        return (personal.pk, self.row) if personal else None


class TaskActor(Actor[Task]):
    kind, label, plural, icon = "task", "Task", "Tasks", "git-branch"
    model, listed = Task, ("status", "branch", "base", "created_at")

    def side_keys(self) -> list[str]:
        pk, holding = self.row.pk, self.row.claims.filter(held=True).exclude(turn=None)
        return [
            *(f"pull:{pk}:{work}" for work in ("refresh", "fix", "rounds", "news")),
            *(f"{work}:{pk}" for work in ("base", "archives")),
            *(f"turn:{turn}" for turn in holding.values_list("turn", flat=True)),
        ]

    def relatives(self) -> list[Actor[Any]]:
        active = self.row.sandboxes.filter(active=True).select_related("sandbox")
        return [
            OrganizationActor(self.row.organization),
            UserActor(self.row.owner),
            *(SandboxActor(link.sandbox) for link in active),
        ]

    def page_in_app(self) -> str:
        return self.row.get_absolute_url()

    def audited_as(self) -> tuple[int, Model]:
        return self.row.organization_id, self.row


class SandboxActor(Actor[Sandbox]):
    kind, label, plural, icon = "sandbox", "Sandbox", "Sandboxes", "box"
    model, listed = Sandbox, ("status", "used_at", "created_at")

    @cached_property
    def link(self) -> TaskSandbox | None:
        return TaskSandbox.objects.filter(sandbox=self.row).select_related("task").first()

    def side_keys(self) -> list[str]:
        # A sandbox has no jobs of its own. Its task's jobs start it, stop it and work in it.
        return [self.link.task.key] if self.link and self.link.active else []

    def relatives(self) -> list[Actor[Any]]:
        return [TaskActor(self.link.task)] if self.link else []

    def audited_as(self) -> tuple[int, Model] | None:
        return TaskActor(self.link.task).audited_as() if self.link else None


KINDS: dict[str, type[Actor[Any]]] = {
    kind.kind: kind
    for kind in (OrganizationActor, UserActor, GithubActor, TaskActor, SandboxActor, AuditActor)
}


def access_kind(kind: str) -> type[Actor[Any]]:
    if kind not in KINDS:
        raise Http404
    return KINDS[kind]


def access_actor(key: str) -> Actor[Any]:
    kind, _, pk = key.partition(":")
    with suppress(ObjectDoesNotExist, ValidationError, ValueError):
        found = access_kind(kind)
        return found(found.model._default_manager.get(pk=pk))
    raise Http404


def actor_behind(key: str) -> Actor[Any] | None:
    """The actor that owns a queue key. None for the server's own keys, or if it was deleted."""
    with suppress(Http404, ObjectDoesNotExist, ValidationError, ValueError):
        match key.split(":"):
            case ["github", "sync", pk]:
                return GithubActor(Installation.objects.get(pk=pk).organization)
            case ["github", "pull", pk]:
                pull = PullRequest.objects.get(pk=pk)
                return GithubActor(pull.repository.installation.organization)
            case ["github-members", pk]:
                return access_actor(f"github:{pk}")
            case ["repository", pk]:
                return OrganizationActor(Repository.objects.get(pk=pk).organization)
            case ["turn", pk]:
                return TaskActor(Task.objects.get(sessions__turns=UUID(pk)))
            case ["pull", pk, _] | ["base" | "archives", pk]:
                return access_actor(f"task:{pk}")
            case [kind, pk, *_]:
                return access_actor(f"{kind}:{pk}")
    return None
