"""The lock that makes changes to one organization run one at a time."""

from organizations.models import Organization


def lock_organization(organization: Organization) -> None:
    """Lock the organization until commit. On SQLite, the transaction itself does that."""
    organization.refresh_from_db(from_queryset=Organization.objects.select_for_update(no_key=True))
