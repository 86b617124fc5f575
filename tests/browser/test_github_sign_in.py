from playwright.sync_api import expect

from tests.support.github import Github
from tests.support.site import Site
from tests.support.waiting import until


def test_a_member_of_the_linked_organization_signs_in_and_is_out_when_they_leave_it(
    new_page, violations, model, tmp_path
):
    with (
        Github(tmp_path / "github") as github,
        Site(tmp_path / "site", model, **github.environment) as site,
    ):
        alice, bob, _ = (github.user(login) for login in ("alice", "bob", "carol"))
        acme = github.organization("acme", admins=[alice], members=[bob], base_permission=None)
        github.grant(github.repository(acme, "web"), bob, "write")
        github.repository(acme, "payroll")
        installation = github.install(acme)
        github.hooks.send_to(f"{site.url}/webhooks/github/")

        # The account page's form is boosted, and the sign-in page's is not.
        owner = new_page(base_url=site.url)
        owner.goto(site.command("login_link", site.owner.email))
        owner.goto("/account/")
        owner.get_by_role("button", name="Connect GitHub").click()
        owner.get_by_role("button", name="Authorize as alice").click()
        expect(owner.locator("#github")).to_contain_text("alice")
        assert not violations(owner)
        owner.goto(f"/o/{site.slug}/settings/github/link/")
        owner.locator(f'form[action*="/{installation.id}/link/"] button').click()
        until(lambda: len(site.owner.get(f"/orgs/{site.slug}/repos")["items"]) == 2, "the sync")

        page = new_page(base_url=site.url)
        page.goto("/")
        assert not violations(page)
        page.get_by_role("button", name="Sign in with GitHub").click()
        page.get_by_role("button", name="Authorize as carol").click()
        expect(page.get_by_role("alert")).to_contain_text("carol is not an active member")

        page.get_by_role("link", name="Back to sign-in").click()
        page.get_by_role("button", name="Sign in with GitHub").click()
        page.get_by_role("button", name="Authorize as bob").click()
        expect(page.locator("select[name=repository] option")).to_have_text(["acme/web"])

        github.remove_member(acme, bob)
        expect(page.get_by_role("heading", name="Sign in to Foundry")).to_be_visible()
        assert "Traceback" not in site.log(), site.log()
