import csv
import io
import itertools
import json
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from asgiref.sync import async_to_sync

from foundry.core.exports import csv_response, json_lines_response


def read(response, **dialect):
    text = response.getvalue().decode("utf-8-sig")
    return list(csv.reader(io.StringIO(text, newline=""), **dialect))


def test_values_survive_a_round_trip():
    row = ['修复, "x"\nnext', -3, Decimal("-0.25"), None, {"a": [1]}, "half\ud800"]
    moment = datetime(2026, 3, 1, 12, 0, 0, 5, tzinfo=UTC)
    response = csv_response("café.csv", ["one"], [row, [moment]])
    assert response["Content-Disposition"] == "attachment; filename*=utf-8''caf%C3%A9.csv"
    assert read(response) == [
        ["one"],
        ['修复, "x"\nnext', "-3", "-0.25", "", '{"a": [1]}', "half\ufffd"],
        ["2026-03-01T12:00:00+00:00"],
    ]


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize(
    "text",
    ["=1+1", "+1", "-1+1", "@SUM(1)", "  =1", "\t=1", "\r=1", "＝1", "a;=1", 'a;"=1', "a\n=1"],
)
def test_no_cell_starts_a_formula(text, delimiter):
    rows = read(csv_response("x.csv", ["a", text], [["a", text]]), delimiter=delimiter)
    starts = {cell.strip()[:1] for row in rows for cell in row}
    assert not starts & set("=+-@＝")


def test_json_lines_are_one_record_a_line():
    records = [{"text": "a\nb\u2028c"}, {"text": "=1"}]
    lines = json_lines_response("x.jsonl", records).getvalue().decode().splitlines()
    assert list(map(json.loads, lines)) == records


def test_rows_are_read_only_as_they_are_sent():
    numbers = itertools.count()
    response = csv_response("x.csv", ["n"], ([next(numbers)] for _ in range(200_000)))

    async def first_piece():
        return await anext(aiter(response))

    assert async_to_sync(first_piece)().startswith(b"\xef\xbb\xbfn\r\n0\r\n1\r\n")
    assert next(numbers) < 20_000
