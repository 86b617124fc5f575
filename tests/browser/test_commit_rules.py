from playwright.sync_api import expect

from tests.browser.steps import turns_ended
from tests.support.repositories import git


def test_from_a_pattern_to_a_task_on_a_chosen_branch(site, visit, violations):
    path, repo = site.repository()
    git(path, "branch", "agent/taken", "main")
    page = visit(site.owner, f"/o/{site.slug}/settings/repositories/")
    page.locator(f"#repository-{repo}").get_by_role("link", name="Commit rules").click()
    page.get_by_label("Add Signed-off-by").check()
    (pattern := page.get_by_label("Pattern for branch names")).fill("my agent/{slug}")
    expect(example := page.locator(".branch-example")).to_contain_text("no spaces")
    pattern.fill("agent/")
    expect(example).to_contain_text("agent/fix-login-redirect-")
    page.get_by_role("button", name="Save").click()
    expect(pattern).to_have_value("agent/{slug}")
    assert site.owner.get(f"/repos/{repo}/commit-rules")["sign_off"]
    assert not violations(page)

    page.goto(f"/o/{site.slug}/")
    page.locator("[name=repository]").select_option(repo)
    page.locator("[name=agent]").select_option("codex")
    expect(branch := page.get_by_label("New branch")).to_have_attribute(
        "placeholder", "agent/{slug}"
    )
    (description := page.get_by_label("Describe the task")).fill("[[say Hello.]]")
    branch.fill("agent/taken")
    page.get_by_role("button", name="Start task").click()
    expect(page.get_by_text("has a branch “agent/taken” already")).to_be_visible()
    expect(description).to_have_value("[[say Hello.]]")
    branch.fill("git checkout -b agent/mine")
    page.get_by_role("button", name="Start task").click()
    turns_ended(page, 1)
    expect(page.locator("#task-head .branch")).to_have_text("agent/mine")
    site.owner.post(f"/tasks/{page.url.split('/')[4]}/archive", discard=True)

    page.goto(f"/o/{site.slug}/")
    expect(branch).to_have_value("")


def test_a_person_sets_their_address_and_replaces_their_key(site, visit, violations):
    person = site.member("signer@example.com")
    page = visit(person, "/account/", phone=True)
    page.get_by_label("Email address in commits").fill("Signer <work@example.org>")
    page.get_by_label("Sign my commits in every repository").check()
    page.get_by_role("button", name="Save commit settings").click()
    expect(page.locator("#commits > header")).to_contain_text("<work@example.org>")
    assert person.get("/me")["signs_commits"]

    old = person.get("/me/signing-key")["public_key"]
    expect(shown := page.get_by_label("Public signing key")).to_have_value(old)
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Replace key").click()
    expect(shown).not_to_have_value(old)
    page.get_by_text("Where to add it").click()
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert not violations(page)
