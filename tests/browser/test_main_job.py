"""From the link that `serve` prints to a pushed branch, as a newcomer goes."""

from playwright.sync_api import expect

from tests.browser.steps import push
from tests.support.repositories import git, make_repository
from tests.support.server import Server


def sign_up(page, server):
    page.goto(server.first_run_link())
    page.get_by_label("Name").fill("Owner")
    page.get_by_label("Email").fill(" Owner@Example.com")
    page.get_by_label("Email").press("Enter")
    expect(page.get_by_role("heading", name="Welcome to Foundry")).to_be_visible()
    page.wait_for_load_state()


def test_a_newcomer_gets_from_the_sign_in_link_to_a_pushed_branch(new_page, model, tmp_path):
    repository = make_repository(tmp_path / "app", {"README.md": "# App\n"})
    with Server(tmp_path / "server") as server:
        sign_up(page := new_page(), server)

        page.get_by_role("link", name="Add repository").click()
        page.locator("[name=url]").fill(f" {repository}/ ")
        page.locator("[name=url]").press("Enter")
        page.get_by_role("link", name="Add key").click()
        anthropic = page.locator("form", has=page.locator("[name*=base_url]")).first
        anthropic.locator("[name*=base_url]").fill(model.url)
        anthropic.locator("[name*=key]").fill("scripted-key")
        anthropic.locator("[name*=key]").press("Enter")

        expect(page.get_by_role("heading", name="What should the agent do?")).to_be_visible()
        description = "Add a greeting\n[[write hello.txt hi]] [[say I added **hello.txt**.]]"
        page.get_by_label("Describe the task").fill(description)
        page.get_by_role("button", name="Start task").click()

        transcript = page.get_by_role("region", name="Transcript")
        expect(transcript.get_by_text("Cloning app")).to_be_visible(timeout=240_000)
        expect(transcript.locator(".prose strong")).to_have_text("hello.txt")
        expect(page.locator("#feed").get_by_role("img", name="Done")).to_be_visible()
        expect(page.locator(".review")).to_contain_text("hello.txt")

        push(page)
        expect(page.locator("#operations")).to_contain_text("Pushed")
        branch = page.locator(".branch").inner_text().strip()
        assert git(repository, "show", f"{branch}:hello.txt") == "hi"
        assert git(repository, "log", "-1", "--format=%an %ae", branch) == "Owner owner@example.com"
        assert "Traceback" not in server.log()


def test_the_demo_fixes_a_failing_test_without_a_model_key(new_page, tmp_path):
    with Server(tmp_path) as server:
        sign_up(page := new_page(), server)
        page.get_by_role("button", name="Run the demo").click()

        expect(page.get_by_text("Scripted demo")).to_be_visible()
        expect(page.locator(".entry-end")).to_contain_text("Done in", timeout=240_000)
        expect(page.locator(".entry-end")).not_to_contain_text("$")
        runs = page.locator(".entry-tool", has_text="node --test")
        expect(runs.first).to_contain_text("fail 1")
        expect(runs.last).to_contain_text("fail 0")
        expect(page.locator(".review")).to_contain_text("basket.mjs")
