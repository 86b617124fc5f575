import html
import re
from datetime import UTC, datetime

import pytest

from auditlog.actions import append_audit_entry

PAGE = "/o/acme/settings/audit/"


@pytest.fixture
def log(client, organization, owner, teammate, outsider):
    for day, action, by in [(1, "a.one", owner), (2, "a.two", teammate), (3, "a.one", teammate)]:
        entry = append_audit_entry(organization.pk, action, organization, by=by, day=day)
        entry.at = datetime(2026, 3, day, 23, 59, tzinfo=UTC)
        entry.save()
    elsewhere = outsider.organizations.get()
    append_audit_entry(elsewhere.pk, "a.foreign", elsewhere, by=outsider, day=9)
    client.force_login(teammate)


def days_on(response):
    return [int(day) for day in re.findall(r"day: (\d+)", response.text)]


@pytest.mark.parametrize(
    ("query", "days"),
    [
        ("", [3, 2, 1]),
        ("action=a.one", [3, 1]),
        ("actor=teammate@example.com", [3, 2]),
        ("since=2026-03-02&until=2026-03-02", [2]),
        ("action=a.one&actor=teammate@example.com&until=9999-12-31", [3]),
        ("until=0001-01-01", []),
    ],
)
def test_filters(client, log, query, days):
    response = client.get(f"{PAGE}?{query}")
    assert response.status_code == 200
    assert days_on(response) == days
    assert "outsider@" not in response.text


@pytest.mark.parametrize("query", ["since=yesterday", "action=%00", "after=nonsense"])
def test_bad_filter_is_refused(client, log, query):
    assert client.get(f"{PAGE}?{query}").status_code == 400


def test_next_page_keeps_the_filter(client, log, organization):
    for _ in range(49):
        append_audit_entry(organization.pk, "a.one", organization, by=None)
    first = client.get(f"{PAGE}?action=a.one")
    link = html.unescape(re.search(r'href="([^"]+)" rel="next"', first.text)[1])
    assert (days_on(first), days_on(client.get(PAGE + link))) == ([3], [1])


def test_content_stays_text(client, log, organization):
    organization.name = "<script>"
    append_audit_entry(organization.pk, "a.one", organization, by=None, note="<img>")
    page = client.get(PAGE).text
    assert "<strong>&lt;script&gt;</strong>" in page
    assert "note: &lt;img&gt;" in page
