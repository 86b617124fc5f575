"""Nothing is done twice by a double click, and nothing that was typed is dropped."""

import re
from itertools import count
from uuid import uuid4

import pytest
from playwright.sync_api import expect

from tests.browser.steps import choose, composer, confirm
from tests.support.site import Person
from tests.support.waiting import until
from tests.test_routes import OTHERS, PARAMETER, address

PASSWORD = "correct horse battery"
TEXT = ":is(textarea, input:is([type=text], [type=password], [type=url], :not([type])))[name]"
# The others load a whole page, and lead to GitHub.
FORMS = "#view form:is([method=post], [hx-post]):not([hx-boost=false], [action*='github/login'])"
SERVED = "() => !document.querySelector('.htmx-request') && document.readyState === 'complete'"
ON_SAME_ORIGIN = "(url) => fetch(url).then((r) => r.ok && !r.redirected && r.text())"
STORAGE = "JSON.stringify([localStorage, sessionStorage])"
MERGE = "async (texts) => (await import('/static/js/merging.js')).merge(...texts)"


@pytest.fixture
def person(site):
    """Somebody whose settings and sign-ins are no other test's. They have a repository."""
    found = Person(site, f"{uuid4().hex[:8]}@example.com", "--admin")
    found.slug = found.get("/me")["organizations"][0]["slug"]
    found.repo = found.post(f"/orgs/{found.slug}/repos", url=str(site.repository()[0]))["id"]
    return found


def environment_of(person):
    return f"/repositories/{person.repo}/environment/"


def set_password(page):
    page.locator("[name=new_password]").fill(PASSWORD)
    page.get_by_role("button", name="Set password").dblclick()
    expect(page.locator("#toasts")).to_contain_text("Password saved")


def sign_in(page, person):
    page.get_by_label("Email").fill(person.email)
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Sign in", exact=True).dblclick()


def saved(page):
    page.wait_for_function("() => !Object.keys(localStorage).some((k) => k.startsWith('draft'))")


def without_socket(page):
    page.route_web_socket("**/live/", lambda socket: None)
    page.reload()


def test_a_double_click_or_a_lost_answer_creates_one_organization(person, visit):
    page = visit(person, "/organizations/new/")
    page.get_by_label("Name").fill("Twice")
    page.get_by_role("button", name="Create organization").dblclick()
    page.wait_for_url("**/members/")

    page.goto("/organizations/new/")
    page.route("**/organizations/new/", lambda route: (route.fetch(), route.abort()), times=1)
    page.get_by_label("Name").fill("Lost")
    page.get_by_label("Name").press("Enter")
    expect(page.locator("#toasts")).to_contain_text("cannot be reached")
    page.locator("#toasts > *").click()
    page.get_by_role("button", name="Create organization").click()
    page.wait_for_url("**/members/")

    names = [each["name"] for each in person.get("/me")["organizations"]]
    assert (names.count("Twice"), names.count("Lost")) == (1, 1)


def test_the_second_click_on_stop_spares_the_turn_that_has_taken_its_place(site, visit):
    task = site.task("[[run sleep 600]]")
    second = task.send("[[run sleep 600]]")
    page = visit(site.owner, task.url)
    stops = []
    page.on("request", lambda request: "/stop/" in request.url and stops.append(request))

    page.locator("#stop").click()
    expect(page.locator("#waiting")).to_have_count(0)
    page.locator("#stop").hover()
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)
    choose(page, "mode-menu", "Plan")
    expect(page.locator("#mode-menu summary")).to_contain_text("Plan")

    assert len(stops) == 1
    assert site.owner.get(f"/sessions/{task.session}")["running"]["id"] == second["id"]
    page.locator("#stop").click()
    task.turn(2, "cancelled")


@pytest.mark.parametrize("where", ["session", "new task"])
def test_two_browsers_write_one_draft(where, site, visit):
    task = site.task("Hello")
    url = task.url if where == "session" else f"/o/{site.slug}/"
    first, second = visit(site.owner, url), visit(site.owner, url)
    one, other = first.locator("#composer textarea"), second.locator("#composer textarea")

    one.fill("Begun")
    expect(other).to_have_value("Begun")
    saved(first)
    other.fill("Begun, extended")
    expect(one).to_have_value("Begun, extended")
    first.keyboard.type(" and more")
    expect(other).to_have_value("Begun, extended and more")

    without_socket(first)
    other.fill("Begun, extended and more, unheard")
    saved(second)
    one.fill("So: Begun, extended and more")
    for box in (one, other):
        expect(box).to_have_value("So: Begun, extended and more, unheard")

    other.focus()
    with first.expect_response(re.compile("/(send|new)/$")) as sent:
        one.press("Enter")
    expect(other).to_have_value("")
    if started := sent.value.headers.get("x-visit"):
        site.owner.post(f"/tasks/{started.split('/')[2]}/archive", discard=True)


def test_edits_are_merged_without_loss(site, new_page):
    page = new_page(base_url=site.url)
    page.goto("/sign-in/")
    for base, mine, theirs, merged in [
        ("a", "a mine", "a theirs", "a theirs mine"),
        ("", "mine", "theirs", "theirs\nmine"),
        ("sent", "sent, next", "", ", next"),
        ("fix the bug", "fix the big bug", "", "fix the big bug"),
        ("a", "abc", "ab", "abc"),
        ("a", "ab", "abc", "abc"),
        ("1\nred\n3", "1\nblue\n3", "1\ngrey\n3", "1\ngrey\nblue\n3"),
        ("😀", "😁", "😂", "😂\n😁"),
    ]:
        assert page.evaluate(MERGE, [base, mine, theirs]) == merged


def test_a_draft_comes_back_with_its_session(site, visit):
    task = site.task("Hello")
    session = site.owner.post(f"/tasks/{task.id}/sessions", agent="codex")["id"]
    url = f"/tasks/{task.id}/sessions/{session}/"
    writer, closer = visit(site.teammate, url), visit(site.owner, url)
    composer(writer).fill("Half a thought")

    choose(closer, "session-menu", "Close session")
    expect(writer.locator("#footing")).to_contain_text("Your draft is kept")
    writer.reload()
    writer.get_by_role("button", name="Reopen").click()

    expect(composer(writer)).to_have_value("Half a thought")
    expect(closer.locator(f"#tab-{session}")).to_be_visible()


def test_a_pasted_env_outlives_the_main_save_and_is_said_to_be_unsaved(person, visit):
    page = visit(person, environment_of(person))
    page.get_by_label("Add or replace").fill("TOKEN=hunter2hunter2")
    page.get_by_label("These are secrets").check()
    page.get_by_role("button", name="Save", exact=True).click()

    expect(page.locator("#toasts")).to_contain_text("Environment saved")
    expect(page.get_by_label("Add or replace")).to_have_value("TOKEN=hunter2hunter2")
    expect(page.get_by_label("These are secrets")).to_be_checked()
    expect(page.locator(".unsaved")).to_contain_text("Save variables")
    page.get_by_role("button", name="Save variables").click()
    expect(page.locator("#variable-TOKEN")).to_be_visible()
    expect(page.locator(".unsaved")).to_have_count(0)

    page.get_by_label("Add or replace").fill("OTHER=1")
    page.get_by_role("button", name="Save", exact=True).click()
    page.get_by_role("button", name="Discard").click()
    expect(page.get_by_label("Add or replace")).to_have_value("")


def test_no_button_of_any_page_drops_what_another_form_holds(person, visit):
    values = {"slug": person.slug, "repository_id": person.repo}
    routes = [route for route in OTHERS if set(PARAMETER.findall(route)) <= set(values)]
    urls = [address(route, values) for route in routes if not re.search("^api/|github", route)]
    page, numbers, tried = visit(person, "/account/"), count(), set()
    urls = [url for url in urls if "<form" in (page.evaluate(ON_SAME_ORIGIN, url) or "")]
    for url in urls:
        page.goto(url)
        for index in count():
            if index >= page.locator(FORMS).count():
                break
            form = page.locator(FORMS).nth(index)
            # A button that asks first may end the page for good.
            if not form.is_visible() or form.evaluate(
                "f => f.matches('[hx-confirm], [action*=out]')"
            ):
                continue
            typed = {}
            for other in page.locator(FORMS).all():
                if not other.evaluate("(a, b) => a === b", form.element_handle()):
                    for field in other.locator(f"{TEXT}:visible:read-write[id]").all():
                        field.fill(text := f"typed words {next(numbers)}")
                        typed[field.get_attribute("id")] = text
            if not typed:
                continue
            with page.expect_response(lambda response: response.request.method == "POST"):
                form.evaluate("f => { f.noValidate = true; f.requestSubmit() }")
            page.wait_for_function(SERVED)
            for name, text in typed.items():
                expect(page.locator(f"#{name}"), f"{url}, form {index}").to_have_value(text)
            tried.add(url)
    assert tried >= {"/account/", environment_of(person)}
    assert len(tried) >= 3


def wait_for_sign_in(page):
    """Each refused request leads there, and `wait_for_url` fails if one overtakes another."""
    expect(page).to_have_url(re.compile("/sign-in/"))
    page.wait_for_load_state()


def test_the_place_and_the_text_outlive_the_sign_in(site, person, visit):
    task = site.task("Hello")
    site.command("token", person.email, "--org", site.slug)
    task.turn()
    set_password(page := visit(person, "/account/"))
    page.goto(f"/tasks/{task.id}/?tab=files&path=README.md")
    expect(page.locator("#review-files")).to_contain_text("# App")
    place = page.url

    page.route("**/drafts/**", lambda route: route.abort())
    composer(page).fill("Typed too late")
    page.context.clear_cookies()
    page.keyboard.press("Enter")
    wait_for_sign_in(page)
    page.unroute("**/drafts/**")
    sign_in(page, person)
    expect(page).to_have_url(place)
    expect(composer(page)).to_have_value("Typed too late")
    saved(page)

    choose(page, "task-menu", "Rename task…")
    page.locator("#rename-task").get_by_label("Title").fill("Renamed too late")
    page.context.clear_cookies(name="foundry_session")
    page.keyboard.press("Enter")
    wait_for_sign_in(page)
    page.goto(site.command("login_link", person.email))
    expect(page).to_have_url(place)
    confirm(page, "Rename")
    until(lambda: task.state()["title"] == "Renamed too late")


def test_a_secret_stays_on_its_page_while_the_person_signs_in_in_another_tab(person, visit):
    set_password(page := visit(person, "/account/"))
    page.goto(environment_of(person))
    page.get_by_label("Add or replace").fill("TOKEN=hunter2hunter2")
    page.context.clear_cookies()
    page.get_by_role("button", name="Save variables").click()

    with page.context.expect_page() as opened:
        page.get_by_role("link", name="Sign in").click()
    sign_in(opened.value, person)
    expect(opened.value).to_have_url(page.url)
    assert "hunter2" not in page.evaluate(STORAGE)

    # That has replaced the CSRF token which this page came with.
    page.get_by_role("button", name="Save variables").click()
    expect(page.locator("#variable-TOKEN")).to_be_visible()
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.locator("#toasts")).to_contain_text("Environment saved")
