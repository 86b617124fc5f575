"""The `rig` fixture also checks that nothing here leaks a task or a file, or writes to the log."""

import asyncio
import random
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sandboxes.gateway import limits
from sandboxes.gateway.heads import read_head
from tests.gateway.rig import DELTA, MESSAGES, PUBLIC, until
from tests.gateway.wires import LAST_CHUNK, CutOff, chunk, events, request

TOKEN = {"X-Api-Key": "token-of-a"}
CHUNKED = {"Transfer-Encoding": "chunked"}
HARMLESS = request("GET", "/")
PIECE = b"x" * 65536
MALFORMED = [
    b"\x16\x03\x01\x02\x00",
    b"GET\r\n\r\n",
    b"GET / HTTP/9.9\r\n\r\n",
    b"GET / HTTP/1.1\r\nNo colon\r\n\r\n",
    b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n",
    request("GET", "/", {"X": "a\0b"}),
    request("POST", MESSAGES, TOKEN | {"Content-Length": "-1"}),
    request("POST", MESSAGES, TOKEN | CHUNKED, b"0\r\n\r\n"),
    request("OPTIONS", "*", {"Host": "["}),
    *(request("CONNECT", each) for each in ("a.test", "a.test:0", "a.test:99999", "a\0:1")),
    *(request("GET", f"http://{each}/") for each in ("", "[", "[a]", "a:x", "a:99999", "a:0")),
    *(request("GET", f"http://{each}/") for each in ("a%00b", "\xff", "a..b", "a\\@b")),
    *(request("GET", f"{scheme}://a.test/") for scheme in ("https", "ftp", "file")),
]


@pytest.fixture(autouse=True)
def neighbour(request):
    """Another sandbox has a stream open throughout, and can finish it."""
    if "rig" not in request.fixturenames:
        yield
        return
    rig = request.getfixturevalue("rig")
    rig.grant("b")
    client, server = rig.stream("b")
    rig.order("/v1/health")  # The stream is now waiting, under the usual limits.
    yield
    server.send(chunk(events(DELTA)), LAST_CHUNK)
    assert (client.chunk(), client.chunk()) == (events(DELTA), b"")


def open_files():
    return psutil.Process().num_fds()


def used_connection(rig):
    """The gateway reads a connection's first head itself, and aiohttp reads the later ones."""
    client = rig.connect().send(HARMLESS)
    assert client.read().status == 401
    return client


def fetching(rig, method="GET", headers=()):
    return rig.connect().send(request(method, f"http://{rig.origin.authority}/", headers))


@pytest.mark.parametrize("is_first", [True, False])
def test_a_malformed_request_is_refused(rig, is_first):
    for text in MALFORMED:
        with closing(rig.connect() if is_first else used_connection(rig)) as client:
            assert client.send(text).head().status == 400, text
    assert rig.network.looked_up == []


def test_a_url_that_trips_the_parser_ends_its_connection(rig):
    assert b" 500 " not in rig.connect().send(request("GET", "http://[]@/")).rest()


def test_mangled_requests_are_refused_or_dropped(rig):
    rig.grant(network="off", routes={})
    dice = random.Random(15)
    sound = [request("CONNECT", "[::1]:443"), request("GET", "http://me@a.test:80/b?c#d")]
    sound += [request("POST", MESSAGES, TOKEN | CHUNKED) + chunk(b"{}") + LAST_CHUNK]
    for _ in range(300):
        text = bytearray(dice.choice(sound + MALFORMED))
        for _ in range(dice.randint(1, 3)):
            at = dice.randrange(len(text))
            text[at : at + dice.randint(0, 1)] = [dice.choice(b"\0\r\n :/[]@%#?\\.0a\xc3\xff")]
        with closing(rig.connect()) as client:
            client.send(dice.choice([b"", HARMLESS]), text, b"\r\n\r\n")
            client.link.shutdown(socket.SHUT_WR)
            assert b" 500 " not in client.rest(), text


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from([b"\r", b"\n", b"\r\n", b"a"]), max_size=12), st.integers(1, 5))
def test_a_head_ends_at_its_first_empty_line_however_it_arrives(parts, size):
    text = b"G" + b"".join(parts) + b"\r\n\r\nrest"
    pieces = [text[at : at + size] for at in range(0, len(text), size)]

    async def read():
        asyncio.get_running_loop().sock_recv = lambda *_: asyncio.sleep(0, pieces.pop(0))
        return await read_head(None)

    head, rest = asyncio.run(read())
    assert head + rest + b"".join(pieces) == text
    assert head.endswith((b"\n\n", b"\n\r\n"))
    assert not any(end in head[:-1] for end in (b"\n\n", b"\n\r\n"))


@pytest.mark.parametrize("is_first", [True, False])
def test_an_oversized_head_is_refused(rig, is_first):
    for count, status in [(7, 401), (9, 431)]:
        client = rig.connect() if is_first else used_connection(rig)
        headers = {f"X-{number}": "x" * 4096 for number in range(count)}
        assert client.send(request("GET", "/", headers)).read().status == status


def test_a_later_head_cannot_grow_to_megabytes(rig):
    client = used_connection(rig).send(b"GET / HTTP/1.1\r\n")
    assert client.flood(b"X: %s\r\n" % PIECE[:30_000]) < 2 * 2**20


def test_requests_cannot_pile_up_behind_a_stream(rig):
    client, server = rig.stream()
    assert client.flood(request("GET", "/", {f"X-{n}": PIECE[:30_000] for n in range(9)})) < 2**21
    assert server.rest() == b""


def test_pipelined_requests_are_answered_in_order(rig):
    pair = HARMLESS + request("GET", "http://a.test/", {"Padding": "x" * 300})
    client = rig.connect().send(pair * 200)
    assert [client.read().status for _ in range(400)] == [401, 403] * 200


def test_a_kept_connection_carries_any_number_of_large_requests(rig):
    client, body = rig.connect(), PIECE * 12
    for _ in range(8):
        sent = request("POST", MESSAGES, TOKEN, body)
        threading.Thread(target=client.send, args=[sent]).start()
        asked, got = rig.serve(client)
        assert (asked.body == body, got.status) == (True, 200)


def test_the_unfinished_events_of_a_sandbox_share_one_limit(rig, lower):
    lower(LARGEST_EVENTS=2500)
    streams, event = [rig.stream() for _ in range(2)], events(DELTA | {"padding": "x" * 2000})
    for piece in (event[:1000], event[1000:2000], event[2000:]):
        for client, server in streams:
            server.send(chunk(piece))
            assert client.chunk() == piece
    assert rig.calls() == [(100, 0, False), (100, 20, True)]


def test_an_oversized_model_request_is_refused(rig, lower):
    lower(LARGEST_MODEL_REQUEST=1000)
    assert rig.serve(rig.call(body=b"x" * 1000))[1].status == 200
    assert rig.call(headers={"Content-Length": 1001}, body=None).read().status == 413
    client = rig.call(headers=CHUNKED, body=None).send(chunk(b"x" * 1001), LAST_CHUNK)
    assert client.read().status == 413
    assert not rig.origin.accept().rest().endswith(LAST_CHUNK)
    assert rig.calls()[1:] == [(0, 0, True)]


@pytest.mark.parametrize("start", [b"", b"GET / HTTP/1.1\r\n"])
def test_a_slow_head_is_refused(rig, lower, start):
    lower(HEAD_SECONDS=0.05)
    client = rig.connect().send(start)
    assert (client.read().status, client.rest()) == (408, b"")


def test_an_idle_connection_is_closed(rig, lower):
    lower(KEEP_ALIVE_SECONDS=0.2)
    rig.grant(token="makes-a-new-listener")
    client = rig.connect().send(HARMLESS, b"GET / HT")
    assert (client.read().status, client.rest()) == (401, b"")


@pytest.mark.parametrize("is_for_a_model", [True, False])
@pytest.mark.parametrize(("more", "status"), [(b"", 408), (b"not a size\r\n", 400)])
def test_a_body_that_stalls_or_is_garbled_is_refused(rig, lower, is_for_a_model, more, status):
    lower(STALL_SECONDS=60 if more else 0.2)
    target = MESSAGES if is_for_a_model else f"http://{rig.origin.authority}/"
    client = rig.connect().send(request("POST", target, TOKEN | CHUNKED), chunk(b"half"))
    server = rig.origin.accept()
    server.head()
    assert server.chunk() == b"half"
    assert client.send(more).read().status == status
    assert server.rest() == b""


@pytest.mark.parametrize("kind", ["model", "tunnel", "download"])
def test_a_reader_that_stalls_is_dropped_and_nothing_piles_up_for_it(rig, lower, kind):
    lower(STALL_SECONDS=0.1)
    if kind == "download":
        client, server = fetching(rig), rig.origin.accept()
        server.read()
        server.begin_stream()
    else:
        client, server = rig.stream() if kind == "model" else rig.tunnel()
    assert server.flood(chunk(PIECE)) < 2**25
    assert not client.rest().endswith(LAST_CHUNK)


def test_a_client_that_reads_none_of_its_refusals_is_dropped(rig, lower):
    lower(STALL_SECONDS=0.1)
    client = used_connection(rig).send(HARMLESS * 2000)
    until(lambda: not rig.gateway.listeners["a"]._connections, "the connection to be dropped")
    assert client.rest().count(b"HTTP/1.1 401") < 2000


@pytest.mark.skipif(not hasattr(socket, "TCP_USER_TIMEOUT"), reason="Only Linux has that limit.")
def test_a_server_that_stops_reading_an_upload_is_dropped(rig, lower):
    lower(STALL_SECONDS=0.2)
    client = fetching(rig, "PUT", {"Content-Length": 2**30})
    rig.origin.accept()
    with ThreadPoolExecutor() as pool:
        pool.submit(client.flood, PIECE)
        assert client.read().status == 502
        client.link.shutdown(socket.SHUT_RDWR)


def test_a_tunnel_that_one_end_has_left_does_not_stay(rig, lower):
    lower(KEEP_ALIVE_SECONDS=0.05)
    client, _ = rig.tunnel()
    client.close()
    until(lambda: not rig.gateway.listeners["a"].is_busy)


def test_a_silent_tunnel_is_closed(rig, lower):
    lower(SILENCE_SECONDS=0.05)
    assert [end.rest() for end in rig.tunnel()] == [b"", b""]


def test_too_many_connections_are_refused_until_one_ends(rig, lower):
    lower(MOST_CONNECTIONS=3, MOST_REFUSALS=2)
    held = [used_connection(rig), rig.tunnel()[0], rig.connect()]
    refused = [rig.connect(), rig.connect()]
    assert rig.connect().rest() == b""
    for client in refused:
        got = client.send(HARMLESS).read()
        assert (got.status, "at most 3 connections" in got.sentence) == (429, True)
        client.close()
    assert rig.serve(rig.call(sandbox="b"))[1].status == 200
    held[0].close()

    def is_let_in():
        with closing(rig.connect()) as client, suppress(CutOff, ConnectionError):
            return client.send(HARMLESS).read().status == 401

    until(is_let_in)


def test_too_many_calls_are_refused_until_one_ends(rig, lower):
    lower(MOST_MODEL_CALLS=2)
    (client, server), _ = rig.stream(), rig.stream()
    got = rig.call().read()
    assert (got.status, got.headers["x-should-retry"]) == (429, "true")
    assert rig.serve(rig.call(sandbox="b"))[1].status == 200
    client.close()
    server.rest()
    assert rig.serve(rig.call())[1].status == 200


def test_connections_that_are_kept_for_later_are_limited_too(rig, lower):
    lower(MOST_CONNECTIONS=3)
    rig.grant(network="public")
    client, before = used_connection(rig), open_files()
    for port in range(1, 21):
        client.send(request("GET", f"http://{PUBLIC}:{port}/"))
        server = rig.origin.accept()
        server.read()
        server.answer()
        assert client.read().status == 200
    until(lambda: open_files() - before - 20 <= limits.MOST_CONNECTIONS)


@pytest.mark.parametrize("is_chained", [False, True])
def test_slow_name_servers_hold_up_only_their_own_sandbox(rig, lower, is_chained):
    lower(MOST_LOOK_UPS=2, CONNECT_SECONDS=0.3)
    answered = threading.Event()
    rig.network.names |= {"slow.test": lambda: [PUBLIC] * answered.wait(), "quick.test": [PUBLIC]}
    settings = {"proxy": rig.origin.authority if is_chained else "", "no_proxy": ["quick.test"]}
    grants = {name: rig.grant_for(name, network="public") for name in "bc"}
    rig.tell(settings=settings, grants=grants)
    try:
        asked = [request("CONNECT", "slow.test:443"), request("GET", "http://slow.test/")] * 3
        for client in [rig.connect("c").send(each) for each in asked]:
            assert "did not answer in time" in client.read().sentence
        assert rig.network.looked_up == ["slow.test"] * 2
        lower(CONNECT_SECONDS=60)
        assert rig.connect("b").send(request("CONNECT", "quick.test:443")).head().status == 200
    finally:
        answered.set()
