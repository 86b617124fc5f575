import gzip
import socket
from collections import Counter

import pytest

from sandboxes.gateway import PREFIX
from tests.gateway.rig import PUBLIC, until
from tests.gateway.wires import LAST_CHUNK, CutOff, chunk, message, request

both_ways = pytest.mark.parametrize("method", ["CONNECT", "GET"])


def ask(rig, method, authority):
    target = authority if method == "CONNECT" else f"http://{authority}/"
    return rig.connect().send(request(method, target))


def fetch(rig, method="GET", path="/", headers=(), body=None):
    url = f"http://{rig.origin.authority}{path}"
    return rig.connect().send(request(method, url, headers, body))


def contacts(rig):
    found = Counter()
    for each in rig.records("contact"):
        found[each["host"], each["port"], each["refusal"]] += each["count"]
    return found


@both_ways
@pytest.mark.parametrize(
    ("network", "cause", "words"),
    [("listed", "unlisted", "not among the allowed hosts"), ("off", "off", "is off")],
)
def test_a_host_is_refused_in_a_sentence_before_any_look_up(rig, method, network, cause, words):
    rig.grant(network=network)
    got = ask(rig, method, "Secret.Evil.test.:81").read()
    assert got.line == f"HTTP/1.1 403 {got.sentence.strip()}"
    assert got.sentence.startswith(f"{PREFIX}secret.evil.test:81 ")
    assert words in got.sentence
    assert rig.network.looked_up == rig.network.dialled == []
    assert contacts(rig) == {("secret.evil.test", 81, cause): 1}


@both_ways
def test_a_name_is_looked_up_once_and_that_address_is_dialled(rig, method):
    rig.network.names["a.test"] = iter([[PUBLIC], ["10.0.0.1"]]).__next__
    rig.grant(hosts=["a.test"])
    ask(rig, method, "A.test.:81")
    rig.origin.accept()
    assert (rig.network.looked_up, rig.network.dialled) == (["a.test"], [(PUBLIC, 81)])


def test_tunnels_to_one_host_share_a_look_up_and_each_is_judged(rig):
    rig.network.names["own.test"] = ["127.0.0.1"]
    rig.grant(hosts=["own.test"], private_hosts=["own.test"])
    assert ask(rig, "CONNECT", f"own.test:{rig.origin.port}").head().status == 200
    rig.grant(hosts=["own.test"], private_hosts=[])
    assert ask(rig, "CONNECT", f"own.test:{rig.origin.port}").head().status == 403
    assert rig.network.looked_up == ["own.test"]


@both_ways
def test_a_private_address_is_refused_however_it_is_asked_for(rig, method):
    rig.network.names |= {"own.test": ["10.0.0.1"], "mixed.test": [PUBLIC, "fd00::1"]}
    hosts = ["own.test", "mixed.test", "127.0.0.1", "127.1", "0x7f000001", "[::ffff:7f00:1]", "0"]
    for network in ("public", "listed"):
        rig.grant(network=network, hosts=hosts, private_hosts=[])
        for host in hosts:
            got = ask(rig, method, f"{host}:{rig.origin.port}").read()
            assert (got.status, "private address" in got.sentence) == (403, True), host
    assert rig.network.dialled == []
    assert {refusal for _, _, refusal in contacts(rig)} == {"private"}


@both_ways
def test_the_next_address_is_tried_and_a_failure_is_explained(rig, method):
    rig.network.names |= {"two.test": ["8.8.8.8", PUBLIC], "down.test": ["8.8.8.8"]}
    rig.grant(network="public")
    for host, cause in [("down.test", "connection refused"), ("no.test", "its name was not found")]:
        got = ask(rig, method, f"{host}:80").read()
        assert got.status == 502
        assert got.sentence == f"{PREFIX}{host}:80 could not be reached: {cause}.\n"
    ask(rig, method, "two.test:80")
    rig.origin.accept()


def test_a_tunnel_carries_early_data_and_passes_on_a_half_close(rig):
    client = rig.ask_for_tunnel(early=b"\x16\x03hello\r\n\r\n")
    server = rig.origin.accept()
    assert client.head().status == 200
    client.send(b"more").link.shutdown(socket.SHUT_WR)
    assert server.rest() == b"\x16\x03hello\r\n\r\nmore"
    server.send(bytes(range(256)) * 100).close()
    assert client.rest() == bytes(range(256)) * 100


def test_a_server_may_close_its_half_first(rig):
    client, server = rig.tunnel()
    server.send(b"greeting").link.shutdown(socket.SHUT_WR)
    assert client.rest() == b"greeting"
    client.send(b"still heard").close()
    assert server.rest() == b"still heard"


def test_urls_pass_unchanged(rig):
    for path in ["/@scope%2fname", "/a/../b//c/./%7e%7E", "/g++_1%3a2.deb?a=%2B+b&&c=%zz|[]{}"]:
        assert rig.serve(fetch(rig, path=path))[0].line == f"GET {path} HTTP/1.1"


def test_headers_pass_but_for_those_of_one_hop(rig):
    passed = {"Authorization": "Basic eDp5", "Cookie": "a=b", "Accept-Encoding": "gzip"}
    hop = {"Proxy-Authorization": "x", "Proxy-Connection": "x", "Connection": "X-Hop", "X-Hop": "x"}
    client = fetch(rig, headers=passed | hop | {"Host": "other.test"})
    server, packed = rig.origin.accept(), gzip.compress(b"text")
    assert dict(server.read().headers) == passed | {"Host": rig.origin.authority}
    headers = {"Set-Cookie": "a=1", "set-cookie": "b=2", "Content-Encoding": "gzip"}
    server.answer(302, packed, headers | {"Location": "/elsewhere", "Keep-Alive": "timeout=1"})
    got = client.read()
    assert (got.status, got.body, got.headers["Content-Encoding"]) == (302, packed, "gzip")
    assert (got.headers.get_all("Set-Cookie"), got.headers["Keep-Alive"]) == (["a=1", "b=2"], None)


def test_a_header_that_is_not_utf_8_does_not_fail_a_download(rig):
    client = fetch(rig, headers={"User-Agent": "caf\xe9"})
    _, got = rig.serve(client, body=b"file", headers={"Content-Disposition": "filename=\xe9.zip"})
    assert (got.status, got.body) == (200, b"file")


def test_uploads_pass_with_a_length_or_in_chunks(rig):
    body = bytes(range(256)) * 200
    asked, _ = rig.serve(fetch(rig, "PUT", body=body))
    assert (asked.body, asked.headers["Content-Length"]) == (body, str(len(body)))
    client = fetch(rig, "POST", headers={"Transfer-Encoding": "chunked", "Expect": "100-continue"})
    assert client.head().status == 100
    assert rig.serve(client.send(chunk(body), chunk(b"!"), LAST_CHUNK))[0].body == body + b"!"


def test_each_request_on_a_kept_connection_is_judged_and_sent_to_its_own_host(rig):
    rig.network.names |= dict.fromkeys(["a.test", "b.test"], (PUBLIC,))
    rig.grant(hosts=["a.test", "b.test"])
    client = rig.connect()
    for host in ("a.test", "b.test:81"):
        asked, _ = rig.serve(client.send(request("GET", f"http://me:pw@{host}/")))
        assert asked.headers["Host"] == host
    assert client.send(request("GET", "http://c.test/", {"Host": "a.test"})).read().status == 403
    assert client.send(request("GET", "http://a.test@c.test/")).read().status == 403
    assert rig.network.dialled == [(PUBLIC, 80), (PUBLIC, 81)]


@pytest.mark.parametrize(
    ("method", "status", "length"), [("HEAD", 200, "5"), ("GET", 204, None), ("GET", 304, None)]
)
def test_an_answer_without_a_body_leaves_the_connection_usable(rig, method, status, length):
    client, server = fetch(rig, method), rig.origin.accept()
    server.read()
    server.send(message(f"HTTP/1.1 {status} Any", {"Content-Length": length}))
    got = client.head()
    assert (got.status, got.headers["Content-Length"]) == (status, length)
    client.send(request("GET", f"http://{rig.origin.authority}/next"))
    assert server.read().line == "GET /next HTTP/1.1"
    server.answer(body=b"next")
    got = client.read()
    assert (got.line, got.body) == ("HTTP/1.1 200 OK", b"next")


def test_an_old_client_learns_the_end_of_an_answer_from_the_close(rig):
    line = f"GET http://{rig.origin.authority}/ HTTP/1.0"
    client = rig.connect().send(message(line, {"Connection": "keep-alive"}))
    server = rig.origin.accept()
    server.read()
    server.begin_stream().send(chunk(b"all"), LAST_CHUNK)
    assert (client.head().status, client.rest()) == (200, b"all")


@pytest.mark.parametrize("framing", [{"Content-Length": 99}, {"Transfer-Encoding": "chunked"}])
def test_a_download_that_breaks_is_not_passed_off_as_whole(rig, framing):
    client, server = fetch(rig), rig.origin.accept()
    server.read()
    server.send(message("HTTP/1.1 200 OK", framing), chunk(b"half"))
    head = client.head()
    server.close()
    with pytest.raises(CutOff):
        client.body(head)


@pytest.mark.parametrize(
    "change",
    [{"network": "off"}, {"private_hosts": []}, {"private_hosts": [], "network": "public"}],
)
def test_a_transfer_ends_when_its_host_is_disallowed(rig, change):
    tunnel = rig.tunnel()
    download = fetch(rig), rig.origin.accept()
    download[1].read()
    download[1].begin_stream()
    download[0].head()
    rig.grant(turn="turn-2")
    tunnel[1].send(b"on")
    download[1].send(chunk(b"on"))
    assert tunnel[0].exactly(2) == download[0].chunk() == b"on"
    rig.grant(**change)
    assert [end.rest() for end in (*tunnel, *download)] == [b""] * 4


def test_allowing_a_host_needs_no_restart_and_each_contact_is_counted(rig):
    rig.network.names["a.test"] = [PUBLIC]
    for _ in range(3):
        assert rig.ask_for_tunnel("a.test:443").read().status == 403
    rig.grant(hosts=["a.test"])
    rig.tunnel("a.test:443")
    rig.tunnel("A.test.:443")
    rig.serve(ask(rig, "GET", "a.test"), 404)
    rig.serve(rig.call())
    expected = {("a.test", 443, "unlisted"): 3, ("a.test", 443, ""): 2, ("a.test", 80, ""): 1}
    assert contacts(rig) == expected
    assert rig.records("contact", "b") == []


def test_hanging_up_before_the_answer_does_not_hide_a_contact(rig):
    client, server = fetch(rig, "POST", body=b"stolen"), rig.origin.accept()
    server.read()
    client.close()
    assert server.rest() == b""
    until(lambda: contacts(rig) == {("127.0.0.1", rig.origin.port, ""): 1})
