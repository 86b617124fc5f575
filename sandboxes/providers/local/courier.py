"""Couriers as subprocesses of Foundry, each with a throwaway disk."""

import subprocess
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from django.conf import settings
from filelock import FileLock, Timeout

from sandboxes.providers import trust
from sandboxes.providers.local.bubblewrap import Mount
from sandboxes.providers.local.command_loop import CommandLoop
from sandboxes.providers.local.disk import INSIDE, Disk, explaining_os_errors, remove_tree
from sandboxes.providers.local.processes import end_marked
from sandboxes.shell import CommandTimeout, SandboxError
from sandboxes.wrapped import WrappedShell


class CourierShell(WrappedShell):
    def __init__(
        self,
        disk: Disk,
        task: Disk,
        mounts: Sequence[Mount],
        variables: Mapping[str, str] | None = None,
        *,
        entry: list[str] | None = None,
    ) -> None:
        super().__init__(disk.layout(task))
        self._disk = disk
        self._confinement = (
            disk.confinement(mounts, "--die-with-parent") if entry is None else entry
        )
        self._environment = disk.environment() | dict(variables or {})
        # One for each thread, because bubblewrap dies with the thread that started it.
        self._loops: dict[threading.Thread, CommandLoop] = {}

    def execute(
        self, argv: list[str], env: dict[str, str], *, seconds: int, limit: int
    ) -> tuple[str, str]:
        run = self._run_confined if self._confinement else self._run_directly
        try:
            with explaining_os_errors():
                stdout, stderr = run(argv, env, seconds)
        except subprocess.TimeoutExpired:
            raise CommandTimeout(f"A command did not finish within {seconds} s.") from None
        return stdout.decode(errors="replace"), stderr.decode(errors="replace")

    def put(self, path: str, content: bytes) -> None:
        target = self._disk.root / "tmp" / Path(path).relative_to(self.layout.tmp)
        with explaining_os_errors():
            target.parent.mkdir(exist_ok=True)
            target.write_bytes(content)

    def close(self) -> None:
        for loop in self._loops.values():
            loop.close()

    def _run_confined(
        self, argv: list[str], env: dict[str, str], seconds: int
    ) -> tuple[bytes, bytes]:
        thread = threading.current_thread()
        if thread not in self._loops:
            self._loops[thread] = CommandLoop(self._confinement, self._environment)
        return self._loops[thread].run(argv, env, seconds)

    def _run_directly(
        self, argv: list[str], env: dict[str, str], seconds: int
    ) -> tuple[bytes, bytes]:
        done = subprocess.run(
            argv,
            env=self._environment | env,
            cwd="/",
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=seconds,
            # With no terminal, neither git nor ssh can stop to ask for a password.
            start_new_session=True,
        )
        return done.stdout, done.stderr


@contextmanager
def open_courier(
    task: Disk | None, *, writable_workspace: bool, readable: Sequence[str], writable: Sequence[str]
) -> Iterator[CourierShell]:
    with ExitStack() as stack:
        with explaining_os_errors():
            disk = stack.enter_context(_throwaway_disk())
            task = task or disk
            task.create()
            mounts = [
                task.mount("workspace", writable=writable_workspace),
                task.mount("inbox", writable=True),
                *_host_mounts(readable, writable),
                disk.mount("etc"),
            ]
            variables = _trust_added_authorities(disk)
        yield stack.enter_context(closing(CourierShell(disk, task, mounts, variables)))


def _trust_added_authorities(disk: Disk) -> dict[str, str]:
    if variables := trust.courier_variables(disk.seen("etc")):
        bundle = trust.courier_bundle(trust.host_authorities())
        (disk.root / "etc" / trust.BUNDLE).write_bytes(bundle)
    return variables


def _host_mounts(readable: Sequence[str], writable: Sequence[str]) -> Iterator[Mount]:
    # Sorted, so that a folder does not cover one inside it.
    for path in sorted({*readable, *writable}):
        if not Path(path).is_absolute() or not Path(path).exists():
            raise SandboxError(f"{path} does not exist on the server.")
        if Path(path).is_relative_to(INSIDE):
            raise SandboxError(f"{path} cannot be used: sandboxes keep their files in {INSIDE}.")
        yield Mount(Path(path), path, writable=path in writable)


@contextmanager
def _throwaway_disk() -> Iterator[Disk]:
    couriers = Path(settings.FOUNDRY_HOME, "couriers")
    couriers.mkdir(exist_ok=True)
    # A courier whose process was killed may have left a credential behind.
    for abandoned in filter(Path.is_dir, couriers.iterdir()):
        with suppress(Timeout, SandboxError), FileLock(abandoned.with_suffix(".lock"), timeout=0):
            _discard(Disk(abandoned))
    disk = Disk(couriers / uuid4().hex)
    with FileLock(disk.root.with_suffix(".lock")):
        try:
            disk.create()
            disk.write_accounts()
            yield disk
        finally:
            _discard(disk)


def _discard(disk: Disk) -> None:
    if not disk.isolated:
        end_marked(disk.mark)
    remove_tree(disk.root)
    disk.root.with_suffix(".lock").unlink(missing_ok=True)
