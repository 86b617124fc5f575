from datetime import timedelta
from uuid import uuid4

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.utils import timezone

from organizations.models import Repository, TaskSummary


@pytest.fixture
def summarize(organization, owner):
    """Makes a summary with no task behind it, so a list that read more would show nothing."""

    def make(title, repository="app", *, hours_ago=0, owner=owner, of=organization, **fields):
        return TaskSummary.objects.create(
            id=uuid4(),
            organization=of,
            repository=Repository.objects.get_or_create(
                organization=of, name=repository, url=f"https://git.example.com/{repository}"
            )[0],
            title=title,
            owner_id=owner.pk,
            owner_name=owner.display_name,
            updated_at=timezone.now() - timedelta(hours=hours_ago),
            **{"branch": "work-k3x9", "status": "idle"} | fields,
        )

    return make


@pytest.fixture
def cost_of(client):
    """The number of queries of a page, once the first visit has noted the organization."""

    def count(url):
        client.get(url)
        with CaptureQueriesContext(connection) as queries:
            assert client.get(url).status_code == 200
        return len(queries)

    return count


@pytest.fixture(autouse=True)
def _signed_in(client, owner):
    client.force_login(owner)
