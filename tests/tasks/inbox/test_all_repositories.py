from uuid import uuid4

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from foundry.core.paging import PAGE_SIZE
from users.actions.inbox import bump

URL = "/o/acme/tasks/"


def titles(client, **query):
    return [task.title for task in client.get(URL, query).context["page"].items]


def test_tasks_are_listed_by_repository_and_then_last_change(client, summarize, outsider):
    summarize("Web, new", "Web", hours_ago=1)
    summarize("API, old", "api", hours_ago=9, status="archived")
    summarize("API, new", "api", hours_ago=5)
    summarize("Foreign", "api", of=outsider.organizations.get())
    assert titles(client) == ["API, new", "API, old", "Web, new"]


@pytest.mark.parametrize(
    ("q", "found"),
    [
        ("LOGIN", ["Fix the login"]),
        ("  login\u00a0 fix\n", ["Fix the login"]),
        ("redirect-k3", ["Fix the login"]),
        ("ÉDITER (la", ["éditer (la) page à 100%"]),
        ("%", ["éditer (la) page à 100%"]),
        ("à.", []),
        ("_", []),
        ("login page", []),
        ("\x00", []),
    ],
)
def test_search_finds_every_word_in_the_title_or_the_branch(client, summarize, q, found):
    summarize("Fix the login", branch="redirect-k3x9")
    summarize("éditer (la) page à 100%")
    assert titles(client, q=q) == found


def test_filters_combine(client, summarize, teammate):
    api = summarize("Mine", "api", hours_ago=1).repository_id
    summarize("Theirs", "api", owner=teammate, status="failed", hours_ago=2)
    summarize("Gone", "web", owner=teammate, status="archived")
    assert titles(client, repository=api) == ["Mine", "Theirs"]
    assert titles(client, status="archived") == ["Gone"]
    assert titles(client, status="active") == ["Mine", "Theirs"]
    assert titles(client, owner=teammate.pk) == ["Theirs", "Gone"]
    assert titles(client, owner=teammate.pk, status="active", q="the") == ["Theirs"]


def test_tasks_of_a_repository_that_github_withholds_are_left_out(client, summarize, teammate):
    summarize("Open", "api")
    repository = summarize("Private", "web").repository
    repository.kind = "github"
    repository.save()
    client.force_login(teammate)
    assert titles(client) == ["Open"]
    teammate.repository_access.create(repository=repository)
    assert titles(client) == ["Open", "Private"]


def test_a_bad_filter_is_named_and_a_foreign_one_looks_missing(client, summarize, outsider):
    foreign = summarize("Foreign", of=outsider.organizations.get()).repository_id
    for query, cause in [
        ({"repository": foreign}, "no such repository"),
        ({"repository": uuid4()}, "no such repository"),
        ({"owner": outsider.pk}, "no such member"),
        ({"status": "odd"}, "no such status"),
        ({"q": "x" * 301}, "at most 300"),
        ({"after": "junk"}, "cursor"),
    ]:
        response = client.get(URL, query)
        assert response.status_code == 400
        assert cause in response.text


def test_the_next_page_follows_on_although_tasks_were_added_since(client, summarize):
    made = [summarize(f"T{n}", f"repo-{n // 20}", hours_ago=n) for n in range(PAGE_SIZE + 15)]
    first = client.get(URL).context["page"]
    summarize("Newer", "repo-0")
    second = client.get(URL, {"after": first.next}).context["page"]
    assert (first.items + second.items, second.next) == (made, None)


def test_the_list_costs_the_same_however_much_there_is(summarize, cost_of, owner, organization):
    def add(number):
        bump(owner.pk, organization.pk, summarize("Task", f"repo-{number}").pk, "opened")

    add(0)
    few = cost_of(URL), cost_of("/o/acme/switcher/?q=task")
    for number in range(1, 60):
        add(number)
    assert (cost_of(URL), cost_of("/o/acme/switcher/?q=task")) == few


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize("q", ["", "login"])
def test_the_list_reads_its_index_and_looks_up_no_access_for_each_task(client, organization, q):
    with CaptureQueriesContext(connection) as queries:
        client.get(URL, {"q": q})
    [sql] = [query["sql"] for query in queries if "sort_name" in query["sql"]]
    plan = connection.connection.execute(f"EXPLAIN QUERY PLAN {sql}")
    outermost = " ".join(step for _, parent, _, step in plan if not parent)
    assert "tasks_by_repository (organization_id=? AND repository_id=?)" in outermost
    assert "CORRELATED" not in outermost


def test_a_refresh_gets_the_list_alone_and_titles_stay_text(client, summarize):
    summarize("<script>alert(1)</script>")
    response = client.get(URL, headers={"X-Refresh": "true"})
    assert response.text.startswith('<div id="task-list"')
    assert "&lt;script&gt;alert(1)" in response.text
    assert "X-Refresh" in response["Vary"]


@pytest.mark.parametrize("page", ["tasks", "switcher"])
def test_a_foreign_organization_looks_missing(client, outsider, page):
    client.force_login(outsider)
    assert client.get(f"/o/acme/{page}/").status_code == 404
    assert client.get(f"/o/nowhere/{page}/").status_code == 404
