"""From creating the App to a merged pull request, against the stand-in as an Enterprise Server."""

import re

import pytest
from playwright.sync_api import expect

from tests.browser.steps import confirm, push, turns_ended
from tests.support.github import Github
from tests.support.repositories import git
from tests.support.site import Site
from tests.support.waiting import until

TEMPLATE = "## Checklist\n\n- [ ] Tested\n"


@pytest.fixture
def servers(model, tmp_path):
    """An App on 127.0.0.1 gets no webhooks, so everything here arrives by polling."""
    with (
        Github(tmp_path / "github", enterprise=True) as github,
        Site(tmp_path / "site", model, **github.addresses, FOUNDRY_GITHUB_POLL_SECONDS=1) as site,
    ):
        site.command("install_agents", "codex")
        yield github, site
        assert "Traceback" not in site.log(), site.log()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def set_up_the_app(page, site):
    page.goto(site.command("login_link", site.owner.email))
    page.goto(f"/o/{site.slug}/settings/github/")
    press(page, "Create the App on GitHub")
    press(page, "Create GitHub App")
    press(page, "Connect GitHub")
    press(page, "Authorize as alice")
    page.get_by_role("link", name="Install on GitHub").click()
    press(page, "Install on acme")
    expect(page.locator("#github-accounts")).to_contain_text("Synced")


def test_a_team_gets_from_a_new_app_to_a_merged_pull_request(servers, new_page, violations):
    github, site = servers
    alice, bob = github.user("alice"), github.user("bob")
    acme = github.organization("acme", admins=[alice], members=[bob])
    files = {"README.md": "# Web\n", ".github/pull_request_template.md": TEMPLATE}
    web = github.repository(acme, "web", files)
    set_up_the_app(new_page(base_url=site.url), site)

    page = new_page(base_url=site.url)
    page.goto("/")
    press(page, "Sign in with GitHub")
    press(page, "Authorize as bob")
    expect(page.locator("select[name=repository] option")).to_have_text(["acme/web"])
    page.wait_for_load_state()
    page.locator("select[name=agent]").select_option("codex")
    description = "Add a greeting\n[[write hello.txt helo]] [[say I added a greeting.]]"
    page.get_by_label("Describe the task").fill(description)
    press(page, "Start task")
    expect(page.locator(".entry-end")).to_have_count(1, timeout=90_000)
    expect(page.get_by_role("button", name="Merge", exact=True)).to_have_count(0)

    press(page, "Open pull request")
    suggested = re.compile("I added.*Checklist", re.DOTALL)
    expect(page.get_by_label("Description")).to_have_value(suggested)
    assert not violations(page)
    with page.expect_response("**/typed/"):
        page.locator("#pull-title").fill("Greet the reader")
    page.reload()
    press(page, "Open pull request")
    expect(page.locator("#pull-title")).to_have_value("Greet the reader")
    page.get_by_label("As a draft").check()
    confirm(page, "Open pull request")
    expect(page.locator("#pull-link")).to_contain_text("Draft")
    pull = web.pulls[1]
    assert (pull.author, pull.title) == (bob, "Greet the reader")

    page.locator("#pull-link").click()
    checks = page.get_by_role("region", name="Checks")
    github.check(pull, "lint", "success")
    # The scripted model does only what it is told in directives, so the log holds one.
    log = "Expected hello\n[[run echo hello > hello.txt]]"
    github.check(pull, "tests", "failure", summary="1 failed", log=log)
    expect(page.locator("#feed").get_by_role("img", name="Checks: failed")).to_be_visible()
    press(checks, "Fix this")
    expect(page.locator(".bubble").last).to_contain_text("> Expected hello")
    turns_ended(page, 2)
    push(page)
    expect(checks).to_contain_text("No check has reported")
    github.check(pull, "tests", "success")
    press(page, "Mark ready")
    expect(page.locator("#pull-link").get_by_role("img", name="Checks: passed")).to_be_visible()

    remark = "Say **who** is greeted. [[run echo hello, reader > hello.txt]]"
    github.review_comment(pull, remark, by=alice, path="hello.txt")
    checks.get_by_label("Choose the comment by alice").check()
    assert not violations(page)
    press(checks, "Fix chosen comments")
    turns_ended(page, 3)
    expect(checks.get_by_label("Choose the comment by alice")).not_to_be_checked()

    press(page, "Merge")
    expect(page.get_by_role("dialog")).to_contain_text("changed since the last push")
    confirm(page, "Merge")
    expect(page.locator("#operations")).to_contain_text("work that is not pushed")
    push(page, page.locator("#operations"))
    expect(page.locator("#operations")).to_contain_text("Pushed")

    checks.get_by_role("switch", name="Fix automatically").click()
    expect(checks).to_contain_text("0 of 5 rounds")
    github.review(pull, "CHANGES_REQUESTED", "Sign it. [[write by.txt acme]]", by=alice)
    until(lambda: "by.txt" in git(web.path, "ls-tree", pull.head_sha), "the round's push")
    expect(checks).to_contain_text(pull.head_sha[:7])

    press(page, "Merge")
    page.get_by_label("Squash them").check()
    assert not violations(page)
    confirm(page, "Merge")
    expect(page.locator("#footing")).to_contain_text("its sandbox is gone")
    expect(page.locator("#feed").get_by_role("img", name="Merged")).to_be_visible()
    expect(page.locator(".entry-end")).to_have_count(4)
    assert (pull.merged_by, git(web.path, "show", "main:hello.txt")) == (bob, "hello, reader")
