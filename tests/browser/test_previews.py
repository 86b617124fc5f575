import pytest
from playwright.sync_api import expect

from sandboxes.isolation import network_isolation
from tests.support import dev_servers
from tests.support.web_app import APP


def configured(site, files, **environment):
    path, repo = site.repository(files)
    site.api("PATCH", f"/repos/{repo}/environment", environment, site.owner.token)
    return path, repo


def app_in(page):
    return page.frame_locator(".preview-stage > iframe").frame_locator("iframe")


def edit(task, file, old, new):
    number = len(task.events("turn_end")) + 1
    task.send(f"[[run sed -i 's/{old}/{new}/' {file}]]")
    task.turn(number)


def use_both_dev_servers(page, task):
    """`page` shows the Preview tab of a task of `dev_servers.project_files`."""
    app = app_in(page)
    expect(app.get_by_role("heading", level=1)).to_have_text("Hello from Vite")
    expect(page.locator("#preview-head[data-reloads-itself]")).to_be_attached()
    app.get_by_label("Note").fill("kept")
    edit(task, "greeting.js", "Hello", "Goodbye")
    expect(app.get_by_role("heading", level=1)).to_have_text("Goodbye from Vite")
    expect(app.get_by_label("Note")).to_have_value("kept")

    page.get_by_role("link", name="django :18000").click()
    app.get_by_role("button", name="Sign in").click()
    expect(app.get_by_role("heading", level=1)).to_have_text("Hello, Ada")
    expect(page.get_by_label("Path", exact=True)).to_have_value("/welcome/")
    edit(task, "words.py", "Hello", "Good morning")
    expect(app.get_by_role("heading", level=1)).to_have_text("Good morning, Ada")


@pytest.mark.parametrize("network", ["open", "off"])
def test_vite_and_django_show_the_agent_s_edits(site, visit, violations, network):
    if network != "open" and not network_isolation().isolated:
        pytest.skip(network_isolation().reason)
    files, environment = dev_servers.project_files(), dev_servers.ENVIRONMENT
    if network == "off":
        files["app.py"] += 'ALLOWED_HOSTS = ["127.0.0.1"]\n'
    task = site.task("Hello", repository=configured(site, files, network=network, **environment))
    page = visit(site.teammate, task.url)
    task.turn()
    page.get_by_role("link", name="Preview 2 open").click()

    use_both_dev_servers(page, task)

    page.get_by_role("link", name="vite :15173").click()
    expect(app_in(page).get_by_role("heading", level=1)).to_have_text("Goodbye from Vite")
    assert not violations(page, ".preview-head, #preview-services")
    with page.context.expect_page() as opened:
        page.get_by_role("link", name="Open in a new window").click()
    expect(opened.value.get_by_role("heading", level=1)).to_have_text("Goodbye from Vite")
    assert opened.value.url == f"http://15173-{task.id.replace('-', '')}.localhost:{site.port}/"


def test_a_service_is_added_crashes_and_is_restarted(site, visit, violations):
    path, repo = site.repository({"app.js": APP})
    task = site.task("Hello", repository=(path, repo))
    task.turn()
    page = visit(site.owner, f"{task.url}?tab=preview")
    expect(page.locator("#no-preview")).to_contain_text("Nothing is listening")

    settings = visit(site.owner, f"/repositories/{repo}/environment/")
    form = settings.get_by_role("form", name="Add a service")
    form.get_by_label("Name").fill(" web app ")
    form.get_by_label("Port").fill("18433")
    form.get_by_label("Command").fill("cat '<b>mended</b>' && node app.js")
    form.get_by_role("button", name="Add service").click()
    expect(settings.locator("#service-list summary")).to_contain_text("web-app")
    assert not violations(settings, "#services")

    app = app_in(page)
    expect(app.get_by_role("heading", level=1)).to_have_text("Nothing is listening on port 18433")
    expect(app.locator("pre")).to_contain_text("cat: '<b>mended</b>': No such file")
    page.locator("#service-web-app summary").click()
    expect(page.get_by_role("link", name="A service keeps crashing")).to_be_visible()
    expect(page.locator("#log-web-app")).to_contain_text(
        "After 5 failures in a row it stays stopped"
    )
    expect(app.get_by_role("status")).to_contain_text("web-app keeps crashing")

    task.send("[[run mkdir '<b>mended<' && touch '<b>mended</b>']]")
    task.turn(2)
    page.get_by_role("button", name="Restart web-app").click()
    expect(page.locator("#log-web-app")).to_contain_text("ready on")
    expect(app.locator("body")).to_contain_text('"url":"/"')
    page.get_by_label("Path", exact=True).fill("http://localhost:18433/a b?c=d")
    page.keyboard.press("Enter")
    expect(app.locator("body")).to_contain_text('"url":"/a%20b?c=d"')

    task.do("sleep")
    expect(page.locator("#service-web-app .badge")).to_have_text("Stopped")
    page.get_by_role("button", name="Reload").click()
    expect(page.locator("#service-web-app .badge")).to_have_text("Running")
    expect(app.locator("body")).to_contain_text('"url":"/a%20b?c=d"')

    window, link = page.context.new_page(), f"/tasks/{task.id}/previews/18433/"
    window.goto(link)
    window.evaluate("() => navigator.serviceWorker.register('/worker.js')")
    window.evaluate("() => navigator.serviceWorker.ready")
    window.goto(link)
    expect(window.locator("body")).to_have_text("From the worker")
    assert "/.foundry/" not in window.url

    settings.locator("#service-list summary").click()
    settings.on("dialog", lambda dialog: dialog.accept())
    settings.get_by_role("button", name="Remove", exact=True).click()
    expect(page.locator(".services")).to_be_hidden()
