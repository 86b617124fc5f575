"""The certificate authorities that sandboxes trust, as files and the variables that name them."""

from pathlib import Path

# Where Debian and Arch, Fedora, SUSE, and Alpine and macOS keep the system's authorities.
SYSTEM_BUNDLES = (
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
)
BUNDLE = "certificates.pem"
# For programs that bring a list of their own, and so miss what was added to the system's.
OWN_LISTS = (
    "SSL_CERT_FILE",  # uv, httpx, conda's OpenSSL; also curl, Go, Ruby and PHP
    "NODE_EXTRA_CA_CERTS",  # Node.js and Bun
    "REQUESTS_CA_BUNDLE",  # pip, Poetry and conda
    "CARGO_HTTP_CAINFO",
    "DENO_CERT",
    "HEX_CACERTS_PATH",
)


def host_bundle() -> str:
    return next((name for name in SYSTEM_BUNDLES if Path(name).is_file()), "")
