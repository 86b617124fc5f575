"""Converts the bytes of files and file names to text that can be shown and stored, and back."""

import re

from foundry.core.text import storable

# Windows-1252 as browsers read it: its five undefined bytes stand for themselves.
WINDOWS_1252 = [bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)]
BYTE_OF = {character: byte for byte, character in enumerate(WINDOWS_1252)}
# In a decoded name, this invisible character marks the character before it as a non-UTF-8 byte.
RAW = "\u2060"
# Control characters, and characters that reorder text or have no width. Joiners and variation
# selectors count only at the start or after ASCII, because emoji and several scripts need them.
INVISIBLE = re.compile(
    "[\x00-\x08\x0a-\x1f\x7f-\x9f\xad\u061c\u115f\u1160\u180e\u200b\u200e\u200f\u2028-\u202e"
    "\u2060-\u206f\u3164\ufeff\uffa0\ufff9-\ufffb\U000e0000-\U000e01ef]"
    "|(?<![^\x00-\x7f])[\u200c\u200d\ufe00-\ufe0e]"
)


def decode(content: bytes) -> str:
    """Decodes content for display, with LF line endings."""
    content = content.replace(b"\r\n", b"\n")
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Each line is decoded separately, because a diff can mix both encodings.
        text = "\n".join(_decode_line(line) for line in content.split(b"\n"))
    return storable(text)


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1").translate(WINDOWS_1252)


def decode_path(name: bytes) -> str:
    """Decodes a file name to storable text. `encode_path` returns the same bytes from it."""
    text = name.decode(errors="surrogateescape")
    return re.sub(f"[\udc80-\udcff{RAW}]", _mark_bytes, text)


def _mark_bytes(match: re.Match[str]) -> str:
    return "".join(WINDOWS_1252[byte] + RAW for byte in match[0].encode(errors="surrogateescape"))


def encode_path(path: str) -> bytes:
    return b"".join(
        bytes([BYTE_OF[character]]) if marked and character in BYTE_OF else character.encode()
        for character, marked in re.findall(f"(.)({RAW}?)", storable(path), re.DOTALL)
    )


def split_paths(output: bytes) -> list[str]:
    """Decodes git's NUL-terminated names, without duplicates."""
    return [decode_path(name) for name in dict.fromkeys(output.split(b"\0")) if name]


def join_paths(paths: list[str]) -> bytes:
    return b"".join(encode_path(path) + b"\0" for path in paths)


def readable(path: str) -> str:
    """A name with its invisible characters spelled out, so it cannot pass for another name."""
    path = re.sub(f"(?<=[^\x00-\x7f]){RAW}", "", path)
    return INVISIBLE.sub(lambda match: f"‹{code_point(match[0])}›", path)


def code_point(character: str) -> str:
    return f"U+{ord(character):04X}"
