import json
from dataclasses import asdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foundry.core.text import storable
from tasks import git
from tasks.git import diffs
from tasks.git.encoding import decode_path, encode_path
from tests.support.repositories import git_bytes, needs_lfs, push_commit
from tests.tasks.git.conftest import NEW_BASE, changed, run

EVERY_KIND = r"""
printf '\x89PNG\r\n\x1a\n\0\0' >logo.png
mv app.py main.py
chmod +x README.md
ln -s main.py link
rm old.txt
printf 'caf\xe9\r\n\x80 5\r\n' >'café x.txt'
"""


def test_every_kind_of_change_is_listed_for_what_it_is_and_pushed_byte_for_byte(start, origin):
    push_commit(origin, {"old.txt": "Gone soon\n"})
    work = start(origin)
    work.agent(EVERY_KIND)

    found = git.changes(work.shell, "main")

    assert {
        file.path: (file.status, file.new_mode, file.additions, file.deletions, file.binary)
        for file in found.files
    } == {
        "README.md": ("modified", "100755", 0, 0, False),
        "café x.txt": ("added", "100644", 2, 0, False),
        "link": ("added", "120000", 1, 0, False),
        "logo.png": ("added", "100644", 0, 0, True),
        "main.py": ("renamed", "100644", 0, 0, False),
        "old.txt": ("deleted", "", 0, 1, False),
    }
    assert (found.head, found.old) == (work.cloned.base_commit,) * 2
    assert git.patches(work.shell, found.files) == {
        "README.md": "",
        "café x.txt": "@@ -0,0 +1,2 @@\n+café\n+€ 5\n",
        "link": "@@ -0,0 +1 @@\n+main.py\n\\ No newline at end of file\n",
        "logo.png": "",
        "main.py": "",
        "old.txt": "@@ -1 +0,0 @@\n-Gone soon\n",
    }
    work.push()
    assert git_bytes(origin, "rev-parse", "task^{tree}").decode().strip() == found.new
    assert git_bytes(origin, "show", "task:café x.txt") == b"caf\xe9\r\n\x80 5\r\n"

    work.agent("git remote remove origin")
    for file in found.files:
        git.revert_file(work.shell, "main", file.path)
    git.revert_file(work.shell, "main", "main.py")
    assert work.changes() == {}


def test_odd_names_are_readable_storable_and_taken_literally(shell):
    run(
        shell,
        r"""for name in $'caf\xe9' café '*' ':(top)a' -n $'a\nb\t'; do echo x >./"$name"; done""",
    )
    files = changed(shell)
    assert set(files) == {"café\u2060", "café", "*", ":(top)a", "-n", "a\nb\t"}
    json.dumps([asdict(file) for file in files.values()], ensure_ascii=False).encode()
    assert set(git.patches(shell, list(files.values())).values()) == {"@@ -0,0 +1 @@\n+x\n"}
    assert set(files) < {entry.path for entry in git.list_files(shell, git.write_tree(shell))}

    for path in ("*", "café\u2060", ":(top)a"):
        git.revert_file(shell, "main", path)

    assert set(changed(shell)) == {"café", "-n", "a\nb\t"}


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from([b"a", b"\xe9", b"\x81", *map(str.encode, "é\u2060\n🚀")])))
def test_any_name_survives_being_text(pieces):
    name = b"".join(pieces)
    assert storable(decode_path(name)) == decode_path(name)
    assert encode_path(decode_path(name)) == name


def test_text_in_mixed_encodings_is_readable():
    assert git.decode(b"-caf\xe9\r\n+caf\xc3\xa9\0\n") == "-café\n+café\ufffd\n"


def test_long_file_gives_a_short_patch_and_long_answers_are_cut(shell, monkeypatch):
    run(shell, f"seq 120000 >long; {NEW_BASE}; sed -i s/^60000$/changed/ long; seq 200000 >new")
    files = changed(shell)
    patches = git.patches(shell, list(files.values()))

    assert (files["long"].additions, files["long"].deletions) == (1, 1)
    assert len(patches["long"].splitlines()) == 9
    assert patches["new"].endswith("\n" + git.PATCH_CUT)
    assert len(patches["new"]) < diffs.PATCH_LIMIT + 100
    assert git.read_blob(shell, files["new"].new_blob, 4) == b"1\n2\n"

    monkeypatch.setattr(diffs, "FILE_LIMIT", 1)
    cut = git.changes(shell, "main")
    assert (len(cut.files), cut.truncated) == (1, True)


def test_generated_files_are_marked(shell):
    run(
        shell,
        """
        printf 'api.py linguist-generated\nkept.lock -linguist-generated\n' >.gitattributes
        touch api.py kept.lock uv.lock package-lock.json app.min.js clock
        """,
    )
    generated = {path for path, file in changed(shell).items() if file.generated}
    assert generated == {"api.py", "uv.lock", "package-lock.json", "app.min.js"}


@needs_lfs
def test_lfs_file_is_read_as_its_content(shell):
    run(shell, "git lfs install --local; git lfs track '*.bin'; printf content >a.bin")
    file = changed(shell)["a.bin"]
    assert file.binary
    assert git.read_blob(shell, file.new_blob, 100) == b"content"
    run(shell, "rm -r .git/lfs/objects")
    assert git.read_blob(shell, file.new_blob, 7) == b"version"


def test_what_is_not_an_id_or_a_name_never_reaches_git(shell):
    for call in (git.rewind, git.list_files, git.changes, git.checkpoint):
        with pytest.raises(git.GitError, match=r"is not|name is"):
            call(shell, "--output=x")
    with pytest.raises(git.GitError, match="Could not read the file"):
        git.read_blob(shell, "1" * 40, 10)
    run(shell, "rm -rf .git")
    with pytest.raises(git.GitError, match="not a git repository"):
        git.changes(shell, "main")
