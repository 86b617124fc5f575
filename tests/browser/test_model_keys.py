from uuid import uuid4

from playwright.sync_api import expect

from tests.support.site import Person


def test_a_personal_key_is_saved_with_a_header_and_tested(site, model, visit, violations):
    page = visit(Person(site, f"{uuid4().hex[:8]}@example.com", "--admin"), "/account/")
    page.get_by_role("link", name="Manage keys").click()
    form = page.get_by_role("form", name="Anthropic key")
    form.get_by_label("API key").fill("my-own-key")
    form.get_by_label("Base URL").fill(model.url)
    form.get_by_label("Extra headers").fill("anthropic-workspace-id: wrkspc_hush")
    form.get_by_role("button", name="Save key").click()
    expect(form).to_contain_text("Saved: anthropic-workspace-id")
    expect(form.get_by_label("Extra headers")).to_have_value("")

    test = page.get_by_role("form", name="Anthropic test")
    test.get_by_role("button", name="Test").click()
    expect(test.get_by_role("status")).to_contain_text("“scripted” answered")
    test.get_by_role("textbox").fill("unknown-model")
    test.get_by_role("textbox").press("Enter")
    expect(test.get_by_role("status")).to_contain_text("The model unknown-model does not exist")
    assert violations(page) == []
