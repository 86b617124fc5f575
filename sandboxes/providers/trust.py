"""The certificate authorities that sandboxes trust, as files and the variables that name them."""

import os
import re
import warnings
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.serialization import NoEncryption, pkcs12
from django.conf import settings
from django.core.exceptions import ImproperlyConfigured
from requests.utils import DEFAULT_CA_BUNDLE_PATH

from foundry.settings.certificates import read_certificates
from sandboxes.shell import SandboxError

# Where Debian and Arch, Fedora, SUSE, and Alpine and macOS keep the system's authorities.
SYSTEM_BUNDLES = (
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
)
BUNDLE, JAVA_STORE, APT_CONFIG = "certificates.pem", "certificates.p12", "apt.conf"
PEM = re.compile(rb"-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----")
# For programs that bring a list of their own, and so miss what was added to the system's.
OWN_LISTS = (
    "SSL_CERT_FILE",  # uv, httpx, conda's OpenSSL; also curl, Go, Ruby and PHP
    "NODE_EXTRA_CA_CERTS",  # Node.js and Bun
    "CONDA_SSL_VERIFY",
    "DENO_CERT",
    "HEX_CACERTS_PATH",
)
# These override a project's own choice, such as `pip --cert`, so only added authorities set them.
OVERRIDING = ("REQUESTS_CA_BUNDLE", "GIT_SSL_CAINFO", "CURL_CA_BUNDLE", "CARGO_HTTP_CAINFO")


def host_bundle() -> str:
    return next((name for name in SYSTEM_BUNDLES if Path(name).is_file()), "")


def host_variables() -> dict[str, str]:
    """With no authority added, these have a local sandbox trust the host's."""
    if not (bundle := host_bundle()):
        return {}
    # Poetry takes a list for each repository, and PyPI's files have a host of their own.
    for_poetry = ("POETRY_CERTIFICATES_PYPI_CERT", "POETRY_CERTIFICATES_PYPIFILES_CERT")
    files_host = {"POETRY_REPOSITORIES_PYPIFILES_URL": "https://files.pythonhosted.org"}
    return dict.fromkeys((*OWN_LISTS, *for_poetry), bundle) | files_host


def host_authorities() -> bytes:
    return Path(name).read_bytes() if (name := host_bundle()) else b""


def added_authorities() -> str:
    """The administrator's, as PEM. The file is read each time, so it can be renewed."""
    if not (path := settings.FOUNDRY_SANDBOX_CERTIFICATES):
        return ""
    try:
        return read_certificates(path)
    except ImproperlyConfigured as error:
        raise SandboxError(str(error)) from None


def bundle_with(system: bytes) -> bytes:
    """The variables replace a program's list, so a system without one gets Mozilla's."""
    system = system or Path(DEFAULT_CA_BUNDLE_PATH).read_bytes()
    return b"\n".join([system, added_authorities().encode()])


def courier_bundle(system: bytes) -> bytes:
    """GIT_SSL_CAINFO overrides the list that git is given for GitHub, so this includes that."""
    bundle = bundle_with(system)
    if name := os.environ.get("REQUESTS_CA_BUNDLE"):
        with suppress(OSError):
            for file in sorted(Path(name).glob("*.[0-9]")) or [Path(name)]:
                bundle += b"\n".join([*PEM.findall(file.read_bytes()), b""])
    return bundle


def courier_variables(folder: str) -> dict[str, str]:
    return {"GIT_SSL_CAINFO": f"{folder}/{BUNDLE}"} if settings.FOUNDRY_SANDBOX_CERTIFICATES else {}


def files(system: bytes, folder: str) -> dict[str, bytes]:
    """The files that `variables` names, given the system's list."""
    bundle = bundle_with(system)
    apt = f'Acquire::https::CAInfo "{folder}/{BUNDLE}";\n'
    return {BUNDLE: bundle, JAVA_STORE: _java_store(bundle), APT_CONFIG: apt.encode()}


def variables(folder: str, others: dict[str, str]) -> dict[str, str]:
    """The variables to add to `others`, which may have options for Java already."""
    store = f"{folder}/{JAVA_STORE}"
    java = "-Djavax.net.ssl.trustStore=" + (f'"{store}"' if " " in store else store)
    return dict.fromkeys((*OWN_LISTS, *OVERRIDING), f"{folder}/{BUNDLE}") | {
        "APT_CONFIG": f"{folder}/{APT_CONFIG}",
        "JAVA_TOOL_OPTIONS": f"{others.get('JAVA_TOOL_OPTIONS', '')} {java}".strip(),
    }


@lru_cache(maxsize=4)
def _java_store(bundle: bytes) -> bytes:
    entries = []
    # Some old roots break today's rules for serial numbers, and are warned of.
    with warnings.catch_warnings(action="ignore"):
        for number, block in enumerate(PEM.findall(bundle)):
            with suppress(ValueError, x509.InvalidVersion):
                certificate = x509.load_pem_x509_certificate(block)
                entries.append(pkcs12.PKCS12Certificate(certificate, b"authority-%d" % number))
    return pkcs12.serialize_java_truststore(entries, NoEncryption())
