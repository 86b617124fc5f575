"""Streams large responses. Content from a sandbox or an upload is never served as a page."""

from collections.abc import Iterator

from django.core.files.storage import default_storage
from django.http import Http404, StreamingHttpResponse
from django.utils.http import content_disposition_header

from foundry.core.streaming import StreamedResponse
from sandboxes.acp.values import IMAGE_TYPES
from tasks.models import Task, Turn


def streamed(pieces: Iterator[bytes] | Iterator[str], content_type: str) -> StreamingHttpResponse:
    response = StreamedResponse(pieces, content_type=content_type)
    response["Content-Security-Policy"] = "default-src 'none'; sandbox"
    return response


def stored_file_response(stored: str, name: str, media_type: str = "") -> StreamingHttpResponse:
    """Stream a file from storage: an image inline, and anything else as a download."""
    if not stored or not default_storage.exists(stored):
        raise Http404

    def chunks() -> Iterator[bytes]:
        with default_storage.open(stored) as file:
            yield from file.chunks(1024 * 1024)

    shown = media_type in IMAGE_TYPES
    response = streamed(chunks(), media_type if shown else "application/octet-stream")
    response["Content-Length"] = default_storage.size(stored)
    response["Content-Disposition"] = content_disposition_header(not shown, name) or ""
    return response


def sent_attachment_response(turn: Turn, index: int) -> StreamingHttpResponse:
    if not 0 <= index < len(turn.attachments):
        raise Http404
    found = turn.attached[index]
    return stored_file_response(found.file, found.name, found.media_type)


def rescued_work_response(task: Task) -> StreamingHttpResponse:
    return stored_file_response(task.rescued_work.name or "", f"{task.branch}.tar")
