"""Detects a file's type from its bytes, since its name cannot be trusted."""

import codecs
import mimetypes
import re

from django.core.exceptions import ValidationError

PDF, UNKNOWN = "application/pdf", "application/octet-stream"
# The formats that both models and browsers take, by the WHATWG's MIME Sniffing Standard.
IMAGES = {
    "image/png": rb"\x89PNG\r\n\x1a\n",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/gif": rb"GIF8[79]a",
    "image/webp": rb"RIFF....WEBPVP",
}
EXTENSIONS = {kind: f".{kind.partition('/')[2]}" for kind in (*IMAGES, PDF)}
TEXTUAL = re.compile(r"text/.+|.+[/+](json|xml)")


def image_type(content: bytes) -> str:
    return next((kind for kind, start in IMAGES.items() if re.match(start, content, re.S)), "")


def media_type(content: bytes, name: str) -> str:
    """The type of the content. The name only decides among kinds of text.

    Images that models do not accept, such as BMP and HEIC, count as plain files.
    """
    if image := image_type(content):
        if _is_cut_short(content, image):
            # An agent fails on a truncated image even if it is sent as a plain file.
            raise ValidationError(
                f"{name} is an image that was cut short. Save it again or, if the damage is the "
                "point, attach it in a zip file."
            )
        return image
    if content.startswith(b"%PDF-"):
        return PDF
    if not _is_text(content[:8_000]):
        return UNKNOWN
    named = _type_by_name(name)
    return named if TEXTUAL.fullmatch(named) else "text/plain"


def fitting_name(name: str, media_type: str) -> str:
    """The name, with an extension added if its own is misleading. Agents' tools go by extension."""
    named = _type_by_name(name)
    if named == media_type or not {named, media_type} & {*IMAGES, PDF}:
        return name
    return name + EXTENSIONS.get(media_type, ".txt" if TEXTUAL.fullmatch(media_type) else ".bin")


def _is_cut_short(content: bytes, image: str) -> bool:
    """Whether the image is truncated, as after an interrupted download."""
    if image == "image/webp":
        return int.from_bytes(content[4:8], "little") > len(content)
    marks = {"image/png": (b"IDAT", b"IEND"), "image/jpeg": (b"\xff\xda", b"\xff\xd9")}
    begin, end = marks.get(image, (b"", b""))
    return begin in content and end not in content


def _is_text(start: bytes) -> bool:
    # Git's own test, which takes text in UTF-16 for binary.
    return b"\0" not in start or start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))


def _type_by_name(name: str) -> str:
    # Python knows this one only from version 3.13 on.
    return "image/webp" if name.lower().endswith(".webp") else mimetypes.guess_type(name)[0] or ""
