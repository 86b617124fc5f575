"""Tables as downloads. Rows are read as they are sent, so pass a generator for a long one."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import chain

from django.core.serializers.json import DjangoJSONEncoder
from django.http import StreamingHttpResponse
from django.utils.http import content_disposition_header

from foundry.core.streaming import StreamedResponse
from foundry.core.text import storable

PIECE = 64 * 1024
# Without this mark, Excel reads UTF-8 in the machine's own code page.
BYTE_ORDER_MARK = "\ufeff"
# Where the list separator is a semicolon, a spreadsheet also starts a cell after each semicolon.
FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[ "]*[=+\-@＝＋－＠])""")


def csv_response(
    filename: str, header: Sequence[str], rows: Iterable[Sequence[object]]
) -> StreamingHttpResponse:
    """Text that a spreadsheet would run as a formula gets an apostrophe. Numbers stay numbers."""
    lines = map(_csv_line, chain([header], rows))
    return _download(filename, chain([BYTE_ORDER_MARK], lines), "text/csv")


def json_lines_response(filename: str, records: Iterable[object]) -> StreamingHttpResponse:
    # ASCII only, because some readers also end a line at U+2028.
    lines = (json.dumps(record, cls=DjangoJSONEncoder) + "\n" for record in records)
    return _download(filename, lines, "application/jsonl")


def _download(filename: str, lines: Iterable[str], content_type: str) -> StreamingHttpResponse:
    response = StreamedResponse(_gathered(lines), content_type=f"{content_type}; charset=utf-8")
    response["Content-Disposition"] = content_disposition_header(True, filename) or ""
    return response


def _csv_line(row: Sequence[object]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(map(_cell, row))
    return line.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, datetime):
        return value.isoformat(timespec="seconds")
    if isinstance(value, dict | list):
        value = json.dumps(value, cls=DjangoJSONEncoder, ensure_ascii=False)
    return FORMULA.sub(r"\1'", storable(value)) if isinstance(value, str) else value


def _gathered(lines: Iterable[str]) -> Iterator[bytes]:
    piece = bytearray()
    for line in lines:
        piece += line.encode()
        if len(piece) >= PIECE:
            yield bytes(piece)
            piece.clear()
    if piece:
        yield bytes(piece)
