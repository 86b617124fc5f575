import pytest


@pytest.mark.usefixtures("xterm")
def test_xterm_is_served_to_signed_in_people_and_revalidated(client, teammate):
    assert client.get("/xterm/xterm.mjs").status_code == 302
    client.force_login(teammate)
    response = client.get("/xterm/xterm.mjs")
    assert "javascript" in response["Content-Type"]
    assert b"Terminal" in response.getvalue()
    known = {"If-Modified-Since": response["Last-Modified"]}
    assert client.get("/xterm/xterm.mjs", headers=known).status_code == 304
    assert client.get("/xterm/package.json").status_code == 404


def test_until_it_is_installed_the_answer_says_so(client, teammate, settings, tmp_path):
    settings.FOUNDRY_TOOLS = tmp_path
    client.force_login(teammate)
    assert "first opens a terminal" in client.get("/xterm/xterm.css").text
