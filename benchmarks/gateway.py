"""What the gateway adds to a model's chunk and to a download, and the memory that it holds.

The clients run in real local sandboxes. One under `open` calls the servers directly, for
comparison. One under `listed` goes through the forwarder and the gateway. The scripted model writes
the time into each chunk. The 100 streams each send 200 KB, and the gateway reaches their server by
TLS, as it would a provider. curl downloads 500 MB from a server on loopback, which sends at
a gigabit a second, as a fast link would, and then as fast as it can. The ways take turns.
"""

import json
import multiprocessing
import ssl
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import asdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from statistics import median
from unittest.mock import patch
from uuid import uuid4

from benchmarks.figures import Amount, Figure
from benchmarks.model import model_apart
from benchmarks.viewer import p95
from sandboxes.daemon import DaemonShell
from sandboxes.gateway.grants import Grant, Route
from sandboxes.gateway_client import Gateway
from sandboxes.providers import provider_named
from sandboxes.providers.gateways import FORWARDER_PORT
from sandboxes.providers.local import processes
from sandboxes.providers.local.gateway import LocalGateway
from sandboxes.scripted_model.server import Server
from tests.support.registries import HOST, certificates

ROUNDS = 5
STREAMS = 100
TOKEN = "a-token-for-the-benchmark"
MEGABYTE = bytes(10**6)
MEGABYTES = 500
GIGABIT = 125  # megabytes a second
# Arguments: the URL, how many streams, and the script. Prints each chunk's delay in milliseconds.
CLIENT = f"""
const [url, streams, script] = process.argv.slice(1);
const body = JSON.stringify({{
  stream: true, tools: [{{name: "any"}}], system: "A long conversation. ".repeat(10000),
  messages: [{{role: "user", content: script}}],
}});
const options = {{method: "POST", agent: false, headers: {{"x-api-key": "{TOKEN}"}}}};
const delays = [];
for (let n = 0; n < streams; n++) {{
  require("http").request(url, options, (answer) => answer.on("data", (piece) => {{
    const now = performance.timeOrigin + performance.now();
    for (const [, stamp] of `${{piece}}`.matchAll(/"t(\\d+) /g)) delays.push(now - stamp / 1e6);
  }})).end(body);
}}
process.once("beforeExit", () => console.log(JSON.stringify(delays)));
"""


class Download(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.send_response(200)
        self.send_header("Content-Length", str(MEGABYTES * len(MEGABYTE)))
        self.end_headers()
        began = time.monotonic()
        for sent in range(MEGABYTES):
            if self.path == "/paced":
                time.sleep(max(0, began + sent / GIGABIT - time.monotonic()))
            self.wfile.write(MEGABYTE)

    def log_message(self, *args: object) -> None:
        pass


def secure_model(chain: bytes) -> Server:
    server, context = Server(host=HOST), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    with tempfile.NamedTemporaryFile(buffering=0) as file:
        file.write(chain)
        context.load_cert_chain(file.name)
    server.socket = context.wrap_socket(server.socket, True, do_handshake_on_connect=False)
    return server


@contextmanager
def apart(server: ThreadingHTTPServer) -> Iterator[str]:
    with server:
        process = multiprocessing.get_context("fork").Process(target=server.serve_forever)
        process.start()
        try:
            yield f"{HOST}:{server.server_port}"
        finally:
            process.kill()
            process.join()


@contextmanager
def sandbox(*, own_network: bool) -> Iterator[tuple[str, DaemonShell]]:
    local, name = provider_named("local"), uuid4().hex
    try:
        with patch("sandboxes.providers.local.provider.installation_id", lambda: "none"):
            yield name, DaemonShell(local.start(name, own_network=own_network), local.layout(name))
    finally:
        local.destroy(name)


def delays(shell: DaemonShell, url: str, streams: int, chunks: int, seconds: int) -> list[float]:
    script = f"[[clock {chunks} {seconds}]]"
    printed = shell.run(["node", "-e", CLIENT, f"{url}/v1/messages", str(streams), script]).stdout
    found: list[float] = json.loads(printed)
    assert len(found) == streams * chunks
    return found


def download_time(shell: DaemonShell, url: str, *options: str) -> float:
    report = ["-w", "%{size_download} %{time_total}"]
    size, seconds = shell.run(["curl", "-so", "/dev/null", *report, *options, url]).stdout.split()
    assert int(size) == MEGABYTES * len(MEGABYTE)
    return float(seconds) * 1000


def measure() -> Iterator[Figure | Amount]:
    host, via = LocalGateway.of_this_home(), f"http://127.0.0.1:{FORWARDER_PORT}"
    authority, chain = certificates()
    with (
        model_apart() as model,
        apart(secure_model(chain)) as secure,
        apart(ThreadingHTTPServer((HOST, 0), Download)) as files,
        sandbox(own_network=False) as (_, direct),
        sandbox(own_network=True) as (name, listed),
    ):
        urls = {"plain": model.url, "secure": f"https://{secure}"}
        routes = {each: Route(f"{urls[each]}/v1", {}, may_be_private=True) for each in urls}
        grant = Grant(TOKEN, FORWARDER_PORT, True, routes, "1", "1", "listed", private_hosts=[HOST])
        (gateway := Gateway(host)).start()
        (process,) = processes.marked(host.mark)
        try:
            grants = {name: asdict(grant)}
            gateway.send({"as_of": 1, "settings": {"certificates": authority}, "grants": grants})
            ours, theirs = [], []
            for _ in range(ROUNDS):
                theirs += delays(direct, model.url, 1, 200, 2)
                ours += delays(listed, f"{via}/plain", 1, 200, 2)
            yield Figure("A chunk through the gateway, p95", p95(ours), p95(theirs), "ms", 2, True)

            with ThreadPoolExecutor(1) as thread:
                streaming = thread.submit(delays, listed, f"{via}/secure", STREAMS, 200, 10)
                sizes = []
                while not wait([streaming], 0.1).done:
                    sizes.append(process.memory_full_info())
            crowd, alone = streaming.result(), delays(direct, model.url, STREAMS, 200, 10)
            yield Figure(f"The same in {STREAMS} streams", p95(crowd), p95(alone), "ms", added=True)
            for kind, label in (("pss", "proportional set size"), ("rss", "resident size")):
                largest = max(getattr(each, kind) for each in sizes)
                yield Amount(f"The gateway's largest {label} then", largest / 1e6, "MB", 50)
            yield from downloads(direct, listed, f"http://{files}")
        finally:
            process.kill()


def downloads(direct: DaemonShell, listed: DaemonShell, files: str) -> Iterator[Figure]:
    for path, speed, target in (("paced", "at 1 Gbit/s", 1.05), ("free", "unthrottled", None)):
        times = defaultdict(list)
        for _ in range(ROUNDS):
            times["direct"].append(download_time(direct, f"{files}/{path}"))
            times["in a tunnel"].append(download_time(listed, f"{files}/{path}", "--proxytunnel"))
            times["as plain HTTP"].append(download_time(listed, f"{files}/{path}"))
        against = median(times.pop("direct"))
        for way, taken in times.items():
            yield Figure(f"{MEGABYTES} MB {speed}, {way}", median(taken), against, "ms", target)
