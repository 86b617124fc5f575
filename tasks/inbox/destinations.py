"""The pages that the switcher leads to."""

from dataclasses import dataclass

from django.urls import reverse

from organizations.models import Organization
from organizations.selectors import organizations_of
from users.models import User


@dataclass(frozen=True)
class Destination:
    label: str
    icon: str
    url: str


def find_destinations(user: User, organization: Organization, q: str) -> list[Destination]:
    """Return the pages whose label has each word of `q`, or the most used pages if `q` is empty."""

    def here(name: str) -> str:
        return reverse(name, args=[organization.slug])

    pages = [
        Destination("New task", "plus", here("new_task")),
        Destination("All Repositories", "layers", here("all_tasks")),
        Destination("Notifications", "bell", reverse("notifications")),
        Destination("Settings", "settings", here("settings")),
    ]
    if not q:
        return pages
    pages += [
        Destination("Settings: Repositories", "folder-git-2", here("repositories")),
        Destination("Settings: Model keys", "key-round", here("model_keys")),
        Destination("Settings: Network", "globe", here("network_limits")),
        Destination("Settings: Members", "users", here("members")),
        Destination("Settings: Audit log", "scroll-text", here("audit")),
        Destination("Account", "user", reverse("account")),
    ]
    pages += [
        Destination(f"Switch to {other.name}", "arrow-left-right", other.get_absolute_url())
        for other in organizations_of(user).exclude(pk=organization.pk)
    ]
    words = q.casefold().split()
    return [page for page in pages if all(word in page.label.casefold() for word in words)]
