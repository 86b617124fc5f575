"""What a preview adds to a request, and what a large response costs the web process.

A Node server runs as a service in a local sandbox. The direct calls go to the same program in a
sandbox under `open`, whose port is on the host's loopback. The client keeps its connection, as a
browser does, and the two ways take turns. The slow reader takes 10 MB a second. Growth is the web
process's largest resident size during a download, less its size before the first.
"""

import http.client
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from statistics import median

from benchmarks.figures import Amount, Figure
from benchmarks.model import model_apart
from benchmarks.network import choose_network
from benchmarks.viewer import p95
from tests.support.site import Site, Task
from tests.support.waiting import until
from tests.support.web_app import viewer_of

ROUNDS = 500
MEGABYTE = 10**6
MEGABYTES = 100
SLOW_MEGABYTES_A_SECOND = 10
# The allocator takes memory in steps, so "none" needs some room. Buffering would show as 100.
MOST_GROWTH_MB = 5
APP = f"""
const {{ Readable }} = require("stream");
const [small, megabyte] = [Buffer.alloc(2000), Buffer.alloc({MEGABYTE})];
require("http").createServer({{ keepAliveTimeout: 0 }}, async (request, response) => {{
  await request.toArray();
  if (request.url === "/large") Readable.from(Array({MEGABYTES}).fill(megabyte)).pipe(response);
  else if (request.url === "/pieces") response.write(small, () => response.end(small));
  else response.end(small);
}}).listen(process.env.PORT, "127.0.0.1");
"""
# Each has a row: its name, the path, and a body to post.
REQUESTS = [
    ("A request through a preview", "/", None),
    ("The same, answered in two pieces", "/pieces", None),
    ("The same with a body of 2 KB", "/", bytes(2000)),
]


class Client(http.client.HTTPConnection):
    def __init__(self, port: int, headers: dict[str, str]) -> None:
        super().__init__("127.0.0.1", port, timeout=60)
        self.headers = headers

    def ask(self, path: str, body: bytes | None = None) -> http.client.HTTPResponse:
        self.request("POST" if body else "GET", path, body, self.headers)
        response = self.getresponse()
        assert response.status == 200, response.read()
        return response

    def time(self, path: str, body: bytes | None) -> float:
        began = time.perf_counter()
        self.ask(path, body).read()
        return (time.perf_counter() - began) * 1000


def serving(site: Site, port: int) -> tuple[Task, int]:
    path, repo = site.repository({"app.js": APP})
    services = [{"name": "app", "command": "node app.js", "port": port}]
    site.api("PATCH", f"/repos/{repo}/environment", {"services": services}, site.owner.token)
    (task := site.task("[[say Hello.]]", repository=(path, repo))).turn()
    (found,) = until(lambda: site.owner.get(f"/tasks/{task.id}/ports")["items"], "the app")
    return task, found["port"]


def download(site: Site, client: Client, *, seconds_a_megabyte: float = 0) -> tuple[float, int]:
    """The milliseconds that it took, and the web process's largest size meanwhile."""
    web, began, sizes = site.role("web"), time.perf_counter(), []
    response = client.ask("/large")
    while piece := response.read(MEGABYTE):
        assert len(piece) == MEGABYTE
        sizes.append(web.memory_info().rss)
        time.sleep(seconds_a_megabyte)
    assert len(sizes) == MEGABYTES
    return (time.perf_counter() - began) * 1000, max(sizes)


def compare(site: Site, preview: Client, direct: Client) -> Iterator[Figure | Amount]:
    for name, path, body in REQUESTS:
        pairs = [(preview.time(path, body), direct.time(path, body)) for _ in range(ROUNDS)]
        ours, theirs = zip(*pairs, strict=True)
        yield Figure(name, median(ours), median(theirs), "ms", 5, added=True)
        if path == "/" and not body:
            yield Figure("Its p95", p95(ours), p95(theirs), "ms", added=True)

    before = site.role("web").memory_info().rss
    taken, fast = download(site, preview)
    yield Figure(f"{MEGABYTES} MB through a preview", taken, download(site, direct)[0], "ms")
    _, slow = download(site, preview, seconds_a_megabyte=1 / SLOW_MEGABYTES_A_SECOND)
    for name, size in (("The web process's growth then", fast), ("With a slow reader", slow)):
        yield Amount(name, max(0, size - before) / MEGABYTE, "MB", MOST_GROWTH_MB)


def measure() -> Iterator[Figure | Amount]:
    with (
        tempfile.TemporaryDirectory() as folder,
        model_apart() as model,
        Site(f"{folder}/direct", model) as beside,
        Site(f"{folder}/previewed", model) as site,
    ):
        choose_network(site)
        _, direct_port = serving(beside, 18_601)
        viewer = viewer_of(site.owner, *serving(site, 18_602))
        with (
            closing(Client(site.port, viewer.headers)) as preview,
            closing(Client(direct_port, {})) as direct,
        ):
            yield from compare(site, preview, direct)
