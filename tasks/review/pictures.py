"""Reads an image of the work tree from disk, because git ignores many images."""

from django.core.exceptions import ValidationError

from foundry.core import media
from sandboxes.scripts import read_script
from sandboxes.shell import Shell
from tasks.review.blobs import IMAGE_TYPES, LARGEST_IMAGE, image_format

READ_PICTURE = read_script(__file__, "read_picture")


def read_picture(shell: Shell, path: str) -> tuple[bytes, str]:
    """Return the image's content and media type."""
    limit = LARGEST_IMAGE + 1
    read = shell.run(["sh", "-c", READ_PICTURE, "sh", path, str(limit)], limit=limit)
    if len(content := read.stdout) > LARGEST_IMAGE:
        raise ValidationError(f"This image is over the limit of {LARGEST_IMAGE >> 20} MB.")
    if read.code:
        raise ValidationError("There is no such image in the work tree.")
    # `media` detects only the formats that models accept. Other formats go by their extension, and
    # the browser checks their bytes.
    if not (kind := media.image_type(content) or IMAGE_TYPES.get(image_format(path))):
        raise ValidationError("This file is not an image that the browser can show.")
    return content, kind
