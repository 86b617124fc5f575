"""The pages that the switcher leads to."""

from dataclasses import dataclass

from django.urls import reverse

from organizations.models import Organization
from organizations.selectors import organizations_of
from users.models import User


@dataclass(frozen=True)
class Place:
    label: str
    icon: str
    url: str


def find_places(user: User, organization: Organization, q: str) -> list[Place]:
    """Those whose name has each word of `q`; without one, the few that are used all day."""

    def here(name: str) -> str:
        return reverse(name, args=[organization.slug])

    places = [
        Place("New task", "plus", here("new_task")),
        Place("All Repositories", "layers", here("all_tasks")),
        Place("Notifications", "bell", reverse("notifications")),
        Place("Settings", "settings", here("settings")),
    ]
    if not q:
        return places
    places += [
        Place("Settings: Repositories", "folder-git-2", here("repositories")),
        Place("Settings: Model keys", "key-round", here("model_keys")),
        Place("Settings: Members", "users", here("members")),
        Place("Settings: Audit log", "scroll-text", here("audit")),
        Place("Account", "user", reverse("account")),
    ]
    places += [
        Place(f"Switch to {other.name}", "arrow-left-right", other.get_absolute_url())
        for other in organizations_of(user).exclude(pk=organization.pk)
    ]
    words = q.casefold().split()
    return [place for place in places if all(word in place.label.casefold() for word in words)]
