"""What an answer takes from the work tree: links to its files, and its images."""

import re
from html import unescape
from urllib.parse import parse_qsl

import pytest

from tasks.models import Entry
from tasks.review.blobs import LARGEST_IMAGE
from tasks.transcript.frames import frame_of
from tasks.transcript.markdown import render
from tests.tasks.transcript.test_markdown import HOSTILE

SESSION = "00000000-0000-4000-8000-000000000000"
GIF = r"printf 'GIF89a\1\0\1\0'"


def shown(text):
    entry = Entry(session_id=SESSION, seq=7, kind="text", data={"text": text})
    return frame_of(SESSION, [entry], after=0, last=7)["html"]


def addresses(html, attribute="href"):
    return [unescape(found) for found in re.findall(f'<[^<>]* {attribute}="(.*?)"', html)]


@pytest.mark.parametrize(
    ("address", "path", "line"),
    [
        ("src/app.py", "src/app.py", None),
        ("./src/../app.py:12", "app.py", "12"),
        ("app.py:12", "app.py", "12"),
        ("Makefile:12:5", "Makefile", "12"),
        ("app.py:12–20", "app.py", "12-20"),
        ("/sandbox/workspace/src/app.py#L12", "src/app.py", "12"),
        ("/sandbox/workspace/src/", "src", None),
        ("file:///sandbox/workspace/a%20b.py#L12C3-L20C1", "a b.py", "12-20"),
        ("file://localhost/sandbox/workspace/a.py:3", "a.py", "3"),
        ("<docs/Über uns.md#history>", "docs/Über uns.md", None),
        ("app/[id]/(shop)/a&b+c.tsx?plain=1#L4", "app/[id]/(shop)/a&b+c.tsx", "4"),
        ("C#/Program.cs", "C#/Program.cs", None),
        ("{home}/sandboxes/0a1b/workspace/a.py:3", "a.py", "3"),
    ],
)
def test_a_link_to_a_file_opens_in_files(settings, address, path, line):
    html = shown(f"[it]({address.format(home=settings.FOUNDRY_HOME)})")
    (href,) = addresses(html)
    assert dict(parse_qsl(href[1:])) == {"tab": "files", "path": path} | (
        {"line": line} if line else {}
    )
    assert "data-review" in html


@pytest.mark.parametrize(
    "address",
    [
        *("../secret", "/etc/passwd", "/sandbox/workspace/../home/a", "/sandbox/workspace2/a"),
        *("file:///etc/passwd", "file://host/sandbox/workspace/a", "//example.com/a.png"),
        *("/sign-out/", "?tab=files&path=a", "#top", "a%00b", "/sessions/a"),
    ],
)
def test_a_path_outside_the_work_tree_leads_nowhere(address):
    html = shown(f"[it]({address}) ![it]({address})")
    assert addresses(html) + addresses(html, "src") == []


@pytest.mark.parametrize("text", HOSTILE)
def test_an_answer_still_loads_nothing_else(text):
    assert addresses(html := shown(text), "src") == []
    assert all(href.startswith("https:") for href in addresses(html))


def test_a_bare_url_is_a_link_but_a_files_name_is_not():
    text = (
        "See https://example.com/a_(b)?c=1&d=2. (http://localhost:3000/x: a), setup.py, README.md"
    )
    expected = ["https://example.com/a_(b)?c=1&d=2", "http://localhost:3000/x"]
    assert addresses(shown(f"{text}, me@example.com and `https://example.org`")) == expected


def test_a_comment_from_github_has_no_work_tree():
    assert addresses(html := render("[a](a.py) ![b](b.png)")) + addresses(html, "src") == []


def test_an_image_is_loaded_from_the_work_tree():
    source = f"/sessions/{SESSION}/review/picture/?entry=7&path=out%2Fa+b.png"
    html = shown("![The page](/sandbox/workspace/out/a%20b.png) [![](<out/a b.png>)](a.py)")
    assert addresses(html, "src") == [source, source]
    assert addresses(html) == ["?tab=files&path=out%2Fa+b.png", "?tab=files&path=a.py"]


def test_an_image_is_served_by_its_bytes_also_if_git_ignores_it(tree, get):
    tree.base("echo out >.gitignore")
    tree.edit(
        f"mkdir out; {GIF} >out/-a.png; {GIF} >~/private.png; ln -s ~/private.png link.png\n"
        f"echo KEY=1 >out/.env; mkfifo out/pipe.png\n"
        f"head -c {LARGEST_IMAGE + 1} /dev/zero >out/b.png"
    )
    served = get("picture", path="out/-a.png")
    assert (served["Content-Type"], served.content) == ("image/gif", b"GIF89a\1\0\1\0")
    assert "picture/?path=out/-a.png" in get("files", path="out/-a.png").text
    assert "no such file" in get("files", path="out/gone.png").text
    for path in ("link.png", "../home/private.png", "out/pipe.png", "out", "gone.png"):
        assert "no such image" in get("picture", path=path).text
    assert "not an image" in get("picture", path="out/.env").text
    assert "over the limit of 10 MB" in get("picture", path="out/b.png").text


def test_a_cited_line_opens_the_part_of_the_file_that_has_it(tree):
    tree.base("seq 4500 >long.txt")
    tree.edit("true")
    for line, expected in (("2000", 2000), ("2001-2003", 2001), ("99999", 4500), ("x", 1)):
        part = tree.content(name="files", path="long.txt", line=line)
        assert f'data-new="{expected}"' in part.text
