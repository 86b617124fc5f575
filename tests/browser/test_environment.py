from playwright.sync_api import expect

from tests.browser.steps import turns_ended
from tests.support.waiting import until


def test_from_the_settings_to_a_skipped_setup(site, visit, violations):
    _, repo = site.repository()
    page = visit(site.owner, f"/repositories/{repo}/environment/")
    page.get_by_label("Setup script").fill('echo "Token: $TOKEN"\nexit 3')
    page.get_by_label("Default agent").select_option("codex")
    page.get_by_role("button", name="Save", exact=True).click()
    until(lambda: site.owner.get(f"/repos/{repo}/environment")["setup_script"], "the script")
    page.reload()

    (box := page.get_by_label("Add or replace")).fill("TOKEN=hunter2-hunter2\nPATH=/bin")
    page.get_by_role("button", name="Save variables").click()
    expect(page.get_by_text("depend on PATH")).to_be_visible()
    expect(box).to_have_value("TOKEN=hunter2-hunter2\nPATH=/bin")
    box.fill("export TOKEN='hunter2-hunter2'")
    page.get_by_role("button", name="Save variables").click()
    expect(page.locator("#variable-TOKEN")).to_contain_text("Secret")
    expect(box).to_have_value("")
    box.fill("STAGE=development\nPHRASE=open$esame")
    page.get_by_role("button", name="Save variables").click()
    expect(page.get_by_text("PHRASE: A $ was kept")).to_be_visible()
    expect(page.locator("#variable-STAGE")).to_contain_text("development")
    page.get_by_role("button", name="Make PHRASE secret").click()
    expect(page.locator("#variable-PHRASE")).to_contain_text("Secret")
    assert not violations(page)

    page.goto(f"/o/{site.slug}/")
    page.locator("[name=repository]").select_option(repo)
    expect(page.locator("[name=agent]")).to_have_value("codex")
    with page.expect_request(f"**/repositories/{repo}/environment/prepare/"):
        page.get_by_label("Describe the task").fill("[[say Hello.]]")
    page.get_by_role("button", name="Start task").click()
    expect(page.locator(".entry-end")).to_contain_text("Its last line was: Token: [secret]")
    page.get_by_role("button", name="Skip setup").click()
    turns_ended(page, 2)
    expect(page.locator(".entry-text")).to_have_text("Hello.")
    site.owner.post(f"/tasks/{page.url.split('/')[4]}/archive", discard=True)
