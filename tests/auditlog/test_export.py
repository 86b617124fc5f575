import csv
import html
import io
import json
import re

import pytest

from auditlog import exports
from auditlog.actions import append_audit_entry
from organizations.models import Repository
from tests.auditlog.test_page import PAGE, days_on, log  # noqa: F401
from users.actions.tokens import create_api_token

pytestmark = pytest.mark.usefixtures("log")

ROOTS = ["/o/acme/settings/audit", "/api/v1/orgs/acme/audit"]


@pytest.fixture
def get(client, teammate):
    headers = {"Authorization": f"Bearer {create_api_token(teammate, 'Test', by=teammate)}"}
    return lambda path: client.get(path, headers=headers)


def rows_of(response):
    return list(csv.DictReader(io.StringIO(response.getvalue().decode("utf-8-sig"), newline="")))


def records_of(response):
    return [json.loads(line) for line in response.getvalue().splitlines()]


@pytest.mark.parametrize("root", ROOTS)
def test_both_files_hold_what_the_page_shows(get, root, monkeypatch):
    monkeypatch.setattr(exports, "BATCH", 2)
    for query in ["", "action=a.one", "actor=teammate@example.com&until=2026-03-02"]:
        days = days_on(get(f"{PAGE}?{query}"))
        assert [each["details"]["day"] for each in records_of(get(f"{root}.jsonl?{query}"))] == days
        assert [
            json.loads(r["details"])["day"] for r in rows_of(get(f"{root}.csv?{query}"))
        ] == days
    assert get(f"{root}.csv?since=yesterday").status_code == 400


def test_the_pages_links_keep_its_filters(get):
    links = re.findall(r'href="([^"]*audit\.\w+[^"]*)"', get(f"{PAGE}?action=a.two").text)
    as_csv, as_lines = (get(html.unescape(link)) for link in links)
    assert as_csv["Content-Disposition"] == 'attachment; filename="acme-audit.csv"'
    assert len(rows_of(as_csv)) == len(records_of(as_lines)) == 1


def test_a_title_that_is_a_formula_stays_text(get, organization):
    organization.name = "=HYPERLINK(A1)"
    append_audit_entry(organization.pk, "organization.created", organization, by=None)
    row, record = rows_of(get(f"{ROOTS[0]}.csv"))[0], records_of(get(f"{ROOTS[0]}.jsonl"))[0]
    assert (row["subject"], record["subject"]) == ("'=HYPERLINK(A1)", "=HYPERLINK(A1)")
    assert row["description"] == "Foundry created the organization =HYPERLINK(A1)"


@pytest.mark.parametrize("root", ROOTS)
def test_a_withheld_repository_is_in_neither_file(get, root, repository):
    append_audit_entry(repository.organization_id, "repository.added", repository, by=None)
    for kind, shown in [("http", True), ("github", False)]:
        Repository.objects.update(kind=kind)
        for suffix in ("csv", "jsonl"):
            assert (b"repository.added" in get(f"{root}.{suffix}").getvalue()) is shown
