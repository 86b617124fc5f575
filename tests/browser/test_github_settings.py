from playwright.sync_api import expect

from tests.support.github import Github
from tests.support.site import Site


def test_from_no_app_to_waiting_pull_requests(tmp_path, model, new_page, violations):
    """On a laptop: no webhook arrives, and the page follows by itself."""
    with (
        Github(tmp_path / "github") as github,
        Site(tmp_path, model, FOUNDRY_GITHUB_POLL_SECONDS=1, **github.addresses) as site,
    ):
        alice = github.user("alice")
        acme = github.organization("acme", admins=[alice])
        github.many_pulls(github.repository(acme, "api"), 120, by=alice)
        github.many_pulls(web := github.repository(acme, "web"), 3, by=alice)
        page = new_page(base_url=site.url)
        page.goto(site.command("login_link", site.owner.email))
        page.goto(f"/o/{site.slug}/settings/")

        page.get_by_role("link", name="GitHub", exact=True).click()
        page.get_by_label("GitHub organization that owns it").fill("acme")
        assert not violations(page)
        page.get_by_role("button", name="Create the App on GitHub").click()
        page.get_by_role("button", name="Create GitHub App").click()
        expect(page.get_by_role("button", name="Connect GitHub")).to_be_visible()
        page.get_by_role("button", name="Connect GitHub").click()
        page.get_by_role("button", name="Authorize as alice").click()

        github.slow(matching="/repos/acme/web/pulls")
        page.get_by_role("link", name="Install on GitHub").click()
        page.get_by_role("button", name="Install on acme").click()
        accounts = page.locator("#github-accounts")
        expect(accounts).to_contain_text("1 of 2 repositories · 120 open pull requests")
        assert not violations(page)
        github.recover()
        expect(accounts).to_contain_text("Synced")

        github.close_pull(web.pulls[1])
        expect(accounts).to_contain_text("122 open pull requests")
        github.suspend(installation := github.installation_on(acme))
        expect(accounts).to_contain_text("The GitHub App is suspended on acme")
        github.unsuspend(installation)
        expect(accounts).to_contain_text("Synced")

        page.get_by_label("Actions for acme").click()
        page.once("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name="Unlink").click()
        expect(accounts).not_to_contain_text("Synced")
        page.get_by_role("link", name="Link an existing installation").click()
        page.get_by_role("button", name="Link acme").click()
        expect(accounts).to_contain_text("122 open pull requests")
        page.get_by_role("link", name="All Repositories").click()
        expect(page.get_by_text("Change 120")).to_be_visible()
        assert "Traceback" not in site.log()
