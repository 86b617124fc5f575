import shlex

import pytest

from sandboxes.isolation import isolation
from tests.live.steering import disk_of, printed, query, retry
from tests.support.repositories import git, http_server, make_repository, needs_sshd, ssh_server

needs_isolation = pytest.mark.skipif(not isolation().isolated, reason=isolation().reason)
LOOK_AROUND = "[[run env; git config --list; git remote -v]]"


def assert_kept_secret(secret, site, task):
    """From all that the agent can read, and all that the server stores or says."""
    assert secret not in site.log() + str(task.events()) + str(task.state())
    for (table,) in query(site, "SELECT name FROM sqlite_master WHERE type = 'table'"):
        assert secret not in str(query(site, f'SELECT * FROM "{table}"')), table
    for path in disk_of(task).rglob("*"):
        if path.is_file() and not path.is_symlink():
            assert secret.encode() not in path.read_bytes(), path


def test_a_token_pasted_in_a_url_clones_and_pushes_but_is_never_seen(site, tmp_path):
    remote = make_repository(tmp_path / "app.git", {"README.md": "# App\n"}, bare=True)
    with http_server(tmp_path, token=(token := "http-token-for-tests")) as server:
        url = server.url.replace("//", f"//owner:{token}@")
        added = site.owner.post(f"/orgs/{site.slug}/repos", url=f" {url}/app/ ")
        task = site.task(f"{LOOK_AROUND} [[write a.txt a]]", repository=(remote, added["id"]))
        assert "remote.origin.url" in printed(task.turn())
        task.do("push")

        server.token = "a-newer-token-for-tests"
        assert "token" in task.do("push", "failed")["error"]
        site.owner.post(f"/orgs/{site.slug}/repos", url=added["url"], token=server.token)
        task.do("merge")
    assert git(remote, "show", "main:a.txt") == "a"
    for secret in (token, server.token):
        assert_kept_secret(secret, site, task)


@needs_sshd
def test_a_deploy_key_works_once_it_is_installed_and_is_never_seen(site, tmp_path):
    remote = make_repository(tmp_path / "app.git", {"README.md": "# App\n"}, bare=True)
    with ssh_server(tmp_path / "ssh") as server:
        added = site.owner.post(f"/orgs/{site.slug}/repos", url=f"{server.url}{remote}")
        task = site.task(f"{LOOK_AROUND} [[write a.txt a]]", repository=(remote, added["id"]))
        events = task.turn(1, "failed")
        assert "deploy key" in events[-1]["error"]

        (server.folder / "client.pub").write_text(added["public_key"])
        retry(task, events)
        task.turn(2)
        task.do("push")
    assert git(remote, "show", f"{task.branch}:a.txt") == "a"
    assert_kept_secret("OPENSSH PRIVATE KEY", site, task)


@needs_isolation
def test_an_agent_reaches_neither_foundry_nor_the_source_repository(site):
    path, repo = site.repository()
    home, source = shlex.quote(str(site.home)), shlex.quote(str(path))
    script = (
        f"ls {home} || echo no-home; touch {source}/planted || echo no-source; "
        "git push origin HEAD:planted || echo no-push; "
        "cat /proc/*/environ | tr '\\0' '\\n' | cut -d= -f1 | sort -u"
    )
    task = site.task(f"[[run {script}]]", repository=(path, repo))
    lines = set(printed(task.turn()).split())
    assert lines >= {"no-home", "no-source", "no-push", "PATH"}
    assert not lines & {name for name in site.environment if name.startswith("FOUNDRY_")}
    assert not (path / "planted").exists()
    assert git(path, "branch", "--format=%(refname:short)") == "main"
