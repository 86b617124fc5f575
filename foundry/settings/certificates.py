"""Reads certificate authorities from a file, as people export and save them."""

import base64
import codecs
import re
import ssl
from pathlib import Path

from django.core.exceptions import ImproperlyConfigured

NAME = "FOUNDRY_SANDBOX_CERTIFICATES"
LARGEST_FILE = 1024 * 1024
BLOCK = re.compile(r"-----BEGIN (?:X509 )?CERTIFICATE-----([^-]*)(-----END )?")
DER_START = b"\x30\x82"


def read_certificates(path: Path) -> str:
    """The file's certificates as clean PEM. Nothing else in it, such as a key, is passed on."""
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise ImproperlyConfigured(f"{NAME}: cannot read {path}: {error.strerror}.") from None
    if len(content) > LARGEST_FILE:
        raise ImproperlyConfigured(f"{NAME}: {path} is larger than 1 MiB.")
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    blocks = BLOCK.findall(content.decode("utf-16" if is_wide else "latin-1", "replace"))
    if not blocks and content.startswith(DER_START):
        blocks = [(base64.b64encode(content).decode(), "whole")]
    if not blocks:
        raise ImproperlyConfigured(
            f"{NAME}: {path} holds no certificate. Each begins with -----BEGIN CERTIFICATE-----."
        )
    found = []
    for number, (body, end) in enumerate(blocks, 1):
        try:
            der = base64.b64decode(body if end else "")
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=der)
        except (ValueError, ssl.SSLError):
            raise ImproperlyConfigured(
                f"{NAME}: certificate {number} in {path} is damaged, or is not a certificate."
            ) from None
        found.append(ssl.DER_cert_to_PEM_cert(der))
    return "".join(dict.fromkeys(found))
