import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect


@pytest.fixture
def host(tmp_path):
    """A server's host and port. Inside a sandbox, 127.0.0.1 would be the sandbox itself."""
    (tmp_path / "index.html").write_text("Served from outside")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.2", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"127.0.0.2:{server.server_port}"
        server.shutdown()


def output_of(events):
    return "".join(event["text"] for event in events if event["kind"] == "tool_output")


def test_a_refused_host_is_allowed_with_a_click(site, visit, violations, host):
    path, repo = site.repository()
    settings = visit(site.owner, f"/repositories/{repo}/environment/")
    settings.get_by_role("radio", name="Listed").check()
    settings.get_by_role("button", name="Save network").click()
    expect(settings.locator("#toasts")).to_contain_text("Network saved")
    task = site.task("Hello", repository=(path, repo))
    task.turn()
    page = visit(site.owner, task.url)

    task.send(download := f"[[run curl -sS http://{host}/ ]]")
    assert f"{host} is not among the allowed hosts" in output_of(task.turn(2))
    page.get_by_role("link", name="Network 1 refused").click()
    expect(page.locator("#refused-hosts")).to_contain_text(host)
    assert not violations(page)
    page.get_by_role("button", name=f"Allow {host}").click()
    expect(page.locator("#refused-hosts")).to_contain_text("Now allowed")
    expect(page.locator("#network-mark")).to_be_hidden()

    task.send(download)
    assert "Served from outside" in output_of(task.turn(3))
    expect(page.locator("#reached-hosts")).to_contain_text(host)

    settings.get_by_label("Hosts to allow").fill("HTTP://127.0.0.3:81/path")
    settings.get_by_role("button", name="Allow hosts").click()
    expect(settings.locator("#allowed-hosts .host")).to_have_text([host, "127.0.0.3:81"])
    settings.get_by_role("button", name=f"Remove {host}").click()
    expect(page.get_by_role("button", name=f"Allow {host}")).to_be_visible()
