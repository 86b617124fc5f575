import re
import subprocess

import pytest
from django.core.exceptions import ValidationError
from hypothesis import given, settings
from hypothesis import strategies as st

from tasks.core.naming import TITLE_LENGTH, branch_for, clean_branch_name, title_for
from tasks.git.ref_names import is_branch_name

quick = settings(derandomize=True, max_examples=100, deadline=None, database=None)


@pytest.mark.parametrize(
    ("description", "title", "slug"),
    [
        ("Fix the login\n\nIt fails.", "Fix the login", "fix-login"),
        ("\ufeff\r\n## Don't  crash \r\nDetails", "Don't crash", "dont-crash"),
        ("- [ ] Edit app/views.py", "Edit app/views.py", "edit-app-views-py"),
        ("修复登录 🚀", "修复登录 🚀", "task"),
        ("Re\u0301parer le café", "Re\u0301parer le café", "reparer-le-cafe"),
        ("--force ../x.lock", "--force ../x.lock", "force-x-lock"),
        ("word " * 60, "word " * 13 + "word…", "word-" * 5 + "word"),
        ("x" * 300, "x" * 71 + "…", "x" * 32),
        ("\0 \n", "Untitled task", "untitled-task"),
    ],
)
def test_description_gives_a_readable_title_and_branch(description, title, slug):
    assert title_for(description) == title
    assert re.fullmatch(f"{slug}-[a-z0-9]{{6}}", branch_for(description))


def test_equal_descriptions_get_different_branches():
    assert branch_for("Fix it") != branch_for("Fix it")


@quick
@given(st.text(st.characters(exclude_categories=[])))
def test_any_description_gives_a_storable_title_and_a_plain_branch(description):
    title = title_for(description)
    assert 0 < len(title) <= TITLE_LENGTH
    assert b"\0" not in title.encode()
    assert re.fullmatch(r"[a-z0-9][a-z0-9-]{6,38}", branch_for(description))


@quick
@given(st.lists(st.sampled_from([*"a./@{#é ~*\\", ".lock"]), min_size=2, max_size=5).map("".join))
def test_branch_names_are_judged_as_git_judges_them(name):
    verdict = subprocess.run(["git", "check-ref-format", f"refs/heads/{name}"])
    assert is_branch_name(name) == (verdict.returncode == 0)


@pytest.mark.parametrize("typed", ["release/2.x", " release/2.x\n", "refs/heads/release/2.x"])
def test_pasted_branch_name_is_cleaned(typed):
    assert clean_branch_name(typed) == "release/2.x"


def test_blank_branch_name_means_the_default():
    assert clean_branch_name("  ") == ""


@pytest.mark.parametrize("typed", ["--force", "a b", "HEAD", "a\0", "main~1", "x" * 256])
def test_invalid_branch_name_is_refused(typed):
    with pytest.raises(ValidationError, match="branch name"):
        clean_branch_name(typed)
