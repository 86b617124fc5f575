import gzip
import json
import socket
from urllib.parse import quote

import pytest

from sandboxes.gateway import PREFIX
from tests.gateway.rig import DELTA, KEY, MESSAGES, PUBLIC, START, WHOLE, until
from tests.gateway.wires import LAST_CHUNK, CutOff, Wire, chunk, events, request

NOTHING_USED = (0, 0, True)


@pytest.mark.parametrize(
    ("key", "authorization"),
    [("token-of-a", None), (None, "Bearer token-of-a"), ("other", "bearer token-of-a")],
)
def test_the_token_in_either_header_is_swapped_for_the_key(rig, key, authorization):
    asked, got = rig.serve(rig.call(headers={"X-Api-Key": key, "Authorization": authorization}))
    assert asked.headers.get_all("x-api-key") == [KEY]
    assert "token-of-a" not in str(asked.headers)
    assert (got.status, got.body) == (200, WHOLE)


def test_any_other_token_is_refused(rig):
    rig.grant("b")
    for token in (None, "", "token-of-", "token-of-aa", "token-of-b", "tök\xff", KEY):
        got = rig.call(headers={"X-Api-Key": token}).read()
        assert got.status == 401
        assert got.sentence == f"{PREFIX}This is not the token of this sandbox."
        assert got.headers["x-should-retry"] == "false"
    assert rig.network.dialled == rig.calls() == []


def test_revoking_a_grant_ends_its_calls_and_closes_its_socket(rig):
    client, server = rig.stream()
    rig.tell(grants={"a": None})
    assert server.rest() == b""
    with pytest.raises(CutOff):
        client.chunk()
    with pytest.raises(ConnectionRefusedError):
        rig.connect()
    assert rig.calls() == [(100, 0, False)]


def test_a_new_token_replaces_the_old(rig):
    rig.grant(token="fresh")
    assert rig.call().read().status == 401
    assert rig.serve(rig.call(headers={"X-Api-Key": "fresh"}))[1].status == 200


def test_only_known_headers_pass_and_those_of_the_key_win(rig):
    added = {"authorization": f"Bearer {KEY}", "anthropic-workspace-id": "ours", "x-team": "7"}
    rig.grant(route={"headers": added})
    passed = {"anthropic-beta": "a,b", "anthropic-new": "1", "user-agent": "x", "session_id": "s"}
    dropped = ["Cookie", "X-Forwarded-Host", "X-Portkey-Custom-Host", "OpenAI-Organization"]
    forged = {"Anthropic-Workspace-Id": "theirs", "Accept-Encoding": "br", "Host": "evil.test"}
    asked, _ = rig.serve(rig.call(headers=passed | forged | dict.fromkeys(dropped, "x")))
    own = {"host": rig.origin.authority, "accept-encoding": "identity", "content-length": "2"}
    found = [(name.lower(), value) for name, value in asked.headers.items()]
    assert sorted(found) == sorted((passed | added | own).items())


def test_the_paths_of_inference_pass_as_they_were_written(rig):
    charged = ["messages", "messages?beta=true&a=%2F%zz+/../x", "responses", "responses/compact"]
    free = [
        *("POST messages/count_tokens?beta=true", "POST responses/r_1/cancel", "GET models"),
        *("GET models/org/name-1.5:free", "GET responses/r_1/input_items", "DELETE responses/r_1"),
    ]
    for line in [*(f"POST {path}" for path in [*charged, "chat/completions"]), *free]:
        method, path = line.split()
        asked, got = rig.serve(rig.call(f"/openai/v1/{path}", method=method))
        assert (asked.line, got.status) == (f"{method} /v1/{path} HTTP/1.1", 200)
    assert len(rig.calls()) == len(charged) + 1


def test_no_other_path_passes(rig):
    for line in [
        *("GET files", "POST messages/batches", "GET messages", "PUT messages", "POST messages/"),
        *("GET models/../files", "GET models/./x", "GET models/%2e%2e/files", "GET models/.."),
        *("GET models/a%2F..%2F..%2Ffiles", "GET models/a\\..\\..\\files", "GET models/a;b"),
        *("POST /messages", "POST %6Dessages", "POST files?/messages", "POST files#/messages"),
        *("DELETE models/tuned", "GET ../v1/models", "POST messages@evil.test", "POST MESSAGES"),
    ]:
        method, path = line.split()
        assert rig.call(f"/openai/v1/{path}", method=method).read().status == 404, line
    assert rig.network.dialled == []


def test_a_client_may_send_its_call_through_the_proxy(rig):
    rig.grant(port=24681)
    asked, _ = rig.serve(rig.call(f"http://127.0.0.1:24681{MESSAGES}"))
    assert asked.line == "POST /v1/messages HTTP/1.1"


def test_an_open_sandbox_calls_on_a_port_and_gets_no_proxy(rig):
    rig.grant(is_forwarded=False, network="open")
    address = rig.gateway.listeners["a"].socket.getsockname()
    assert address[0] == "127.0.0.1"
    rig.wires.append(client := Wire(socket.create_connection(address)))
    client.send(request("POST", MESSAGES, {"X-Api-Key": "token-of-a"}, b"{}"))
    assert rig.serve(client)[1].body == WHOLE
    assert client.send(request("GET", f"http://{rig.origin.authority}/")).read().status == 403
    assert rig.records("contact") == []


def test_each_piece_passes_unchanged_before_the_next_is_sent(rig):
    headers = {"Transfer-Encoding": "chunked", "Content-Encoding": "zstd", "Expect": "100-continue"}
    client, server = rig.call(headers=headers, body=None), rig.origin.accept()
    assert client.head().status == 100
    client.send(chunk(b"\x28\xb5"))
    assert server.head().headers["Content-Encoding"] == "zstd"
    assert server.chunk() == b"\x28\xb5"
    client.send(LAST_CHUNK)
    assert server.chunk() == b""
    server.begin_stream()
    assert client.head().headers["Content-Type"] == "text/event-stream"
    for piece in (b": ping\r\n\r\n", events({"type": "ping"}), b"data: half \xe2\x82", b"\xac\n"):
        server.send(chunk(piece))
        assert client.chunk() == piece
    server.send(LAST_CHUNK)
    assert client.chunk() == b""


def test_an_offer_to_upgrade_does_not_hide_a_body_from_the_count(rig):
    for protocol in ("h2c", "websocket"):
        asked, got = rig.serve(rig.call(headers={"Connection": "Upgrade", "Upgrade": protocol}))
        assert (asked.body, got.status) == (b"{}", 200)
    assert rig.calls() == [(100, 20, True)] * 2


@pytest.mark.parametrize("status", [400, 429, 529])
def test_an_error_passes_unchanged_and_uses_nothing(rig, status):
    body = '{"error": {"message": "prompt is too long: 5 € '.encode() + b'\xff"}}'
    headers = {"Retry-After": "7", "x-should-retry": "true", "Set-Cookie": "session=1"}
    _, got = rig.serve(rig.call(), status, body, headers)
    assert (got.status, got.body) == (status, body)
    assert [got.headers[name] for name in headers] == ["7", "true", None]
    assert rig.calls() == [NOTHING_USED]


@pytest.mark.parametrize("spelling", [KEY, KEY.replace("/", "\\/"), quote(KEY, safe="")])
def test_a_key_that_the_server_quotes_does_not_come_back(rig, spelling):
    body = f'{{"error": "Wrong key {spelling}."}}'.encode()
    _, got = rig.serve(rig.call(), 401, body, {"X-Seen": f"Bearer {spelling}"})
    assert (got.body, got.headers["X-Seen"]) == (b'{"error": "Wrong key [key]."}', "Bearer [key]")
    _, got = rig.serve(rig.call(), 401, gzip.compress(body), {"Content-Encoding": "gzip"})
    assert got.body == b'{"error": "Wrong key [key]."}'
    assert rig.serve(rig.call(), headers={"X-Seen": spelling})[1].headers["X-Seen"] == "[key]"


def test_a_key_is_removed_from_an_error_in_a_stream_but_not_from_what_the_model_says(rig):
    rig.grant(route={"secrets": ["lm-studio"]})
    client, server = rig.stream()
    said = {"delta": {"text": 'Install lm-studio. {"error": {}}'}, "error": None}
    server.send(chunk(events(said, {"type": "error", "error": {"message": "Not lm-studio."}})))
    assert client.chunk() == events(said, {"type": "error", "error": {"message": "Not [key]."}})


def test_an_error_that_is_too_long_or_cut_off_keeps_only_its_status(rig, lower):
    lower(LARGEST_ERROR=20)
    _, got = rig.serve(rig.call(), 500, KEY.encode())
    assert (got.status, "too long" in got.sentence) == (500, True)
    client, server = rig.call(), rig.origin.accept()
    server.read()
    server.send(b"HTTP/1.1 401 No\r\nContent-Length: 99\r\n\r\n", KEY[:15].encode()).close()
    got = client.read()
    assert (got.status, "cut off" in got.sentence, b"canary" in got.body) == (401, True, False)


def test_a_redirect_is_neither_followed_nor_shown(rig):
    _, got = rig.serve(rig.call(), 307, b"", {"Location": f"http://{PUBLIC}/?key={KEY}"})
    assert (got.status, got.headers["Location"]) == (424, None)
    assert "redirect (307)" in got.sentence
    assert len(rig.network.dialled) == 1


def test_a_compressed_answer_is_unpacked_and_counted(rig):
    _, got = rig.serve(rig.call(), 200, gzip.compress(WHOLE), {"Content-Encoding": "gzip"})
    assert (got.body, got.headers["Content-Encoding"]) == (WHOLE, None)
    assert rig.calls() == [(100, 20, True)]


def test_a_changed_or_removed_key_holds_from_the_next_call_while_a_stream_goes_on(rig):
    client, server = rig.stream()
    rig.grant(route={"headers": {"x-api-key": "second"}}, turn="turn-2")
    assert rig.serve(rig.call())[0].headers["x-api-key"] == "second"
    rig.grant(routes={})
    got = rig.call().read()
    assert (got.status, "There is no key" in got.sentence) == (424, True)
    server.send(chunk(events(DELTA)), LAST_CHUNK)
    assert client.chunk() == events(DELTA)
    assert [r["turn"] for r in rig.records("call") if r["is_exact"]] == ["turn-2", "turn-1"]


def test_without_a_turn_only_free_calls_pass(rig):
    rig.grant(turn="")
    assert rig.call().read().status == 424
    assert rig.serve(rig.call("/openai/v1/models", method="GET", body=None))[1].status == 200
    assert rig.serve(rig.call(body=b""), 400)[1].status == 400
    assert rig.calls() == []


@pytest.mark.parametrize(
    "host",
    ["127.0.0.1", "127.1", "2130706433", "0x7f.1", "[::ffff:7f00:1]", "[fe80::1%25x]", "own.test"],
)
def test_a_private_base_url_needs_permission(rig, host):
    rig.network.names["own.test"] = ["127.0.0.1"]
    rig.grant(route={"url": f"http://{host}:{rig.origin.port}/v1", "may_be_private": False})
    got = rig.call().read()
    assert (got.status, "private address" in got.sentence) == (424, True)
    assert (rig.network.dialled, rig.calls()) == ([], [NOTHING_USED])


def test_a_kept_connection_does_not_outlast_its_permission(rig):
    rig.network.names["own.test"] = ["127.0.0.1"]
    url = f"http://own.test:{rig.origin.port}/v1"
    rig.grant(route={"url": url})
    client, server = rig.stream()
    server.send(LAST_CHUNK)
    assert client.chunk() == b""
    rig.grant(route={"url": url, "may_be_private": False})
    assert rig.call().read().status == 424


@pytest.mark.parametrize(
    ("host", "cause"), [("127.0.0.1:1", "connection refused"), ("no.test", "name was not found")]
)
def test_a_server_that_never_answered_is_not_worth_a_retry(rig, host, cause):
    rig.grant(route={"url": f"http://{host}/secret-path"})
    got = rig.call().read()
    assert (got.status, got.headers["x-should-retry"]) == (424, "false")
    assert cause in got.sentence
    assert "secret-path" not in got.sentence
    assert rig.calls() == [NOTHING_USED]


def test_a_server_that_answered_in_this_turn_is_worth_a_retry(rig):
    rig.serve(rig.call())
    rig.origin.close()
    rig.origin.port = None
    got = rig.call().read()
    assert (got.status, got.headers["x-should-retry"]) == (502, "true")


@pytest.mark.parametrize("last_words", [b"", b"SSH-2.0-OpenSSH\r\n\r\n"])
def test_a_call_that_was_sent_but_not_answered_has_an_unknown_count(rig, last_words):
    client, server = rig.call(), rig.origin.accept()
    server.read()
    server.send(last_words).close()
    assert client.read().status == 502
    assert rig.calls() == [(0, 0, False)]


@pytest.mark.parametrize("fault", ["dies", "garbles", "falls silent"])
def test_a_broken_stream_is_not_passed_off_as_whole(rig, lower, fault):
    client, server = rig.stream()
    lower(SILENCE_SECONDS=60 if fault == "dies" else 0.1)
    server.send(chunk(b": ping\n"))
    client.chunk()
    if fault == "dies":
        server.close()
    elif fault == "garbles":
        server.send(b"not a size\r\n")
    assert client.rest() == b""
    assert rig.calls() == [(100, 0, False)]


def test_a_client_that_hangs_up_closes_the_call(rig):
    client, server = rig.stream()
    client.close()
    assert server.rest() == b""
    client, server = rig.call(), rig.origin.accept()
    server.read()
    client.close()
    assert server.rest() == b""
    assert rig.calls() == [(100, 0, False), (0, 0, False)]


def test_the_path_and_not_the_provider_says_how_to_count(rig):
    chat = {"usage": {"prompt_tokens": 7, "completion_tokens": 2}}
    rig.serve(rig.call("/anthropic/v1/chat/completions"), body=json.dumps(chat).encode())
    usage = {"input_tokens": 1, "cache_read_input_tokens": 36, "output_tokens": 8}
    rig.serve(rig.call("/openai/v1/messages?beta=true"), body=json.dumps({"usage": usage}).encode())
    assert rig.calls() == [(7, 2, True), (37, 8, True)]


def test_a_count_in_every_piece_does_not_fill_the_journal(rig):
    client, server = rig.stream()
    for count in range(1, 30):
        server.send(chunk(events({"type": "message_delta", "usage": {"output_tokens": count}})))
        client.chunk()
    server.send(LAST_CHUNK)
    until(lambda: rig.calls() == [(100, 29, True)])
    assert len(rig.records("call")) <= 4


@pytest.mark.parametrize("path", [MESSAGES, "/openai/v1/responses", "/openai/v1/chat/completions"])
def test_the_scripted_model_is_counted_alike_streamed_and_whole(rig, model, path):
    rig.origin.port = int(model.url.rpartition(":")[2])
    rig.grant(route={"url": f"{model.url}/v1"})
    said = [{"role": "user", "content": "Hello"}]
    for stream in (True, False):
        body = {"stream": stream, "input" if "responses" in path else "messages": said}
        got = rig.call(path, body=json.dumps(body).encode()).read()
    usage = json.loads(got.body)["usage"]
    streamed, whole = rig.calls()
    assert streamed[1:] == whole[1:]
    assert whole[1:] == (usage.get("output_tokens") or usage["completion_tokens"], True)
    assert min(streamed[0], whole[0]) > 0


def test_a_record_says_whose_call_it_was_and_holds_no_secret(rig, tmp_path):
    rig.grant(route={"has_list_prices": True})
    rig.serve(rig.call(), body=events(START, DELTA))
    facts = {"turn": "turn-1", "account": "acme", "provider": "anthropic", "model": "m"}
    assert rig.records("call")[-1].items() >= (facts | {"has_list_prices": True}).items()
    written = (tmp_path / "journal").read_text()
    assert ("turn-1" in written, "canary" in written, "token-of" in written) == (True, False, False)
