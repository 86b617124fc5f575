"""Runs the gateway. Foundry starts it: `python -m sandboxes.gateway FOLDER`."""

import argparse
import asyncio
import fcntl
import logging
import os
import resource
import signal
from asyncio import constants, sslproto
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from aiohttp import web

from sandboxes.gateway.control import control_app
from sandboxes.gateway.service import Gateway

CONTROL_SOCKET = "control.sock"
MOST_FILES = 65_536
LOOK_UP_THREADS = 64


async def serve(options: argparse.Namespace) -> None:
    loop, gateway = asyncio.get_running_loop(), Gateway(options.version)
    loop.set_default_executor(ThreadPoolExecutor(LOOK_UP_THREADS))
    loop.add_signal_handler(signal.SIGTERM, gateway.is_over.set)
    app = control_app(gateway, options.token)
    runner = web.AppRunner(app, access_log=None, handler_cancellation=True)
    await runner.setup()
    if options.port:
        await web.TCPSite(runner, "0.0.0.0", options.port).start()
    else:
        await web.UnixSite(runner, CONTROL_SOCKET).start()
    watching = asyncio.create_task(gateway.end_when_unneeded())
    await gateway.is_over.wait()
    watching.cancel()
    gateway.journal.add_contacts()
    # All else is on disk. An orderly end would wait for streams, and for look-ups in their threads.
    os._exit(0)


def shrink_tls_buffers() -> None:
    """asyncio gives each TLS connection 256 KB to read into, and lets 512 KB wait to be sent."""
    sslproto.SSLProtocol.max_size = 4 * 1024
    vars(constants)["FLOW_CONTROL_HIGH_WATER_SSL_WRITE"] = 4  # kilobytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for its journal and its sockets")
    parser.add_argument("--version", default="", help="how Foundry knows this code")
    parser.add_argument("--port", type=int, help="take orders here, and not on a unix socket")
    # Other users of a machine can read a process's arguments, but not its variables.
    token = os.environ.get("FOUNDRY_GATEWAY_TOKEN", "")
    parser.add_argument("--token", default=token, help="what those orders must carry")
    options = parser.parse_args()
    if options.port and not options.token:
        parser.error("--port needs --token")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    shrink_tls_buffers()
    os.chdir(options.folder)
    with suppress(ValueError, OSError):
        ceiling = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        most = MOST_FILES if ceiling == resource.RLIM_INFINITY else min(MOST_FILES, ceiling)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, ceiling))
    with Path("running.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise SystemExit("Another gateway is running in this folder.") from None
        asyncio.run(serve(options))


if __name__ == "__main__":
    main()
