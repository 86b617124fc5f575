"""The server's own proxy, and its extra certificate authorities."""

import base64
import ssl
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.gateway.rig import KEY, PUBLIC, WHOLE
from tests.gateway.wires import CONNECTED, Wire, request

LOGIN = "Basic " + base64.b64encode(b"me@corp:p/w").decode()
BROKEN = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n"
ROUTE = {"url": "https://model.test/v1", "may_be_private": False}


@pytest.fixture
def authority(tmp_path):
    """A certificate for model.test that signs itself, and a server's context that shows it."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name, day = x509.Name.from_rfc4514_string("CN=model.test"), timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    builder = builder.add_extension(
        x509.SubjectAlternativeName([x509.DNSName("model.test")]), False
    )
    pem = serialization.Encoding.PEM
    certificate = builder.sign(key, hashes.SHA256()).public_bytes(pem)
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (tmp_path / "server.pem").write_bytes(certificate + secret)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "server.pem")
    return certificate.decode(), context


def chain(rig, **settings):
    rig.configure(**{"proxy": f"http://me%40corp:p%2Fw@{rig.origin.authority}"} | settings)
    rig.grant(network="public", route=ROUTE)


def test_a_tunnel_goes_through_the_proxy_with_its_password(rig):
    chain(rig)
    client, proxy = rig.ask_for_tunnel("Only-Outside.test:22", b"early"), rig.origin.accept()
    asked = proxy.head()
    assert asked.line == "CONNECT only-outside.test:22 HTTP/1.1"
    assert asked.headers["Proxy-Authorization"] == LOGIN
    proxy.send(CONNECTED, b"greeting")
    assert client.head().status == 200
    assert (client.exactly(8), proxy.exactly(5)) == (b"greeting", b"early")


def test_plain_http_goes_through_the_proxy_with_its_password(rig):
    chain(rig)
    sent = request("GET", "http://a.test/x%2fy", {"Proxy-Authorization": "forged"})
    asked, got = rig.serve(rig.connect().send(sent))
    assert asked.line == "GET http://a.test/x%2fy HTTP/1.1"
    assert (asked.headers.get_all("Proxy-Authorization"), got.body) == ([LOGIN], WHOLE)


def test_a_model_call_goes_through_the_proxy_which_never_sees_the_key(rig, authority):
    chain(rig, certificates=authority[0])
    client, proxy = rig.call(), rig.origin.accept()
    asked = proxy.head()
    assert asked.line == "CONNECT model.test:443 HTTP/1.1"
    assert (asked.headers["Proxy-Authorization"], asked.headers["x-api-key"]) == (LOGIN, None)
    proxy.send(CONNECTED).file.close()
    rig.wires.append(server := Wire(authority[1].wrap_socket(proxy.link, server_side=True)))
    asked = server.read()
    assert (asked.headers["Proxy-Authorization"], asked.headers["x-api-key"]) == (None, KEY)
    server.answer(body=WHOLE)
    assert client.read().body == WHOLE


def test_the_proxy_is_not_asked_for_a_private_address(rig):
    chain(rig)
    rig.network.names |= dict.fromkeys(["own.test", "model.test"], ("10.0.0.1",))
    for host in ("own.test", "10.0.0.1", "[fd00::1]"):
        assert rig.ask_for_tunnel(f"{host}:80").read().status == 403
        assert rig.connect().send(request("GET", f"http://{host}/")).read().status == 403
    assert rig.call().read().status == 424
    assert rig.network.dialled == []


@pytest.mark.parametrize(
    ("entry", "host", "is_direct"),
    [
        *((entry, "b.a.test", True) for entry in ("A.test", ".a.test", "*.a.test", "*")),
        ("a.test", "ba.test", False),
        ("93.184.0.0/16", PUBLIC, True),
        ("93.185.0.0/16", PUBLIC, False),
    ],
)
def test_hosts_in_no_proxy_are_dialled_directly(rig, entry, host, is_direct):
    chain(rig, no_proxy=[entry])
    rig.network.names[host] = [PUBLIC]
    rig.ask_for_tunnel(f"{host}:443")
    rig.origin.accept()
    assert rig.network.dialled == [(PUBLIC, 443) if is_direct else ("127.0.0.1", rig.origin.port)]


@pytest.mark.parametrize(
    ("answer", "words"), [(b"HTTP/1.1 407 No\r\n\r\n", "407"), (b"\x15\x03\x01", "nonsense")]
)
def test_a_refusal_of_the_proxy_is_explained(rig, answer, words):
    chain(rig)
    client, proxy = rig.ask_for_tunnel("a.test:443"), rig.origin.accept()
    proxy.head()
    proxy.send(answer)
    got = client.read()
    assert (got.status, f"the proxy of the server answered {words}" in got.sentence) == (502, True)


@pytest.mark.parametrize("proxy", ["socks5://me:hunter2@a.test", "http://me:hunter2@a.test:x"])
def test_a_proxy_that_cannot_be_used_is_named_without_its_password(rig, proxy):
    chain(rig, proxy=proxy)
    fetching = rig.connect().send(request("GET", "http://a.test/"))
    for client in (rig.ask_for_tunnel("a.test:443"), fetching, rig.call()):
        sentence = client.read().sentence
        assert ("FOUNDRY_SANDBOX_PROXY" in sentence, "hunter2" in sentence) == (True, False)


def test_a_certificate_is_trusted_only_with_its_authority_and_for_its_name(rig, authority):
    rig.network.names |= dict.fromkeys(["model.test", "other.test"], (PUBLIC,))
    for certificates, host in [("", "model.test"), (authority[0], "other.test")]:
        rig.configure(certificates=certificates)
        rig.grant(route=ROUTE | {"url": f"https://{host}/v1"})
        client = rig.call()
        with pytest.raises((ssl.SSLError, ConnectionError)):
            rig.origin.accept(authority[1])
        assert "its certificate is not trusted" in client.read().sentence


def test_a_broken_certificate_does_not_spoil_the_others(rig, authority):
    rig.network.names["model.test"] = [PUBLIC]
    rig.configure(certificates=BROKEN + authority[0])
    rig.grant(route=ROUTE)
    client, server = rig.call(), rig.origin.accept(authority[1])
    server.read()
    server.answer(body=WHOLE)
    assert client.read().body == WHOLE
