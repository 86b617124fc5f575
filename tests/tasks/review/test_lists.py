"""The list of changes, which needs no sandbox."""

from dataclasses import asdict, replace
from uuid import uuid4

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.urls import reverse
from django.utils import timezone

from tasks.git import FileChange
from tasks.models import Changeset, Task
from tasks.review.urls import urlpatterns

EDIT = FileChange("a", "a", "modified", 1, 1, False, "100644", "100644", "1" * 40, "2" * 40, False)


def store(task, paths, **fields):
    files = [asdict(replace(EDIT, path=path, old_path=path, **fields)) for path in paths]
    Changeset.objects.update_or_create(task=task, defaults={"new": "3" * 40, "files": files})


@pytest.mark.parametrize("route", urlpatterns, ids=lambda route: route.name)
def test_a_foreign_session_looks_like_a_missing_one(client, session, outsider, route):
    assert client.get(reverse(route.name, args=[session.pk])).status_code == 302
    client.force_login(outsider)
    for session_id in (session.pk, uuid4()):
        ask = client.post if route.name == "review_viewed" else client.get
        assert ask(reverse(route.name, args=[session_id])).status_code == 404


def test_a_task_without_a_sandbox_says_what_to_expect(get):
    assert "No changes yet" in get("changes").text
    assert "No files yet" in get("files").text


def test_three_thousand_files_come_a_page_at_a_time_for_the_same_queries(
    get, task, django_assert_num_queries
):
    store(task, ["one.py"])
    with CaptureQueriesContext(connection) as few:
        get("changes")
    queries = len(few)
    store(task, [f"src/{number:04}.py" for number in range(3000)])
    with django_assert_num_queries(queries):
        first = get("changes").text
    assert first.count('class="file"') == 100
    assert "Files 1–100 of 3,000" in first
    assert "Files 2,901–3,000" in get("changes", page="99999").text
    assert "Files 1,201–1,300" in get("changes", file="src/1234.py").text


def test_a_changed_file_is_found_by_words_of_its_path_as_people_type_them(get, task):
    store(task, ["login/forms.py", "src/Login.py", "src/other.py"])
    found = get("find", q=" LOGIN ").context["found"]
    assert [change.path for change in found] == ["src/Login.py", "login/forms.py"]
    assert len(get("find", q="src log").context["found"]) == 1


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"generated": True}, "This file is generated."),
        ({"additions": 500}, "This diff is large: 501 lines."),
        ({"status": "deleted", "new_blob": "", "new_mode": ""}, "This file was deleted."),
    ],
)
def test_a_diff_that_few_want_waits_to_be_asked_for(get, task, fields, reason):
    store(task, ["a.py"], **fields)
    html = get("changes").text
    assert reason in html
    assert "data-held" in html


def test_a_file_name_stays_text(get, task):
    store(task, ['"><script>alert(1)</script>'])
    assert "<script>" not in get("changes").text + get("find").text


@pytest.mark.parametrize("turn", ["nonsense", "\0", str(uuid4())], ids=["text", "nul", "missing"])
def test_an_unknown_turn_is_said_to_be_so(get, turn):
    assert "no such turn" in get("changes", turn=turn).text


def test_an_archived_task_keeps_its_list_and_offers_no_change_to_it(get, task):
    store(task, ["kept.py"])
    assert "Revert kept.py" in get("changes").text
    Task.objects.update(archived_at=timezone.now())
    html = get("changes").text
    assert "kept.py" in html
    assert "Revert" not in html
    assert "Edit kept.py" not in html
    assert "archived" in get("files").text


@pytest.mark.parametrize(
    ("name", "query"),
    [
        ("diff", {"old_blob": "--output=x"}),
        ("diff", {"new_blob": "HEAD:secret"}),
        ("diff", {"new_blob": "1" * 40 + "\n" + "2" * 40}),
        ("diff", {"show": "1-999999999"}),
        ("diff", {"show": "1-2-3"}),
        ("diff", {"path": "a\0"}),
        ("content", {"blob": ""}),
        ("image", {"blob": "1" * 40, "format": "html"}),
    ],
)
def test_what_the_address_names_is_checked_before_the_sandbox_is_asked(get, name, query):
    assert get(name, **{"path": "a", "old_path": "a"} | query).status_code == 400
