"""Storage in S3 and compatible services. Needs the extra "s3"."""

import os
from typing import Any
from urllib.parse import urlsplit

from botocore.config import Config
from storages.backends import s3

ENDPOINT_VARIABLES = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
AMAZON = (".amazonaws.com", ".amazonaws.com.cn")
CHECKSUMS = ("request_checksum_calculation", "response_checksum_validation")


class S3Storage(s3.S3Storage):  # type: ignore[misc]
    """Sends checksums only to Amazon, where a bucket with Object Lock requires them.

    boto3 adds them since version 1.36, and many other stores refuse them or save them in the file.
    """

    client_config: Config

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        urls = [self.endpoint_url, *map(os.environ.get, ENDPOINT_VARIABLES)]
        host = urlsplit(next(filter(None, urls), "")).hostname
        if host and not host.endswith(AMAZON):
            unset = [name for name in CHECKSUMS if not os.environ.get(f"AWS_{name.upper()}")]
            plain = Config(**dict.fromkeys(unset, "when_required"))
            self.client_config = plain.merge(self.client_config)
