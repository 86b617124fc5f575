"""The lock that makes changes to one organization run one at a time."""

from organizations.models import Organization


def lock_organization(organization: Organization) -> None:
    """Take turns with other changes to it. On SQLite, the transaction itself does that."""
    organization.refresh_from_db(from_queryset=Organization.objects.select_for_update(no_key=True))
