import pytest
from django.core.exceptions import ValidationError

from tasks.environment.variables import check_variables, parse_dotenv, read_dotenv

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
        ("URL=https://${USER}:hunter2@example.com", "refers to another variable, USER, that is"),
        ("TOKEN=${hunter2}", "refers to another variable that is not set"),
        ("TOKEN=${A:-hunter2", "has a .. that is none of"),
        ("TOKEN=${A/hunter2}", "has a .. that is none of"),
        ("B=${C}hunter2\nC=${B}", "refers to a variable that refers back"),
        ("TOKEN=" + "${NO:-" * 30 + "hunter2" + "}" * 30, "has references that go more than 20"),
    ],
)
def test_a_doubtful_line_is_named_but_not_repeated(line, cause):
    with pytest.raises(ValidationError, match=f"Line 4 {cause}") as refusal:
        read_dotenv(f"A=1\n\n\n{line}\n")
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ('"${NAME}"', "My App"),
        ("$NAME/x${NAME}y # a comment on ${NONE}", "My App/xMy Appy"),
        ("${STORED}-$STORED", "$NAME-$NAME"),
        ("${BELOW}", "below"),
        ("${V}+", "old+"),
        ("${NONE:-a}${EMPTY:-b}${EMPTY-c}${NONE-d}${NONE:-}", "abd"),
        ("${NAME:+a}${EMPTY:+b}${EMPTY+c}${NONE:+${NONE}}", "ac"),
        ("${NONE:-<${NONE:-$NAME}>}}${NAME:-${NONE}}", "<My App>}My App"),
        (r"\$NAME\${NAME}\n", r"$NAME${NAME}\n"),
        (r'"\$NAME \\$NAME \"\t\d"', '$NAME \\My App "\t\\d'),
        ('`it\'s "$NAME" # here\n\\n` # a comment', 'it\'s "My App" # here\n\\n'),
        ("`open", "`open"),
        ('"one\nB=`two`\n"', "one\nB=`two`\n"),
        ("$(touch x) a$b$$NAME$1${}$", "$(touch x) a$b$$NAME$1${}$"),
    ],
)
def test_a_value_is_read_as_loaders_read_it(written, value):
    clean = f'NAME="My App"\nEMPTY=\nV={written}\nBELOW=below'
    saved = "\ufeff# Hello\n" + clean.replace("\nV=", " \n\n export V = ") + "\t\n"
    for text in (clean, saved.replace("\n", "\r\n")):
        values = parse_dotenv(text, {"STORED": "$NAME", "V": "old", "BELOW": "old"}).values
        assert (values["V"].text, len(values)) == (value, 4)


def test_a_dollar_or_a_hash_that_may_be_part_of_a_password_is_pointed_out():
    notes = parse_dotenv("A=1\nB=x$A\nC=x$y\nD=x#y\nE=${A}\\$\nF='${A}#'\nG=${B}", {}).notes
    assert [note.partition(" was ")[0] for note in notes] == [
        "B: A $NAME without braces",
        "C: A $",
        "F: A ${NAME} between single quotes",
        "D: A # with no space before it",
    ]


def test_references_cannot_multiply_without_end():
    doubling = "A=12345678\n" + "A=${A}${A}\n" * 100
    with pytest.raises(ValidationError, match="Line 15 makes references fill in more than 256 KB"):
        read_dotenv(doubling)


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
