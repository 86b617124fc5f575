"""Commands behave alike in a sandbox and in a courier, with and without bubblewrap."""

import os
import random
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sandboxes.courier import courier
from sandboxes.daemon import shell_of
from sandboxes.shell import CommandTimeout, Result, SandboxError
from sandboxes.wrapped import READ_PIECE, WRAPPER, quote
from tests.support.waiting import until


@pytest.fixture(params=["sandbox", "courier"])
def shell(request, any_provider, db):
    if request.param == "sandbox":
        yield shell_of(request.getfixturevalue("sandbox"))
    else:
        with courier(None) as shell:
            yield shell


def sh(shell, script, **options):
    return shell.run(["sh", "-c", script], **options)


def test_command_reports_its_code_and_both_streams(shell):
    script = "echo one; echo two >/dev/stdout; echo a >&2; echo b >/dev/stderr; exit 3"
    assert sh(shell, script) == Result(3, b"one\ntwo\n", "a\nb\n")
    assert sh(shell, "kill -KILL $$").code == 137
    assert sh(shell, "echo last; kill 0") == Result(143, b"last\n", "")
    missing = shell.run(["no-such-program"])
    assert missing.code == 127
    assert "no-such-program: not found" in missing.stderr


def test_folder_arguments_and_variables_arrive_as_given(shell):
    assert shell.run(["pwd"]).stdout.decode() == f"{shell.workspace}\n"
    assert shell.run(["pwd"], cwd=shell.scratch).stdout.decode() == f"{shell.scratch}\n"
    assert "No such file" in shell.run(["pwd"], cwd="/no/such/folder").stderr
    words = ["", "$(id) `id` '\"\\\n*", "-n", "修复 🚀", os.fsdecode(b"caf\xe9"), "é" * 50_000]
    printed = shell.run(["printf", r"%s\0", *words]).stdout
    assert printed.split(b"\0")[:-1] == list(map(os.fsencode, words))
    env = {"PATH": "/nowhere", "spool": "a b\n$c"}
    result = shell.run(
        ["/bin/sh", "-c", 'read x; printf %s "$x$PATH$spool"'], env=env, stdin=b">\n"
    )
    assert result.stdout == b">/nowherea b\n$c"


def test_input_and_output_are_exact_bytes(shell):
    for size in (0, 1, 48 * 1024, 48 * 1024 + 1, 3_000_000):
        content = random.Random(size).randbytes(size)
        assert shell.run(["cat"], stdin=content) == Result(0, content, "")
    assert shell.run(["true"], stdin=bytes(1_000_000)) == Result(0, b"", "")


def test_short_output_is_exact_bytes(shell):
    contents = [bytes(range(256)), b"\1\x7f\1", b"\\n\\101'\n\n", b"%s -n", "修复".encode() * 99]
    # The wrapper reports 120 pieces or 4,800 bytes, and the rest through a file.
    contents += [b"\0" * count for count in (1, 119, 120, 121)]
    contents += [b"\xff" * size + b"\0a" for size in (199, 200, 4780, 4800)]
    for content in contents:
        expected = Result(0, content, content.decode(errors="replace"))
        assert shell.run(["tee", "/dev/stderr"], stdin=content) == expected
    assert sh(shell, 'find "$TMPDIR" -name ".run-*"') == Result(0, b"", "")


def test_output_is_exact_on_a_system_other_than_linux(shell, monkeypatch):
    monkeypatch.setattr("sandboxes.wrapped.WRAPPER", f"OSTYPE=darwin\n{WRAPPER}")
    script = r"printf '\0a\n'; printf b >&2; exit 3"
    assert sh(shell, script) == Result(3, b"\0a\n", "b")


def test_command_holds_only_its_three_streams(shell):
    script = 'for fd in {3..99}; do if [ -e "/dev/fd/$fd" ]; then echo "$fd"; fi; done'
    assert shell.run(["bash", "-c", script]) == Result(0, b"", "")


def test_output_is_cut_at_the_limit_and_the_command_still_finishes(shell):
    assert sh(shell, "printf 12345", limit=5) == Result(0, b"12345", "")
    assert sh(shell, "printf 123456", limit=5) == Result(0, b"12345", "", truncated=True)
    flood = "head -c 9000000 /dev/zero && head -c 9000000 /dev/zero >&2 && exit 7"
    result = sh(shell, flood, limit=102_400)
    assert result == Result(7, bytes(102_400), "\0" * 102_400, truncated=True)


def test_timeout_ends_the_command_and_its_children(shell):
    script = """
        mkfifo fifo; exec 9<>fifo
        (trap '' TERM; exec sleep 600) &
        timeout 600 sleep 600 &
        trap 'echo >tidied; exit' TERM
        wait
    """
    with pytest.raises(CommandTimeout, match="sh did not finish within 1 s"):
        sh(shell, script, cwd=shell.scratch, timeout=1)
    # A pipe that nobody holds cannot be opened for writing without waiting.
    unheld = "! dd if=/dev/null of=fifo oflag=nonblock"
    until(lambda: sh(shell, unheld, cwd=shell.scratch).code == 0, "the children to end")
    assert sh(shell, "test -p fifo && test -f tidied", cwd=shell.scratch).code == 0


# The wrapper reads 200 bytes at a time, so after 180 its end marker comes in two reads.
@pytest.mark.parametrize("size", [8, 180])
def test_background_child_does_not_hold_up_the_answer(shell, size):
    result = sh(shell, f"sleep 600 & printf %{size}s", timeout=600)
    assert result == Result(0, b" " * size, "")


def test_output_of_a_child_that_outlives_the_command_is_kept(shell):
    child = "while kill -0 $$ 2>/dev/null; do :; done; printf late"
    assert sh(shell, f"({child}) & printf early-") == Result(0, b"early-late", "")


def test_shell_still_works_after_a_command_kills_the_wrapper(shell):
    kill = 'kill -KILL "$(($(ps -o ppid= -p $PPID)))"'
    with pytest.raises(SandboxError, match="Cannot run a command"):
        sh(shell, f"echo stale; {kill}")
    assert sh(shell, "echo fresh") == Result(0, b"fresh\n", "")


def test_files_are_private_and_make_the_round_trip(shell):
    path = f"{shell.scratch}/new folder/-é $x"
    for size in (0, READ_PIECE, READ_PIECE + 1):
        content = random.Random(size).randbytes(size)
        shell.write_file(path, content)
        assert b"".join(shell.read_file(path)) == content
    assert shell.run(["ls", "-l", path]).stdout.startswith(b"-rw-------")


def test_failed_upload_leaves_no_pieces_behind(shell, monkeypatch):
    put = shell.put
    monkeypatch.setattr(shell, "put", lambda path, piece: [put(path, piece), put(f"{path}/x", b"")])
    with pytest.raises(SandboxError):
        shell.write_file("large", bytes(1_000_000))
    assert sh(shell, 'find "$TMPDIR" -name "stdin.*"') == Result(0, b"", "")


def test_unusable_files_and_words_are_refused_with_the_cause(shell):
    sh(shell, "mkfifo fifo", cwd=shell.scratch)
    for path in (f"{shell.scratch}/missing", f"{shell.scratch}/fifo", shell.scratch):
        with pytest.raises(SandboxError, match="No such file"):
            list(shell.read_file(path))
    with pytest.raises(SandboxError, match="Is a directory"):
        shell.write_file(shell.scratch, b"")
    with pytest.raises(SandboxError, match="NUL"):
        shell.run(["echo", "a\0b"])
    with pytest.raises(SandboxError, match="half of a Unicode character"):
        shell.run(["echo", "\ud800"])


@settings(derandomize=True, max_examples=50, deadline=None, database=None)
@given(st.binary().map(lambda raw: raw.replace(b"\0", b"")))
def test_bash_reads_any_quoted_word_back(raw):
    script = f"printf %s {quote(os.fsdecode(raw))}"
    assert script.isascii()
    assert subprocess.check_output(["bash", "-c", script]) == raw
