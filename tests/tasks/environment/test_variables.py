import pytest
from django.core.exceptions import ValidationError

from tasks.environment.variables import check_variables, read_dotenv

CLEAN = {"TOKEN": "a b#c", "URL": "https://example.com/?a=1", "EMPTY": "", "PEM": "one\ntwo"}


@pytest.mark.parametrize(
    "text",
    [
        'TOKEN="a b#c"\nURL=https://example.com/?a=1\nEMPTY=\nPEM="one\\ntwo"',
        "\ufeffexport TOKEN='a b#c'\r\nURL=https://example.com/?a=1\r\nEMPTY=''\r\nPEM='one\r\ntwo'\r\n",
        '# Keys\n\n TOKEN=old\nTOKEN = a b#c # new\rURL=https://example.com/?a=1\xa0\n\u200bEMPTY=\nPEM="one\ntwo"',
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(text):
    assert read_dotenv(text) == CLEAN


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("hunter2", "is not of the form NAME=value"),
        ("TOKEN: hunter2", "is not of the form NAME=value"),
        ('TOKEN="hunter2', "is not of the form NAME=value"),
        ("hunter2/x+y=", "does not start with a name"),
        ("TOKEN=“hunter2”", "has typographic quotes"),
        ("URL=https://${USER}:hunter2@example.com", "refers to another variable"),
    ],
)
def test_a_doubtful_line_is_named_but_not_repeated(line, cause):
    with pytest.raises(ValidationError, match=f"Line 4 {cause}") as refusal:
        read_dotenv(f"A=1\n\n\n{line}\n")
    assert "hunter2" not in str(refusal.value)


def test_single_quotes_keep_a_dollar():
    assert read_dotenv("A='${B}'\nC=pa$$word") == {"A": "${B}", "C": "pa$$word"}


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"PATH": "", "UID": "1", "CODEX_HOME": ""}, "on CODEX_HOME, PATH, UID,"),
        ({"A=B": ""}, "A name has letters"),
        ({"A": "\0", "B": "caf\ufffd"}, "The value of A, B has a garbled character"),
        ({f"A{number}": "" for number in range(201)}, "at most 200"),
        ({"A": "é" * 33_000}, "64 KB at most"),
    ],
)
def test_what_a_sandbox_cannot_take_is_refused(values, cause):
    with pytest.raises(ValidationError, match=cause):
        check_variables(values)
