"""What every provider promises."""

import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from sandboxes import tools
from sandboxes.actions import (
    create_sandbox,
    destroy_sandbox,
    is_alive,
    save_template,
    start_sandbox,
    stop_sandbox,
)
from sandboxes.courier import courier
from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from sandboxes.providers import provider_named
from sandboxes.providers.base import TemplateGone
from sandboxes.providers.local.processes import is_live
from sandboxes.shell import Result, SandboxError, SandboxLost
from tests.support.waiting import until

pytestmark = pytest.mark.usefixtures("any_provider")

STRAY = "(setsid sleep 600 &) >/dev/null 2>&1"


def read(shell, path):
    return b"".join(shell.read_file(path))


@pytest.fixture
def provider(any_provider, settings):
    return provider_named(settings.FOUNDRY_SANDBOX_PROVIDER)


def test_new_sandbox_runs_with_an_empty_workspace(sandbox, shell):
    assert sandbox.status == Sandbox.Status.RUNNING
    assert is_alive(sandbox)
    assert shell.run(["ls", "-A"]).stdout == b""
    assert shell.token not in sandbox.sealed_token


def test_sandbox_that_was_never_started_is_lost(db):
    sandbox = create_sandbox()
    assert not is_alive(sandbox)
    with pytest.raises(SandboxLost):
        shell_of(sandbox).run(["true"])
    destroy_sandbox(sandbox)


def test_node_git_and_the_tools_are_there(shell):
    script = 'node -v && npm -v && git --version && ls "$0"/node_modules'
    result = shell.run(["sh", "-c", script, shell.tool("sandbox-agent")])
    assert result.stdout.startswith(subprocess.check_output([tools.NODE / "bin/node", "-v"]))
    assert result.stdout.endswith(b"@sandbox-agent\n")


def test_nothing_of_the_servers_environment_is_inherited_or_obeyed(monkeypatch, make_sandbox):
    monkeypatch.setenv("SERVER_SECRET", "hunter2")
    monkeypatch.setenv("http_proxy", "hunter2://")
    sandbox = make_sandbox()
    with courier(sandbox) as carrier:
        for shell in (shell_of(sandbox), carrier):
            variables = shell.run(["env"]).stdout
            assert b"HOME=" in variables
            assert b"hunter2" not in variables


def test_starting_again_keeps_a_healthy_daemon(sandbox, shell):
    start_sandbox(sandbox)
    assert shell_of(sandbox).endpoint == shell.endpoint


def test_racing_starts_agree_on_one_daemon(sandbox):
    stop_sandbox(sandbox)
    with ThreadPoolExecutor() as pool:
        start = provider_named(sandbox.provider).start
        (endpoint,) = set(pool.map(start, [sandbox.provider_id] * 3))
    assert endpoint.is_healthy()


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_lost_daemon_is_noticed_and_replaced_on_the_same_disk(
    sandbox, shell, signal_daemon, number, monkeypatch
):
    shell.write_file("work", b"kept")
    with ThreadPoolExecutor() as pool:
        running = pool.submit(shell.run, ["sh", "-c", "touch begun; sleep 600"], timeout=600)
        until(lambda: shell.run(["ls", "begun"]).code == 0)
        signal_daemon(sandbox, number)
        monkeypatch.setattr("sandboxes.endpoint.RESPONSE_TIMEOUT_SECONDS", 0.2)
        assert not is_alive(sandbox)
        with monkeypatch.context() as patch:
            patch.setattr("sandboxes.endpoint.HEALTH_CHECK_INTERVAL_SECONDS", 0.1)
            with pytest.raises(SandboxLost):
                shell.run(["true"], timeout=600)
        start_sandbox(sandbox)
        assert isinstance(running.exception(), SandboxLost)
    assert read(shell_of(sandbox), "work") == b"kept"


def test_stopping_ends_every_process_and_keeps_the_disk(sandbox, shell, processes_of):
    shell.run(["sh", "-c", f"echo a >work; echo b >~/note; {STRAY}"])
    until(lambda: "sleep" in [each.name() for each in processes_of(sandbox)])
    started = processes_of(sandbox)
    stop_sandbox(sandbox)
    stop_sandbox(sandbox)
    assert not any(map(is_live, started))
    assert sandbox.status == Sandbox.Status.ASLEEP
    assert not is_alive(sandbox)
    start_sandbox(sandbox)
    assert shell_of(sandbox).run(["cat", "work", f"{shell.home}/note"]).stdout == b"a\nb\n"


def test_destroying_is_final_and_spares_other_sandboxes(sandbox, shell, make_sandbox, processes_of):
    other, stale = make_sandbox(), Sandbox.objects.get(pk=sandbox.pk)
    destroy_sandbox(sandbox)
    destroy_sandbox(sandbox)
    with pytest.raises(SandboxLost):
        shell.run(["true"])
    with pytest.raises(SandboxError, match="destroyed"):
        start_sandbox(stale)
    with pytest.raises(SandboxLost):
        courier(sandbox)
    assert not processes_of(sandbox)
    assert is_alive(other)


def test_disk_and_inventory_follow_the_sandbox(provider, sandbox):
    def known():
        return provider.has_disk(sandbox.provider_id), provider.inventory().get(sandbox.provider_id)

    assert provider.is_equipped("sandbox-agent", "")
    assert known() == (True, True)
    stop_sandbox(sandbox)
    assert known() == (True, False)
    assert provider.cause_of_loss(sandbox.provider_id) == ""
    destroy_sandbox(sandbox)
    assert known() == (False, None)


def test_template_is_a_copy_that_owes_nothing_to_its_source(provider, sandbox, shell):
    shell.run(
        ["sh", "-c", "echo a >work; chmod 700 work; ln -s work link; echo b >~/note; >$TMPDIR/c"]
    )
    save_template(sandbox, name := sandbox.provider_id)
    destroy_sandbox(sandbox)
    assert name in provider.templates()
    copy, late = create_sandbox(template=name), create_sandbox(template=name)
    try:
        start_sandbox(copy)
        provider.delete_template(name)
        provider.delete_template(name)
        assert name not in provider.templates()
        stop_sandbox(copy)
        start_sandbox(copy)
        look = "cat link ~/note && test -x work -a -O work -a -L link -a ! -e $TMPDIR/c && >new"
        assert shell_of(copy).run(["sh", "-c", look]) == Result(0, b"a\nb\n", "")
        with pytest.raises(TemplateGone):
            start_sandbox(late)
    finally:
        destroy_sandbox(copy)
        destroy_sandbox(late)


def test_proxy_reaches_sandboxes_and_couriers_by_setting(settings, make_sandbox):
    settings.FOUNDRY_SANDBOX_PROXY = "http://proxy.example.com:3128"
    settings.FOUNDRY_SANDBOX_NO_PROXY = "git.example.com, .internal"
    sandbox = make_sandbox()
    with courier(sandbox) as carrier:
        for shell in (shell_of(sandbox), carrier):
            assert shell.run(["printenv", "HTTPS_PROXY", "no_proxy"]).stdout.split() == [
                b"http://proxy.example.com:3128",
                b"localhost,127.0.0.1,::1,git.example.com,.internal",
            ]


def test_courier_shares_workspace_and_inbox_with_a_stopped_sandbox(sandbox, shell):
    stop_sandbox(sandbox)
    with courier(sandbox, writable_workspace=True) as carrier:
        assert (carrier.workspace, carrier.inbox) == (shell.workspace, shell.inbox)
        carrier.write_file("cloned", b"a")
        carrier.write_file(f"{carrier.inbox}/bundle", b"b")
    start_sandbox(sandbox)
    assert shell_of(sandbox).run(["cat", "cloned", f"{shell.inbox}/bundle"]).stdout == b"ab"


def test_couriers_home_and_scratch_are_its_own(sandbox, shell):
    leave = 'touch ~/mine "$0"/mine "$TMPDIR"/mine'
    look = 'find ~ "$0" "$TMPDIR" -name mine'
    shell.run(["sh", "-c", leave, shell.scratch])
    for _ in range(2):
        with courier(sandbox) as carrier:
            assert carrier.run(["sh", "-c", look, carrier.scratch]).stdout == b""
            assert carrier.run(["sh", "-c", leave, carrier.scratch]).code == 0


def test_courier_reaches_the_paths_it_is_given_or_says_that_it_cannot(provider, tmp_path):
    if not provider.reaches_server_paths():
        with pytest.raises(SandboxError, match="by its URL"):
            courier(None, readable=[str(tmp_path)])
        return
    source, target = tmp_path / "my source", tmp_path / "target"
    source.mkdir()
    target.mkdir()
    (source / "file").write_text("content")
    with courier(None, readable=[str(source)], writable=[str(target)]) as carrier:
        carrier.run(["cp", f"{source}/file", str(target)])
    assert (target / "file").read_text() == "content"
    with pytest.raises(SandboxError, match="does not exist"), courier(None, readable=["/no/repo"]):
        pass


@pytest.mark.parametrize(
    "argv",
    [
        ["git", "lfs", "version"],
        ["ssh", "-F", "none", "-G", "example.com"],
        ["getent", "hosts", "localhost"],
        ["openssl", "x509", "-noout", "-in", "/etc/ssl/certs/ca-certificates.crt"],
    ],
    ids=["lfs", "ssh", "names", "tls-roots"],
)
def test_what_git_needs_for_a_remote_works(argv, sandbox):
    if not shutil.which(argv[0]) or subprocess.run(argv, capture_output=True).returncode:
        pytest.skip(f"`{' '.join(argv)}` does not work on this machine.")
    with courier(sandbox) as carrier:
        assert [shell.run(argv).code for shell in (shell_of(sandbox), carrier)] == [0, 0]


def test_a_sandbox_is_measured_wherever_it_writes(provider, sandbox, shell):
    file_system = provider.file_system_of(sandbox.provider_id)
    before = file_system.used_by(sandbox.provider_id)
    write = 'for folder in . "$HOME" "$TMPDIR"; do head -c 2097152 /dev/urandom >"$folder/a"; done'
    shell.run(["sh", "-c", write])
    assert (file_system.used_by(sandbox.provider_id) - before) // 2**20 in (5, 6)


def test_within_the_reserve_a_sandbox_restarts_but_is_not_copied(sandbox, settings):
    settings.FOUNDRY_DISK_RESERVE_MB = 2**40
    with pytest.raises(SandboxError, match="disk is nearly full"):
        save_template(sandbox, "refused")
    start_sandbox(sandbox)
    assert is_alive(sandbox)
