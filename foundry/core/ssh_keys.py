import base64
import hashlib
import textwrap

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey


def generate_key_pair() -> tuple[str, str]:
    """The private and the public half, in OpenSSH's formats."""
    key = Ed25519PrivateKey.generate()
    private = key.private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.OpenSSH,
        serialization.NoEncryption(),
    )
    public = key.public_key().public_bytes(
        serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH
    )
    return private.decode(), f"{public.decode()} foundry"


def sign(private_key: str, content: bytes, *, namespace: str) -> str:
    """Sign like `ssh-keygen -Y sign`, in the format of OpenSSH's PROTOCOL.sshsig.

    This does not run that program, so that the key is never written to a file.
    """
    key = serialization.load_ssh_private_key(private_key.encode(), password=None)
    if not isinstance(key, Ed25519PrivateKey):
        raise TypeError("Only Ed25519 keys can sign.")
    kind, about = b"ssh-ed25519", _strings(namespace.encode(), b"", b"sha512")
    signature = key.sign(b"SSHSIG" + about + _strings(hashlib.sha512(content).digest()))
    public = _strings(kind, key.public_key().public_bytes_raw())
    version = (1).to_bytes(4)
    blob = b"SSHSIG" + version + _strings(public) + about + _strings(_strings(kind, signature))
    lines = textwrap.wrap(base64.b64encode(blob).decode(), 70)
    return "\n".join(["-----BEGIN SSH SIGNATURE-----", *lines, "-----END SSH SIGNATURE-----"])


def _strings(*values: bytes) -> bytes:
    return b"".join(len(value).to_bytes(4) + value for value in values)
