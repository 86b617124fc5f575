"""A package index for pip and uv and a registry for npm and pnpm, each with one small package."""

import datetime
import hashlib
import io
import ipaddress
import json
import ssl
import tarfile
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support.repositories import serving

# A sandbox takes 127.0.0.1 for its own, and asks no proxy for it.
HOST = "127.0.0.2"
WHEEL = "greeting-1.0-py3-none-any.whl"
MANIFEST = {"name": "greeting", "version": "1.0.0", "bin": {"greeting": "index.js"}}


def wheel():
    files = {
        "greeting.py": "print('hello from Python')\n",
        "greeting-1.0.dist-info/METADATA": "Metadata-Version: 2.1\nName: greeting\nVersion: 1.0\n",
        "greeting-1.0.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n",
        "greeting-1.0.dist-info/RECORD": "",
    }
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def tarball():
    program = "#!/usr/bin/env node\nconsole.log('hello from Node');"
    files = {"package.json": json.dumps(MANIFEST), "index.js": program}
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w:gz") as archive:
        for name, text in files.items():
            (entry := tarfile.TarInfo(f"package/{name}")).size = len(text)
            archive.addfile(entry, io.BytesIO(text.encode()))
    return content.getvalue()


class Files(BaseHTTPRequestHandler):
    def do_GET(self):
        kind, content = self.server.files.get(self.path, (None, b""))
        self.send_response(200 if kind else 404)
        self.send_header("Content-Type", kind or "text/plain")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content if self.command == "GET" else b"")

    do_HEAD = do_GET

    def log_message(self, *args):
        pass


def registry(*, tls_folder=None, host=HOST):
    """With a folder it speaks TLS, and `authority` is the PEM to trust."""
    server = ThreadingHTTPServer((host, 0), Files)
    server.url = f"http{'s' if tls_folder else ''}://{host}:{server.server_port}"
    if tls_folder:
        server.authority, chain = certificates(host)
        (file := tls_folder / "server.pem").write_bytes(chain)
        (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(file)
        server.socket = context.wrap_socket(server.socket, server_side=True)
    package = tarball()
    dist = {"tarball": f"{server.url}/greeting.tgz", "shasum": hashlib.sha1(package).hexdigest()}
    described = {
        "name": "greeting",
        "dist-tags": {"latest": "1.0.0"},
        "versions": {"1.0.0": MANIFEST | {"dist": dist}},
        "time": {"1.0.0": "2020-01-01T00:00:00.000Z"},
    }
    server.files = {
        "/hello": ("text/plain", b"hello from the server\n"),
        "/simple/greeting/": ("text/html", f'<a href="/{WHEEL}">{WHEEL}</a>'.encode()),
        f"/{WHEEL}": ("application/zip", wheel()),
        "/greeting": ("application/json", json.dumps(described).encode()),
        "/greeting.tgz": ("application/gzip", package),
    }
    return serving(server)


def certificates(host=HOST):
    """An authority's certificate, and a server's key with its certificate for `host`."""
    keys = [ec.generate_private_key(ec.SECP256R1()) for _ in range(2)]
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    names = [x509.Name.from_rfc4514_string(f"CN={name}") for name in ("Tests", host)]
    signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(keys[0].public_key())
    may_sign = x509.KeyUsage(*[False] * 5, True, *[False] * 3)
    # Through a proxy, npm checks a server that has only an address as if it were localhost.
    hosts = [x509.IPAddress(ipaddress.ip_address(host)), x509.DNSName("localhost")]
    extensions = [
        [x509.BasicConstraints(ca=True, path_length=None), may_sign],
        [x509.SubjectAlternativeName(hosts), signer],
    ]
    pem, made = serialization.Encoding.PEM, []
    for key, name, own in zip(keys, names, extensions, strict=True):
        serial = x509.random_serial_number()
        draft = x509.CertificateBuilder(
            names[0], name, key.public_key(), serial, now - day, now + day
        )
        for extension in [*own, x509.SubjectKeyIdentifier.from_public_key(key.public_key())]:
            draft = draft.add_extension(extension, isinstance(extension, x509.BasicConstraints))
        made.append(draft.sign(keys[0], hashes.SHA256()).public_bytes(pem))
    form = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    return made[0].decode(), keys[1].private_bytes(pem, *form) + made[1]
