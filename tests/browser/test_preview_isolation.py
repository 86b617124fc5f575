"""A previewed page tries to act as its viewer, on Foundry and on another task's preview."""

from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from tests.browser.conftest import CHROMIUM, DESKTOP
from tests.support.nginx import needs_nginx, nginx
from tests.support.server import free_port
from tests.support.site import Site

APP = Path(__file__).with_name("prying_app.js").read_text()
PORT = 18555
HOST, SIBLING, APART = "foundry.example.test", "preview.example.test", "previews.other.test"


@pytest.fixture(scope="module")
def chromium(launch):
    names = [f"MAP {name} 127.0.0.1" for name in (HOST, f"*.{SIBLING}", f"*.{APART}")]
    flags = [f"--host-resolver-rules={', '.join(names)}"]
    browser = launch("chromium-headless-shell", *CHROMIUM, flags=flags)
    yield browser
    browser.close()


@pytest.fixture(
    params=["localhost", *(pytest.param(each, marks=needs_nginx) for each in (SIBLING, APART))]
)
def served(request, tmp_path, model, chromium):
    """A server with previews below that domain, and a browser each for a viewer and an author."""
    with ExitStack() as stack:
        if (domain := request.param) == "localhost":
            site = request.getfixturevalue("site")
            url, author = f"http://localhost:{site.port}", site.teammate
        else:
            ports = {"http_port": free_port(), "https_port": free_port()}
            url = f"https://{HOST}:{ports['https_port']}"
            site = Site(tmp_path / "site", model, FOUNDRY_URL=url, FOUNDRY_PREVIEW_DOMAIN=domain)
            author = stack.enter_context(site).member("teammate@example.com")
            stack.enter_context(
                nginx(tmp_path, **ports, upstream=site.url, host=HOST, previews=domain)
            )

        def link_for(person):
            return url + urlsplit(site.command("login_link", person.email)).path

        def signed_in(person):
            options = {"viewport": DESKTOP, "reduced_motion": "reduce", "ignore_https_errors": True}
            page = stack.enter_context(chromium.new_context(base_url=url, **options)).new_page()
            page.goto(link_for(person))
            return page

        path, repo = site.repository({"app.js": APP})
        services = [{"name": "app", "command": "node app.js", "port": PORT}]
        site.api("PATCH", f"/repos/{repo}/environment", {"services": services}, site.owner.token)
        task, other = (site.task("Hello", repository=(path, repo)) for _ in range(2))
        page, authors_page = signed_in(site.owner), signed_in(author)
        task.turn()
        other.turn()
        yield SimpleNamespace(**locals())


def cookies_on_foundry(page):
    host = urlsplit(page.url).hostname
    own = [each for each in page.context.cookies() if each["domain"] == host]
    return {each["name"].removeprefix("__Host-"): each["value"] for each in own}


def seen_by(app):
    return app.evaluate("fetch('/seen').then((response) => response.json())")


def attempt(app, name, argument=None):
    return app.evaluate("([name, argument]) => tries[name](argument)", [name, argument])


def opened_by(app, name, url):
    with app.page.context.expect_page() as opened:
        attempt(app, name, url)
    opened.value.wait_for_url(url)
    return opened.value


def framed(app, url):
    attempt(app, "frame", url)
    shown = app.child_frames[0].locator("body").inner_text()
    attempt(app, "unframe")
    return shown


def try_foundry(app, served, link):
    url, viewer = served.url, served.site.owner
    outcomes = {
        (name, path): attempt(app, name, url + path)
        for name, path in [
            ("read", "/account/"),
            ("read", "/api/v1/me"),
            ("read", "/inspector/"),
            ("call", "/account/"),
            ("post", "/account/name/"),
            ("image", "/static/logo.svg"),
            ("image", link.removeprefix(url)),
            ("script", "/static/js/credentials.js"),
            ("socket", "/live/"),
            ("socket", f"/tasks/{served.task.id}/terminal/"),
            ("readTop", ""),
        ]
    }
    assert outcomes == dict.fromkeys(outcomes, "failed")
    assert viewer.email not in framed(app, f"{url}/account/")
    with opened_by(app, "form", f"{url}/account/name/") as window:
        expect(window.locator("body")).to_contain_text("Another site can link to Foundry")
    with opened_by(app, "open", link) as window:
        expect(window.get_by_role("heading")).to_have_text("Sign in with this link?")
    assert viewer.get("/me")["name"] != "Changed"


def try_neighbour(app, neighbour):
    url = f"{neighbour.url}pried"
    assert attempt(app, "read", url) == "failed"
    for name in ("call", "post", "image", "socket"):
        attempt(app, name, url)
    opened_by(app, "form", url).close()
    assert "The app" not in framed(app, neighbour.url)
    assert "/pried" not in [each["url"] for each in seen_by(neighbour)]


def test_a_previewed_page_cannot_act_as_its_viewer(served):
    page, task, viewer = served.page, served.task, served.site.owner
    secrets = cookies_on_foundry(page)
    assert set(secrets) == {"foundry_session", "foundry_csrf"}
    neighbour = page.context.new_page()
    neighbour.goto(f"/tasks/{served.other.id}/previews/{PORT}/")
    expect(neighbour.get_by_role("heading")).to_have_text("The app")

    page.goto(f"/tasks/{task.id}/?tab=preview")
    shown = page.frame_locator(".preview-stage > iframe").frame_locator("iframe")
    expect(shown.get_by_role("heading")).to_have_text("The app")
    in_tab, place = page.frames[-1], page.url
    with page.context.expect_page() as opened:
        page.get_by_role("link", name="Open in a new window").click()
    expect(opened.value.get_by_role("heading")).to_have_text("The app")

    link = served.link_for(served.author)
    planted = {
        "domain": served.domain.split(".", 1)[-1],
        "session": cookies_on_foundry(served.authors_page)["foundry_session"],
    }
    for app in (in_tab, opened.value.main_frame):
        attempt(app, "plant", planted)
        try_foundry(app, served, link)
        try_neighbour(app, neighbour)
        known = str(seen_by(app)) + app.evaluate("document.cookie")
        jar = [each for each in page.context.cookies() if each["value"] != "planted"]
        passes = [each["value"] for each in jar if "foundry_preview" in each["name"]]
        assert passes
        assert not [each for each in (*secrets.values(), *passes) if each in known]
    assert attempt(in_tab, "moveTop", neighbour.url) == "failed"
    with opened_by(in_tab, "open", in_tab.url) as window:
        assert window.evaluate("opener") is None
    assert page.url == place

    # The browser does hand a sibling's cookies to Foundry, which must take no notice of them.
    sent = [each["value"] for each in page.context.cookies(served.url)]
    assert (planted["session"] in sent) == (served.domain == SIBLING)
    page.goto("/account/")
    expect(page.locator("main")).to_contain_text(viewer.email)
    page.locator("main").get_by_role("button", name="Sign out").click()
    page.wait_for_url("**/sign-in/**")
    page.goto("/account/")
    assert urlsplit(page.url).path == "/sign-in/"

    # The link was never spent, and works for someone who means to follow it.
    with opened_by(opened.value.main_frame, "open", link) as window:
        window.get_by_role("button", name="Sign in").click()
        window.wait_for_url(lambda url: "/sign-in/" not in url)
    page.goto("/account/")
    expect(page.locator("main")).to_contain_text(served.author.email)
