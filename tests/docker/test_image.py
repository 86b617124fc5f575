"""The sandbox image, as the real Dockerfile builds it."""

import json

import pytest

from sandboxes import image, tools
from sandboxes.agents import AGENTS
from sandboxes.shell import SandboxError
from tests.support.docker_engine import REGISTRY
from tests.support.docker_images import building
from tests.support.waiting import until

PAGE = "<title>Local</title><script>document.write('<h1>' + 6 * 7 + '</h1>')</script>"


@pytest.fixture(scope="module")
def container(engine, sandbox_image):
    container = engine.client.containers.run(
        sandbox_image, "sleep infinity", detach=True, init=True, network_mode="none"
    )
    yield container
    container.remove(force=True)


@pytest.fixture
def run(container):
    """Runs a script, which must succeed, in a new folder, and returns what it prints."""

    def run(script):
        command = ["bash", "-euo", "pipefail", "-c", f'cd "$(mktemp -d)"\n{script}']
        status, (output, errors) = container.exec_run(command, demux=True)
        assert status == 0, (output, errors)
        return (output or b"").decode().strip()

    return run


def test_the_user_is_not_root_and_owns_its_folders_but_not_the_tools(run):
    assert run("id") == "uid=1000(agent) gid=1000(agent) groups=1000(agent)"
    assert run("echo $HOME") == "/sandbox/home"
    owners = run("stat -c %U /sandbox/{workspace,home,scratch,inbox,tools}")
    assert owners.split() == ["agent"] * 4 + ["root"]


def test_sudo_asks_for_no_password(run):
    assert run("sudo -n id -u") == "0"


def test_git_commits_and_lfs_stores_a_large_file(run):
    pointer = run("""
        git init -q && git lfs track '*.bin' > /dev/null && echo weights > model.bin && git add .
        git -c user.name=Owner -c user.email=owner@example.com commit -qm 'Add a model'
        git show HEAD:model.bin
    """)
    assert pointer.startswith("version https://git-lfs")
    assert pointer.endswith("size 8")


@pytest.mark.parametrize(
    ("script", "output"),
    [
        ("echo old > f; nvim --headless -c s/old/new/ -c wq f; cat f", "new"),
        ("gh config set editor nvim; gh config get editor", "nvim"),
        ("node --print '6 * 7'", "42"),
        ("echo 'const n: number = 6; console.log(n * 7)' > a.ts; bun a.ts", "42"),
        ("python3 -m venv --without-pip v; v/bin/python -c 'print(6 * 7)'", "42"),
        ("echo '{\"n\": 42}' > f; tar czf a.tgz f; tar xOzf a.tgz | jq .n | rg 42", "42"),
        ("ssh-keygen -qt ed25519 -N '' -f key; cut -d' ' -f1 key.pub", "ssh-ed25519"),
    ],
    ids=["neovim", "gh", "node", "bun", "python", "tar, jq and rg", "ssh"],
)
def test_a_tool_works(run, script, output):
    assert run(script) == output


def test_npm_installs_a_command_without_sudo_and_a_login_shell_finds_it(run):
    manifest = json.dumps({"name": "answer", "version": "1.0.0", "bin": "answer.js"})
    script = f"""
        echo '{manifest}' > package.json
        printf '#!/usr/bin/env node\\nconsole.log(6 * 7)' > answer.js
        npm install --global --offline --silent --no-audit .
        bash --login -c answer
    """
    assert run(script) == "42"


def test_chromium_runs_a_page(run):
    script = f'echo "{PAGE}" > page.html; chromium --headless --dump-dom "file://$PWD/page.html"'
    assert "<h1>42</h1>" in run(script)


def test_agent_browser_reads_a_page(run):
    script = f"""
        echo "{PAGE}" > page.html
        export AGENT_BROWSER_DEFAULT_TIMEOUT=120000
        agent-browser open "file://$PWD/page.html" >&2
        agent-browser get text h1
        agent-browser close >&2
    """
    assert run(script) == "42"


def test_sandbox_agent_serves(container, run):
    container.exec_run("sandbox-agent server --no-telemetry --no-token --port 2468", detach=True)
    health = until(lambda: run("curl --silent 127.0.0.1:2468/v1/health || true"), "the daemon")
    assert json.loads(health) == {"status": "ok"}


@pytest.mark.parametrize("name", AGENTS)
def test_an_agent_is_where_a_local_sandbox_has_it_and_answers(run, name):
    command = f"/sandbox/tools/{tools.folder(name).name}/{' '.join(AGENTS[name].command)}"
    request = {"jsonrpc": "2.0", "id": 1, "method": "initialize", "params": {"protocolVersion": 1}}
    script = f"""
        coproc {{ exec {command} 2> /dev/null; }}
        echo '{json.dumps(request)}' >&"${{COPROC[1]}}"
        grep --max-count=1 '"id":1' <&"${{COPROC[0]}}"
        kill $COPROC_PID
    """
    assert json.loads(run(script))["result"]["agentInfo"]["version"] == tools.TOOLS[name].version


def test_nothing_of_the_builder_stays_in_the_image(engine, sandbox_image, run):
    built = engine.client.images.get(sandbox_image)
    described = json.dumps([built.attrs["Config"], built.history()]).lower()
    for trace in ("proxy", "npm_config", "pip_", "ca.pem"):
        assert trace not in described
    assert run("ls -A /usr/local/share/ca-certificates; ls -d /downloads || true") == ""
    assert run("""grep -l '"resolved"' /sandbox/tools/*/package-lock.json || true""") == ""


def test_a_build_argument_swaps_in_another_sandbox_agent(engine, sandbox_image, tmp_path):
    binary = tmp_path / "my build"
    binary.write_text("#!/bin/sh\necho sandbox-agent from source\n")
    lines = []
    with building(SANDBOX_AGENT_BINARY=str(binary)):
        name = image.local_name()
        image.build(engine.client, tag=name, progress=lines.append)
    try:
        assert name != sandbox_image
        assert lines[0].startswith("Step 1/")
        installed = f"/sandbox/tools/{tools.folder('sandbox-agent').name}/node_modules/*/cli-*/bin"
        command = ["sh", "-c", f"sandbox-agent; {installed}/sandbox-agent"]
        output = engine.client.containers.run(name, command, remove=True)
        assert output == b"sandbox-agent from source\n" * 2
    finally:
        engine.client.images.remove(name)


def test_a_failed_step_is_reported_in_its_own_words(engine, sandbox_image, tmp_path):
    binary = tmp_path / "sandbox-agent"
    binary.write_text("#!/bin/sh\necho libssl is missing >&2; exit 1\n")
    with building(SANDBOX_AGENT_BINARY=str(binary)), pytest.raises(SandboxError) as failure:
        image.build(engine.client, tag=image.local_name(), progress=print)
    assert str(failure.value) == "The sandbox image could not be built. libssl is missing"


def test_a_missing_base_image_is_named(engine):
    with building(BASE_IMAGE=f"{REGISTRY}/absent"), pytest.raises(SandboxError, match="absent"):
        image.build(engine.client, tag=image.local_name(), progress=print)
