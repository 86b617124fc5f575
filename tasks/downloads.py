"""Large answers, streamed. What came from a sandbox or an upload is never served as a page."""

from collections.abc import AsyncIterator, Iterator

from asgiref.sync import sync_to_async
from django.core.files.storage import default_storage
from django.http import Http404, StreamingHttpResponse
from django.utils.http import content_disposition_header

from sandboxes.acp.values import IMAGE_TYPES
from tasks.models import Task


def streamed(pieces: Iterator[bytes] | Iterator[str], content_type: str) -> StreamingHttpResponse:
    # Under ASGI, Django would read all of a plain iterator into memory first.
    async def one_by_one() -> AsyncIterator[bytes | str]:
        def following() -> bytes | str | None:
            return next(pieces, None)

        while (piece := await sync_to_async(following)()) is not None:
            yield piece

    response = StreamingHttpResponse(one_by_one(), content_type=content_type)
    response["Content-Security-Policy"] = "default-src 'none'; sandbox"
    return response


def stored_file_response(stored: str, name: str, media_type: str = "") -> StreamingHttpResponse:
    """Images show in the page; anything else is a download."""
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


def rescued_work_response(task: Task) -> StreamingHttpResponse:
    return stored_file_response(task.rescued_work.name or "", f"{task.branch}.tar")
