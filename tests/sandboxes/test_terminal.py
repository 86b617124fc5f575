import asyncio
import re
import signal

import pytest

from sandboxes.actions import start_sandbox, stop_sandbox
from sandboxes.shell import SandboxError, SandboxLost
from sandboxes.shell_variables import for_terminal
from sandboxes.terminal import LARGEST_INPUT, attach_terminal, close_terminal, open_terminal


async def read_until(output, pattern):
    seen = b""
    async with asyncio.timeout(60):
        while not re.search(pattern, seen):
            seen += await anext(output)
    return seen


def converse(sandbox, terminal_id, keys, until):
    async def talk():
        async with attach_terminal(sandbox, terminal_id) as terminal:
            await terminal.write(keys)
            return await read_until(terminal.output(), until)

    return asyncio.run(talk())


@pytest.fixture
def terminal_id(sandbox):
    return open_terminal(sandbox, None)


@pytest.mark.usefixtures("any_provider")
def test_terminal_is_a_login_shell_in_the_workspace(sandbox, shell, terminal_id):
    keys = b'shopt -q login_shell && echo "[$PWD $TERM $PATH]" end$((1+1))\n'
    seen = converse(sandbox, terminal_id, keys, b"end2").decode()
    assert f"[{shell.workspace} xterm-256color {shell.home}/.local/bin:" in seen


@pytest.mark.usefixtures("any_provider")
def test_terminal_gets_exports_after_its_profile(sandbox):
    terminal_id = open_terminal(sandbox, None, for_terminal({"PATH": "/kept", "LANG": None}))
    keys = b'echo "[${PATH%%:*} ${LANG-gone}]" $(expr 1 + 1)\n'
    assert b"[/kept gone] 2" in converse(sandbox, terminal_id, keys, rb"\] 2")


def test_terminal_resizes(sandbox, terminal_id):
    async def talk():
        async with attach_terminal(sandbox, terminal_id) as terminal:
            await terminal.resize(10**9, 33)
            await terminal.write(b"stty size\n")
            return await read_until(terminal.output(), rb"\d+ \d+\r\n")

    assert b"33 1000\r\n" in asyncio.run(talk())


def test_control_c_works_although_the_starter_ignores_sigint(make_sandbox):
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        sandbox = make_sandbox()
    finally:
        signal.signal(signal.SIGINT, previous)
    terminal_id = open_terminal(sandbox, None)
    converse(sandbox, terminal_id, b"bash -c 'echo go$((1+1)); exec sleep 600'\n", b"go2")
    converse(sandbox, terminal_id, b"\x03", rb"(?s)go2.*workspace [$#] ")
    assert b"code130" in converse(sandbox, terminal_id, b"echo code$?\n", rb"code\d+\r")


def test_viewer_who_joins_in_mid_flow_gets_each_line_once(sandbox, terminal_id):
    keys = b"for ((i = 1; i <= 30000; i++)); do echo line$i; done\n"
    converse(sandbox, terminal_id, keys, b"line1\r")
    seen = converse(sandbox, open_terminal(sandbox, terminal_id), b"", b"line30000\r")
    assert list(map(int, re.findall(rb"line(\d+)\r", seen))) == list(range(1, 30001))


def test_long_paste_arrives_byte_for_byte(sandbox, shell, terminal_id):
    pasted = bytes(range(256)) * 800
    keys = b"stty raw -echo; echo go$((1+1)); head -c %d >pasted; echo end$((1+1))\n" % len(pasted)
    converse(sandbox, terminal_id, keys, b"go2")
    converse(sandbox, terminal_id, pasted, b"end2")
    assert b"".join(shell.read_file("pasted")) == pasted
    with pytest.raises(SandboxError, match="at most 1 MiB"):
        converse(sandbox, terminal_id, bytes(LARGEST_INPUT + 1), b"")


def test_output_ends_with_the_shell_and_the_next_opening_starts_another(sandbox, terminal_id):
    async def talk():
        async with attach_terminal(sandbox, terminal_id) as terminal:
            await terminal.write(b"exit\n")
            seen = b"".join([chunk async for chunk in terminal.output()])
            await terminal.write(b"too late")
            return seen

    assert asyncio.run(talk()).endswith(b"logout\r\n")
    assert open_terminal(sandbox, terminal_id) != terminal_id


def test_closing_ends_the_output_of_every_viewer(sandbox, terminal_id):
    async def talk():
        async with attach_terminal(sandbox, terminal_id) as terminal:
            close_terminal(sandbox, terminal_id)
            return [chunk async for chunk in terminal.output()]

    assert asyncio.run(talk()) == []
    close_terminal(sandbox, terminal_id)
    with pytest.raises(SandboxError, match="closed"):
        converse(sandbox, terminal_id, b"", b"")


def test_viewer_learns_that_the_sandbox_is_gone(sandbox, terminal_id, signal_daemon):
    async def talk():
        async with attach_terminal(sandbox, terminal_id) as terminal:
            signal_daemon(sandbox, signal.SIGKILL)
            return [chunk async for chunk in terminal.output()]

    with pytest.raises(SandboxLost):
        asyncio.run(talk())


def test_id_from_before_a_restart_never_names_another_terminal(sandbox, terminal_id):
    stop_sandbox(sandbox)
    close_terminal(sandbox, terminal_id)
    start_sandbox(sandbox)
    other = open_terminal(sandbox, None)
    assert open_terminal(sandbox, terminal_id) not in (terminal_id, other)
    assert open_terminal(sandbox, other) == other


def test_malformed_id_gets_a_new_terminal(sandbox):
    assert open_terminal(sandbox, "../config").startswith("proc_1-")
