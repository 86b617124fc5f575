"""Turns the bytes of files and of their names into text that people and databases can read."""

import re

from foundry.core.text import storable

# Windows-1252 as browsers read it: its five undefined bytes stand for themselves.
WINDOWS_1252 = [bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)]
BYTE_OF = {character: byte for byte, character in enumerate(WINDOWS_1252)}
# In a name, this invisible character follows each one that stands for a byte that is not UTF-8.
RAW = "\u2060"
# Controls, and what reorders text or takes no room. Joiners, which emoji and several scripts need,
# count only beside ASCII.
INVISIBLE = re.compile(
    "[\x00-\x08\x0a-\x1f\x7f-\x9f\xad\u061c\u115f\u1160\u180e\u200b\u200e\u200f\u2028-\u202e"
    "\u2060-\u206f\u3164\ufeff\uffa0\ufff9-\ufffb\U000e0000-\U000e01ef]"
    "|(?<![^\x00-\x7f])[\u200c\u200d\ufe00-\ufe0e]"
)


def decode(content: bytes) -> str:
    """Return text for display, with plain line ends."""
    content = content.replace(b"\r\n", b"\n")
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Line by line, because a diff can hold both encodings.
        text = "\n".join(_decode_line(line) for line in content.split(b"\n"))
    return storable(text)


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1").translate(WINDOWS_1252)


def decode_path(name: bytes) -> str:
    """Return a readable, storable name from which `encode_path` gets the same bytes back."""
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
    """Read git's NUL-terminated names, each once."""
    return [decode_path(name) for name in dict.fromkeys(output.split(b"\0")) if name]


def join_paths(paths: list[str]) -> bytes:
    return b"".join(encode_path(path) + b"\0" for path in paths)


def readable(path: str) -> str:
    """A name as plain text that cannot pass for another."""
    path = re.sub(f"(?<=[^\x00-\x7f]){RAW}", "", path)
    return INVISIBLE.sub(lambda match: f"‹{code_point(match[0])}›", path)


def code_point(character: str) -> str:
    return f"U+{ord(character):04X}"
