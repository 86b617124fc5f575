"""Real tools in sandboxes that have a network of their own, against servers on loopback."""

import shutil
import sys
from pathlib import Path

import pytest

from sandboxes.isolation import network_isolation
from tests.live.steering import disk_of
from tests.support import npm
from tests.support.registries import HOST, registry
from tests.support.repositories import http_server, make_repository

pytestmark = pytest.mark.skipif(not network_isolation().isolated, reason=network_isolation().reason)

INSTALL = """
set -e
export SSL_CERT_FILE=~/authority.pem PIP_CERT=~/authority.pem NODE_EXTRA_CA_CERTS=~/authority.pem
# Their own registries are on the default list, so nothing may ask for those.
printf 'registry=%s\\naudit=false\\nupdate-notifier=false\\nfetch-retries=0\\n' $1 >~/.npmrc
export pnpm_config_update_notifier=false
cd "$(mktemp -d)"
curl -sS --cacert ~/authority.pem $1/hello
curl -sS $2/hello
node -e 'fetch(process.argv[1]).then((r) => r.text()).then(console.log)' $1/hello
python3 -m venv pip && pip/bin/pip install -q --disable-pip-version-check -i $1/simple greeting
pip/bin/python -m greeting
~/uv venv -q uv && ~/uv pip install -q --python uv --default-index $1/simple greeting
uv/bin/python -m greeting
for manager in npm ~/pnpm; do
  cd "$(mktemp -d)" && echo {} >package.json
  $manager add greeting >log 2>&1 || cat log
  node -e 'require("greeting")'
done
git clone -q $3/library.git && cat library/README.md
"""
SERVE = "require('http').createServer((_, r) => r.end(process.argv[1])).listen(3000)"


def run(task, script):
    """Have the agent run a script in a turn of its own, and return what that printed."""
    (disk_of(task) / "home/script").write_text(script)
    number = len(task.events("turn_end")) + 1
    task.send("[[run bash ~/script >~/output 2>&1]]")
    task.turn(number)
    return (disk_of(task) / "home/output").read_text()


def started(team, **environment):
    task = team.task("[[say Ready.]]", repo=(repo := team.repository(**environment)))
    task.turn()
    task.repo = repo
    return task


def contacts(task):
    listed = task.person.get(f"/tasks/{task.id}/network")["items"]
    return {(each["host"], each["port"], each["allowed"]): each["count"] for each in listed}


def test_package_managers_git_and_curl_work_under_listed(team, tmp_path):
    make_repository(tmp_path / "library.git", {"README.md": "hello from git\n"}, bare=True)
    pnpm = npm.installed("pnpm-12.31.0", "pnpm@12.31.0")
    with (
        registry(tls_folder=tmp_path) as secure,
        registry() as plain,
        http_server(tmp_path, token="", host=HOST) as git,
    ):
        task = started(team, network="listed", allowed_hosts=[HOST])
        home = disk_of(task) / "home"
        (home / "authority.pem").write_text(secure.authority)
        shutil.copy(Path(sys.executable).with_name("uv"), home)
        shutil.copy(next(pnpm.glob("node_modules/@pnpm/exe.*/pnpm")), home)

        output = run(task, f"set -- {secure.url} {plain.url} {git.url}\n{INSTALL}")

    greetings = ["the server"] * 3 + ["Python"] * 2 + ["Node"] * 2 + ["git"]
    assert [line for line in output.splitlines() if line] == [f"hello from {g}" for g in greetings]
    assert {(HOST, each.server_port, True) for each in (secure, plain, git)} == set(contacts(task))


def test_a_refusal_says_why_shows_and_is_lifted_without_a_restart(team):
    with registry() as server:
        task, port = started(team, network="listed"), server.server_port
        fetch = f"curl -sS {server.url}/hello; curl -sSp {server.url}/hello; cat /tmp/mark"

        output = run(task, f"echo same >/tmp/mark; {fetch}")
        assert f"{HOST}:{port} is not among the allowed hosts of this repository." in output
        assert contacts(task) == {(HOST, port, False): 2}
        assert "tell the user which host you need" in str(team.provider.last["body"])

        settings = f"/repos/{task.repo}/environment"
        team.call("PATCH", settings, allowed_hosts=[f"{HOST}:{port}"])
        assert run(task, fetch).splitlines() == ["hello from the server"] * 2 + ["same"]
        assert contacts(task) == {(HOST, port, False): 2, (HOST, port, True): 2}

        team.call("PATCH", settings, network="public", allowed_hosts=[])
        assert "has a private address" in run(task, fetch)
        team.call("PATCH", settings, network="off", allowed_hosts=[HOST])
        assert "the network of this repository is off" in run(task, fetch)


def test_only_an_open_sandbox_has_a_route_of_its_own(team):
    with registry() as server:
        direct = f"curl -s --noproxy '*' {server.url}/hello || echo no route; cat kept.txt"
        task = started(team)
        assert run(task, f"echo kept >kept.txt; {direct}") == "hello from the server\nkept\n"

        team.call(
            "PATCH", f"/repos/{task.repo}/environment", network="listed", allowed_hosts=[HOST]
        )
        assert run(task, direct) == "no route\nkept\n"
        assert run(task, "tail -n +3 /proc/net/dev | cut -d: -f1").split() == ["lo"]

        team.call("PATCH", f"/repos/{task.repo}/environment", network="open")
        assert run(task, direct) == "hello from the server\nkept\n"


def test_a_setup_script_has_the_network_of_its_repository(team):
    with registry() as allowed, registry() as other:
        script = f"curl -sS {allowed.url}/hello {other.url}/hello >fetched.txt"
        hosts = [allowed.url.removeprefix("http://")]
        task = started(team, network="listed", allowed_hosts=hosts, setup_script=script)
    first, second = (disk_of(task) / "workspace/fetched.txt").read_text().splitlines()
    assert (first, "not among the allowed" in second) == ("hello from the server", True)


def test_two_tasks_listen_on_the_same_port(team):
    tasks = {name: started(team, network="off") for name in ("one", "other")}
    ask = "curl -s --retry 30 --retry-connrefused --retry-delay 1 localhost:3000"
    for name, task in tasks.items():
        run(task, f'setsid node -e "{SERVE}" {name} >/dev/null 2>&1 & {ask}')
    assert [run(task, ask).strip() for task in tasks.values()] == list(tasks)
