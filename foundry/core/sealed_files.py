"""Encryption at rest for files of any size, under a key derived from SECRET_KEY.

A file is `MAGIC`, then records of a 4-byte length, a nonce and AES-GCM ciphertext. Each is bound
to its position and an empty one ends the file, so none can be dropped or moved unnoticed.
"""

import os
from collections.abc import Iterable, Iterator
from itertools import chain, count
from typing import IO

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from django.utils.crypto import salted_hmac

MAGIC = b"foundry-sealed-1\n"
NONCE = 12
TAG = 16
LARGEST_PIECE = 16 * 1024 * 1024


class Unsealable(Exception):
    """The file is damaged, or was sealed under another key."""


def _cipher() -> AESGCM:
    return AESGCM(salted_hmac("foundry.core.sealed_files", "key", algorithm="sha256").digest())


def seal_pieces(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """No piece may be larger than `LARGEST_PIECE`."""
    cipher = _cipher()
    yield MAGIC
    for position, piece in enumerate(chain(filter(None, pieces), [b""])):
        nonce = os.urandom(NONCE)
        yield len(piece).to_bytes(4) + nonce + cipher.encrypt(nonce, piece, position.to_bytes(8))


def unseal_pieces(file: IO[bytes]) -> Iterator[bytes]:
    cipher = _cipher()
    if file.read(len(MAGIC)) != MAGIC:
        raise Unsealable
    for position in count():
        size, nonce = int.from_bytes(file.read(4)), file.read(NONCE)
        if size > LARGEST_PIECE or len(nonce) < NONCE:
            raise Unsealable
        try:
            piece = cipher.decrypt(nonce, file.read(size + TAG), position.to_bytes(8))
        except InvalidTag:
            raise Unsealable from None
        if not piece:
            return
        yield piece
