"""On a server of its own, since a budget and a plan reach everything in an organization."""

from playwright.sync_api import expect

from tests.browser.steps import say, turns_ended
from tests.support.site import Site
from tests.support.stripe import variables


def test_from_the_first_tokens_to_a_raised_budget_and_the_team_plan(
    tmp_path, model, stripe_server, new_page, violations
):
    stripe_server.reset()
    with Site(tmp_path, model, **variables(stripe_server)) as site:
        page = new_page(base_url=site.url)
        page.goto(site.command("login_link", site.owner.email))
        task = site.task("[[write a.txt 1]]", agent="claude")
        task.turn()

        def set_budget(typed):
            page.get_by_label("Monthly budget").fill(typed)
            page.get_by_role("button", name="Save").click()
            expect(page.locator("#budget")).to_contain_text(f"of {typed}")

        page.goto(f"/o/{site.slug}/usage/")
        # The scripted model has no price, so only the budget puts one on its tokens.
        expect(page.locator("#usage-cost .figure")).to_contain_text("unknown")
        expect(page.locator("#budget")).to_contain_text("estimated from the tokens of 1 turn")
        page.get_by_role("link", name="Agent", exact=True).click()
        expect(page.locator("#breakdown")).to_contain_text("Claude Code")
        page.get_by_role("link", name="Set a budget").click()
        set_budget("$0.01")
        found = violations(page)

        page.goto(task.url)
        expect(page.locator("#task-usage")).to_contain_text("min · cost unknown")
        expect(page.locator("#usage-link")).to_contain_text("Budget used")
        say(page, "[[say At last.]]")
        expect(page.locator("#hold")).to_contain_text("this month’s budget of $0.01")
        found += violations(page)
        task.do("push")

        page.locator("#hold").get_by_role("link", name="Usage").click()
        expect(page.locator("#budget")).to_contain_text("New messages are held")
        found += violations(page)
        page.get_by_role("link", name="Change", exact=True).click()
        set_budget("$50.00")
        expect(page.locator("#usage-link")).not_to_contain_text("Budget used")
        page.goto(task.url)
        turns_ended(page, 2)

        page.goto(f"/o/{site.slug}/settings/billing/")
        page.get_by_role("button", name="Upgrade").click()
        expect(page).to_have_title("Stripe")
        stripe_server.pay(page.url)
        page.goto(stripe_server.sessions[page.url.rpartition("/")[2]]["success_url"])
        expect(page.locator("#invoices")).to_contain_text("20.00 USD")
        found += violations(page)
        page.once("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name="Cancel subscription").click()
        page.get_by_role("button", name="Resume").click()
        expect(page.locator("#plan")).to_contain_text("Billed for 1 seat. Renews on")
        assert not found
        assert "Traceback" not in site.log()
