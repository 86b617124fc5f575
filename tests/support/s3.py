"""An S3-compatible server on loopback."""

import logging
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
