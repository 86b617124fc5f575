"""The Test button. Every server here is the test's own, on loopback."""

import json
import socket
import ssl
import subprocess
import threading
from ipaddress import ip_address

import pytest
from django.db import connection

from auditlog.models import AuditEntry
from organizations.actions import key_trials
from organizations.actions.keys import save_model_key, save_personal_key
from organizations.key_trials import client as trial_client
from organizations.key_trials import trial
from organizations.key_trials.dialects import cheapest_model
from tests.api.conftest import Caller
from tests.organizations.conftest import ADDRESSES
from tests.sandboxes.model_servers import Recording, model_server

KEY = "hush-the-key"


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    real = socket.socket.connect

    def connect(self, address):
        if self.family != socket.AF_UNIX and not ip_address(address[0]).is_loopback:
            pytest.fail(f"It tried to connect to {address}.")
        return real(self, address)

    monkeypatch.setattr(socket.socket, "connect", connect)
    monkeypatch.setattr(key_trials, "TRIALS_PER_MINUTE", 0)


@pytest.fixture
def server():
    with model_server([{"id": "text-embedding-3-small"}, {"id": "big"}, {"id": "big-mini"}]) as one:
        yield one


@pytest.fixture
def try_key(organization, owner, server):
    """Saves a key for the server, and gives the API's report."""

    def run(provider="openai", model="", **fields):
        fields = {"key": KEY, "base_url": server.url} | fields
        save_model_key(organization, provider, **fields, by=owner)
        report = Caller(owner)("POST", f"/orgs/acme/model-keys/{provider}/test", model=model)
        assert "hush" not in str([report, *AuditEntry.objects.values()])
        return report

    return run


def answers(server, reply):
    """`reply(handler, body)` gives a POST's status, body and headers, or None for the usual."""

    class Handler(Recording):
        def respond(self, body):
            if not (found := reply(self, body)):
                return super().respond(body)
            status, content, *headers = found
            data = content if isinstance(content, bytes) else json.dumps(content).encode()
            self.send_response(status)
            for name, value in [*headers, ("Content-Length", len(data))]:
                self.send_header(name, value)
            self.end_headers()
            return self.wfile.write(data)

    server.RequestHandlerClass = Handler


@pytest.mark.parametrize(
    ("provider", "api", "limit"),
    [("anthropic", "messages", "max_tokens"), ("openai", "responses", "max_output_tokens")],
)
def test_one_cheap_call_is_made_with_the_key_and_its_headers(try_key, server, provider, api, limit):
    report = try_key(provider, headers={"X-Team": "hush-team"})
    (call,) = server.requests
    assert (call["path"], call["body"]["model"]) == (f"/v1/{api}", "big-mini")
    assert call["body"][limit] <= 16
    assert call["headers"]["Authorization"] == f"Bearer {KEY}"
    assert call["headers"]["X-Team"] == "hush-team"
    assert ("anthropic-version" in call["headers"]) == (provider == "anthropic")
    assert (report["ok"], report["api"], report["model"]) == (True, api, "big-mini")
    assert report["input_tokens"] > 0
    assert f"{report['input_tokens']} in, {report['output_tokens']} out" in report["summary"]
    assert AuditEntry.objects.get(action="model_key.tested").details["outcome"] == "works"


def test_named_model_is_called_without_listing(try_key, server):
    assert try_key(model=' "big"\n')["model"] == "big"
    assert server.contacts == ["POST /v1/responses HTTP/1.1"]


@pytest.mark.parametrize(
    ("listing", "chosen"),
    [
        ([{"id": "claude-opus-5"}, {"id": "claude-haiku-5"}], "claude-haiku-5"),
        ([{"id": "a-nano", "created": 1}, {"id": "b-nano", "created": 2}], "b-nano"),
        ([{"id": "gpt-4o-mini-tts"}, {"id": "first"}, {"id": "gemini-pro"}], "first"),
        ([None, {"id": 1}, {"id": "a-mini", "created": "today"}], "a-mini"),
        ("nonsense", ""),
    ],
)
def test_cheap_model_for_text_is_chosen(listing, chosen):
    assert cheapest_model(listing) == chosen


def test_key_that_lists_no_models_is_still_tried(try_key, server):
    server.models = None
    assert try_key("anthropic")["model"] == "claude-haiku-4-5"


def test_server_without_responses_answers_through_chat_completions(try_key, server):
    server.has_responses = False
    report = try_key()
    assert (report["ok"], report["api"]) == (True, "chat_completions")
    assert report["output_tokens"] > 0
    assert "Codex needs the Responses API" in report["advice"]


def test_reasoning_model_gets_the_limit_that_it_asks_for(try_key, server):
    server.has_responses = False
    refusal = (400, {"error": {"message": "Use 'max_completion_tokens' instead."}})
    answers(server, lambda _, body: "max_tokens" in body and refusal)
    assert try_key()["ok"]
    assert server.requests[0]["body"]["max_completion_tokens"] == 16


@pytest.mark.parametrize("lacking", ["responses", "completions"])
def test_unknown_model_is_reported_from_the_api_that_the_server_has(try_key, server, lacking):
    answers(server, lambda call, _: call.path.endswith(lacking) and (404, b"No such route"))
    report = try_key(model="unknown-1")
    assert (report["status"], report["message"]) == (404, "The model unknown-1 does not exist")


def test_wrong_key_gets_the_providers_words_without_the_key(try_key, server):
    report = try_key(key="wrong-hush")
    assert (report["ok"], report["status"]) == (False, 401)
    assert report["message"] == "Incorrect API key provided: [hidden]"
    assert len(server.requests) == 1


@pytest.mark.parametrize(
    "echo",
    [
        lambda headers: {"error": {"message": str(headers)}},
        lambda headers: {"sent": dict(headers)},
        lambda headers: {"detail": headers["X-Token"].split()[1]},
        lambda headers: ("." * 494 + KEY).encode(),
        lambda headers: {"error": "Bad key: hush-****-key."},
    ],
)
def test_no_spelling_of_a_secret_comes_back(try_key, server, echo):
    answers(server, lambda call, _: (500, echo(call.headers)))
    report = try_key(headers={"x-token": 'Token hush"/token', "x-short": "hush"})
    assert "[hid" in report["message"]
    assert len(report["message"]) <= 500


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ((200, b"<html>Sign in</html>"), "not a model’s answer"),
        ((200, {"output": [], "error": {"message": "Overloaded"}}), "Overloaded"),
        ((200, b"[" * 50_000), "not a model’s answer"),
        ((200, b" " * (4 * 2**20 + 1)), "larger than 4 MB"),
    ],
    ids=["page", "error", "nested", "large"],
)
def test_status_200_alone_is_no_success(try_key, server, answer, words):
    answers(server, lambda *_: answer)
    report = try_key()
    assert (report["ok"], words in report["advice"] + report["message"]) == (False, True)


def test_answer_without_usage_gets_no_invented_tokens(try_key, server):
    answers(server, lambda *_: (200, {"output": [], "usage": {"input_tokens": "many"}}))
    report = try_key()
    assert (report["ok"], report["input_tokens"]) == (True, None)
    assert "no tokens" in report["summary"]


def test_redirect_is_not_followed(try_key, server):
    with model_server() as other:
        answers(server, lambda *_: (307, b"", ("Location", f"{other.url}/v1/responses")))
        assert "redirect" in try_key()["advice"]
        assert other.contacts == []


def test_server_that_never_answers_is_given_up(try_key, server, monkeypatch):
    monkeypatch.setattr(trial, "TIMEOUT_SECONDS", 0.2)
    given_up = threading.Event()
    answers(server, lambda *_: given_up.wait() and None)
    try:
        assert "did not answer within 0.2 seconds" in try_key()["summary"]
    finally:
        given_up.set()


def test_report_says_why_no_answer_came(try_key, server):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        assert "refused the connection" in try_key(base_url=url)["summary"]
    report = try_key(base_url="https://nowhere.example.com")
    assert (report["status"], "not found in DNS" in report["summary"]) == (None, True)


def test_certificate_is_checked(try_key, server, tmp_path, monkeypatch):
    pem = tmp_path / "localhost.pem"
    make = (
        "req -x509 -newkey ed25519 -nodes -subj /CN=localhost -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run(["openssl", *make.split(), "-keyout", pem, "-out", pem], check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem)
    accept = server.get_request
    server.get_request = lambda: (context.wrap_socket(accept()[0], server_side=True), ("", 0))
    url = server.url.replace("http:", "https:")
    assert "certificate that is not trusted" in try_key(base_url=url)["summary"]
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(pem))
    assert try_key(base_url=url)["ok"]


def test_name_that_became_private_is_not_called(organization, teammate, server, monkeypatch):
    url = f"http://models.example.com:{server.server_port}"
    save_personal_key("openai", key=KEY, base_url=url, by=teammate)
    monkeypatch.setitem(ADDRESSES, "models.example.com", ["127.0.0.1"])
    assert "private network" in Caller(teammate)("POST", "/me/model-keys/openai/test")["summary"]
    assert server.contacts == []


def test_the_address_that_was_judged_is_the_one_dialled(try_key, server, monkeypatch):
    # A second look-up would not find this name.
    monkeypatch.setattr(trial_client, "resolve", lambda host: [ip_address("127.0.0.1")])
    host = f"once.example.com:{server.server_port}"
    assert try_key(base_url=f"http://{host}")["ok"]
    assert server.requests[0]["headers"]["Host"] == host


@pytest.fixture
def proxy(settings):
    """It answers plain requests itself, refuses tunnels, and passes nothing on."""
    with model_server() as found:
        settings.FOUNDRY_SANDBOX_PROXY = found.url.replace("//", "//me:hush-proxy@")
        yield found


def test_call_goes_through_the_sandboxes_proxy(try_key, server, proxy, settings, monkeypatch):
    monkeypatch.setitem(ADDRESSES, "llm.example.com", ["127.0.0.1"])
    url = f"http://llm.example.com:{server.server_port}"
    assert try_key(base_url=url, model="big")["ok"]
    assert proxy.contacts == [f"POST {url}/v1/responses HTTP/1.1"]
    assert proxy.requests[0]["headers"]["Proxy-Authorization"]
    assert "refused by the proxy" in try_key(base_url="https://llm.example.com")["summary"]
    assert server.contacts == []

    settings.FOUNDRY_SANDBOX_NO_PROXY = "other.test, .example.com"
    for direct in (url, server.url):
        try_key(base_url=direct)
    assert len(server.requests) == 2


def test_proxy_is_given_the_address_that_was_judged(teammate, proxy, monkeypatch):
    save_personal_key("openai", key=KEY, base_url="http://models.example.com", by=teammate)
    assert key_trials.try_personal_key("openai", model="big", by=teammate).ok
    assert proxy.requests[0]["path"] == "http://93.184.215.15/v1/responses"
    assert proxy.requests[0]["headers"]["Host"] == "models.example.com"
    monkeypatch.setitem(ADDRESSES, "models.example.com", ["127.0.0.1"])
    assert "private network" in key_trials.try_personal_key("openai", by=teammate).summary
    assert len(proxy.contacts) == 1


def test_servers_key_is_tested_only_where_it_is_in_use_and_its_url_is_kept_back(
    organization, manager, teammate, outsider, server, settings
):
    settings.FOUNDRY_OPENAI_API_KEY = KEY
    settings.FOUNDRY_OPENAI_BASE_URL = f"{server.url}/hush-path"
    answers(server, lambda call, _: (500, {"error": f"{call.headers['Host']}{call.path} failed"}))
    report = Caller(manager)("POST", "/orgs/acme/model-keys/openai/test")
    assert report["status"] == 500
    assert ("hush" in str(report), "127.0.0.1" in str(report)) == (False, False)
    assert Caller(teammate).refusal("POST", "/orgs/acme/model-keys/openai/test")[0] == 403
    assert Caller(outsider).refusal("POST", "/orgs/elsewhere/model-keys/openai/test")[0] == 409
    assert Caller(manager).refusal("POST", "/me/model-keys/openai/test")[0] == 409
    assert len(server.contacts) == 2


def test_pages_show_the_report(client, organization, owner, server):
    client.force_login(owner)
    save_model_key(organization, "openai", key="wrong-hush", base_url=server.url, by=owner)
    save_personal_key("openai", key=KEY, base_url=server.url, by=owner)
    shared = client.post("/o/acme/settings/model-keys/test/", {"provider": "openai"})
    assert "Incorrect API key provided: [hidden]" in shared.text
    own = client.post("/account/model-keys/test/", {"provider": "openai", "model": "<b>"})
    assert "“&lt;b&gt;” answered" in own.text


def test_call_needs_no_body(owner, server):
    save_personal_key("openai", key=KEY, base_url=server.url, by=owner)
    assert Caller(owner).client.generic("POST", "/api/v1/me/model-keys/openai/test").json()["ok"]


def test_person_has_a_limit_across_their_keys(try_key, owner, server, valkey, monkeypatch):
    monkeypatch.setattr(key_trials, "TRIALS_PER_MINUTE", 1)
    monkeypatch.setattr(key_trials.trials, "paused_until", 0)
    monkeypatch.setattr("foundry.core.throttling.WINDOW", 3600)
    save_personal_key("openai", key=KEY, base_url=server.url, by=owner)
    assert try_key()["ok"]
    assert Caller(owner).refusal("POST", "/me/model-keys/openai/test")[0] == 429
    assert len(server.requests) == 1


@pytest.mark.django_db(transaction=True)
def test_no_transaction_is_open_during_the_call(try_key, monkeypatch):
    seen, real = [], trial.run_trial
    monkeypatch.setattr(
        trial, "run_trial", lambda *given: seen.append(connection.in_atomic_block) or real(*given)
    )
    assert (try_key()["ok"], seen) == (True, [False])
