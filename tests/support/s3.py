"""An S3-compatible server on loopback."""

import logging
import threading
from uuid import uuid4

import pytest


@pytest.fixture(scope="session")
def s3_server():
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    yield "http://{}:{}".format(*server.get_host_and_port())
    server.stop()


@pytest.fixture
def strict_s3(s3_server):
    """The same buckets, behind a store that refuses checksums as Backblaze B2 did.

    It also denies the methods in its `denied`, as a bucket's policy can.
    """
    from moto.moto_server.werkzeug_app import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import make_server

    moto = DomainDispatcherApplication(create_backend_app)

    def answer(request, respond):
        if request["REQUEST_METHOD"] in server.denied:
            status, code = "403 Forbidden", "AccessDenied"
        elif any("CHECKSUM" in name or "AMZ_TRAILER" in name for name in request):
            status, code = "400 Bad Request", "InvalidArgument"
        else:
            return moto(request, respond)
        request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        respond(status, [("Content-Type", "application/xml")])
        return [f"<Error><Code>{code}</Code><Message>Refused</Message></Error>".encode()]

    server = make_server("127.0.0.1", 0, answer, threaded=True)
    server.denied, server.url = set(), f"http://127.0.0.1:{server.port}"
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.shutdown()


@pytest.fixture(scope="session")
def new_bucket(s3_server):
    """Makes one, and returns it as FOUNDRY_STORAGE_OPTIONS. Nothing is left for boto to look up."""
    from storages.backends.s3 import S3Storage

    def make():
        options = {
            "bucket_name": uuid4().hex,
            "endpoint_url": s3_server,
            "region_name": "us-east-1",
            "access_key": "testing",
            "secret_key": "testing",
        }
        S3Storage(**options).bucket.create()
        return options

    return make
