"""Real Docker engines of the tests' own, each with a registry, in a namespace with no way out.

An engine's images outlive it in the user's cache folder. Test runs that overlap share the engine,
and the last to leave stops it.
"""

import fcntl
import os
import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path

import docker
import platformdirs
import psutil
from filelock import FileLock

from tests.support.namespaces import network_of
from tests.support.waiting import until

CACHE = platformdirs.user_cache_path("foundry-tests")
# Every engine has its own loopback, so the port is free. All of them serve the same storage.
REGISTRY = "127.0.0.1:5000"
PROGRAMS = ("dockerd", "docker-registry", "ip", "iptables", "mmdebstrap", "openssl", "unshare")
SOCKET_GROUP = 4242
TLS_PORT = 2376
ADDRESSES = ("192.0.2.1", "192.0.2.2")
# Saves processor time that Go would spend on waking threads and collecting garbage.
THRIFTY_GO = {"GOMAXPROCS": "1", "GOGC": "400"}


class EngineUnavailable(Exception):
    """This machine cannot run an engine. The message says why."""


class Engine:
    def __init__(self, name="main"):
        self.name = name
        self.folder = CACHE / name
        self.socket = self.folder / "docker.sock"
        self.url = f"unix://{self.socket}"

    @cached_property
    def client(self):
        return docker.DockerClient(self.url, version="1.41", timeout=600)

    @property
    def pid(self):
        return self._process("dockerd").pid

    def network(self):
        """Within this, the calling thread and what it starts are on the engine's host."""
        return network_of(self.pid)

    @contextmanager
    def running(self, prepare=None):
        """If the engine has to be started, `prepare` is first called with its data root."""
        if os.geteuid():
            raise EngineUnavailable("Only root can start a Docker engine.")
        if missing := [name for name in PROGRAMS if not shutil.which(name)]:
            raise EngineUnavailable(f"{', '.join(missing)} not installed: see .ci/run.")
        self.folder.mkdir(parents=True, exist_ok=True)
        door = FileLock(self.folder / "door.lock")
        with (self.folder / "users.lock").open("w") as users:
            try:
                with door:
                    fcntl.flock(users, fcntl.LOCK_SH)
                    if not (self._process("dockerd") and self._process("registry")):
                        self._stop()
                        if prepare:
                            prepare(self.folder / "data")
                        self._start()
                yield self
            finally:
                with door, suppress(BlockingIOError):
                    fcntl.flock(users, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    self._stop()
                    fcntl.flock(users, fcntl.LOCK_UN)

    def _start(self):
        (self.folder / "daemon.json").write_text("{}")
        # An engine that was killed leaves these, and by now another process may have the id.
        state = Path("/run/foundry-tests", self.name)
        (state / "containerd/containerd.pid").unlink(missing_ok=True)
        (self.folder / "engine.pid").unlink(missing_ok=True)
        self.socket.unlink(missing_ok=True)
        shutil.rmtree(self.folder / "data/swarm", ignore_errors=True)
        tls = certificates()
        dockerd = self._spawn(
            "dockerd",
            *("unshare", "--net", "sh", "-c", 'ip link set lo up && exec dockerd "$@"', "sh"),
            f"--host={self.url}",
            f"--host=tcp://0.0.0.0:{TLS_PORT}",
            *("--tlsverify", f"--tlscacert={tls}/ca.pem"),
            *(f"--tlscert={tls}/cert.pem", f"--tlskey={tls}/key.pem"),
            f"--group={SOCKET_GROUP}",
            f"--config-file={self.folder}/daemon.json",
            f"--data-root={self.folder}/data",
            f"--exec-root={state}",
            f"--pidfile={self.folder}/engine.pid",
            f"--containerd-namespace=foundry-tests-{self.name}",
            "--shutdown-timeout=1",
        )
        until(lambda: dockerd.poll() is not None or self._answers(), "the engine", seconds=180)
        if dockerd.returncode is not None:
            log = (self.folder / "dockerd.log").read_text()
            raise EngineUnavailable(f"The Docker engine did not start: {log[-500:]}")
        self._clear()
        config = self.folder / "registry.yml"
        config.write_text(
            f"version: 0.1\nhttp: {{addr: '{REGISTRY}'}}\n"
            f"storage: {{filesystem: {{rootdirectory: '{CACHE}/registry'}}}}\n"
        )
        with self.network():
            self._spawn("registry", "docker-registry", "serve", config)
            until(_registry_listens, "the registry")

    def _stop(self):
        try:
            if self._process("dockerd") and self._answers():
                self._clear()
        finally:
            for name in ("registry", "dockerd"):
                if process := self._process(name):
                    process.terminate()
                    until(lambda name=name: not self._process(name), f"{name} to end")

    def _clear(self):
        """Keep the images, and nothing else."""
        api = self.client.api
        if api.info()["Swarm"]["LocalNodeState"] != "inactive":
            api.leave_swarm(force=True)
        for container in api.containers(all=True):
            with suppress(docker.errors.APIError):
                api.remove_container(container, force=True, v=True)
        api.prune_volumes()
        api.prune_networks()

    def _answers(self):
        with suppress(OSError):
            return self.client.ping()
        return False

    def _spawn(self, name, *command):
        with (self.folder / f"{name}.log").open("w") as log:
            process = subprocess.Popen(
                command,
                cwd=self.folder,
                env={"PATH": os.environ["PATH"], **THRIFTY_GO},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        (self.folder / f"{name}.pid").write_text(str(process.pid))
        return process

    def _process(self, name):
        """The one that was started here, unless it has ended and another has its id."""
        with suppress(OSError, ValueError, psutil.Error):
            process = psutil.Process(int((self.folder / f"{name}.pid").read_text()))
            if any(f"{self.folder}/" in word for word in process.cmdline()):
                return process
        return None


def certificates():
    """For DOCKER_CERT_PATH. One certificate stands for authority, engines and client alike."""
    folder = CACHE / "tls"
    with FileLock(CACHE / "tls.lock"):
        if not (folder / "ca.pem").exists():
            folder.mkdir(exist_ok=True)
            names = ",".join(f"IP:{address}" for address in ADDRESSES)
            request = (
                "openssl req -x509 -newkey rsa:2048 -nodes -days 36500 -subj /CN=engine "
                f"-addext subjectAltName={names} -keyout key.pem -out cert.pem"
            )
            subprocess.run(request.split(), cwd=folder, check=True, capture_output=True)
            shutil.copy(folder / "cert.pem", folder / "ca.pem")
    return folder


def _registry_listens():
    host, port = REGISTRY.split(":")
    with socket.socket() as probe:
        return probe.connect_ex((host, int(port))) == 0


@contextmanager
def joined(first, second):
    """Put a cable between two engines' namespaces. Yields their addresses on it."""

    def ip(engine, words, check=True):
        with engine.network():
            subprocess.run(["ip", *words.split()], check=check, capture_output=True)

    with FileLock(CACHE / "cable.lock"):
        ip(first, "link delete cable", check=False)
        ip(first, f"link add cable type veth peer name cable netns {second.pid}")
        try:
            for engine, address in zip((first, second), ADDRESSES, strict=True):
                ip(engine, f"address add {address}/24 dev cable")
                ip(engine, "link set cable up")
            yield ADDRESSES
        finally:
            ip(first, "link delete cable")
