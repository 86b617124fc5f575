"""Today's API and pages show what the release stored."""

from tests.upgrade import reading
from tests.upgrade.verdicts import expect_none, losses


def test_the_api_answers_as_the_release_did(home):
    refused = {
        path: answer for path, answer in home.released_answers.items() if type(answer) is int
    }
    assert not refused

    expect_none(losses(home.released_answers, home.todays_answers, "GET"))


def test_the_pages_show_it(home):
    expect_none(
        f"{path} gave {page.status_code} at {page.url}, and should show “{text}”"
        for path, text in reading.pages(home)
        for page in [home.todays_pages[path]]
        if not page.ok or "/sign-in/" in page.url or text not in page.text
    )


def test_lists_have_every_released_item(home):
    org, tables = f"/orgs/{home.site.slug}", home.released_tables

    def listed(path):
        items, after = [], ""
        while after is not None:
            page = home.site.owner.get(path + (after and f"?after={after}"))
            items, after = items + page["items"], page["next"]
        return {str(item["id"]).replace("-", "") for item in items}

    def stored(label, **having):
        rows = tables[label]["rows"].items()
        return {key.replace("-", "") for key, row in rows if having.items() <= row.items()}

    (acme,) = map(int, stored("organizations.Organization", slug=home.site.slug))
    (alice,) = map(int, stored("users.User", email=home.site.owner.email))
    assert stored("organizations.TaskSummary", status="open") <= listed(f"{org}/tasks")
    assert stored("auditlog.AuditEntry", organization_id=acme) <= listed(f"{org}/audit")
    assert stored("users.Notification", user_id=alice) <= listed("/notifications")
