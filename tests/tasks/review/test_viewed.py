"""A mark on a changed file is one person's, and counts until the file changes again."""

import pytest
from django.urls import reverse

from tests.tasks.review.test_lists import store


@pytest.fixture
def files(task, api):
    store(task, ["a.py", "b.py"])

    def files(**who):
        found = api("GET", f"/tasks/{task.pk}/changes", **who).json()["files"]
        return {file["path"]: file for file in found}

    return files


@pytest.fixture
def mark(task, api):
    return lambda **body: api("PUT", f"/tasks/{task.pk}/viewed", {"path": "a.py"} | body)


def test_a_mark_is_one_persons_and_can_be_taken_off(files, mark, teammate):
    assert mark(viewed=True).status_code == mark(viewed=True).status_code == 204
    assert [file["viewed"] for file in files().values()] == [True, False]
    assert not files(by=teammate)["a.py"]["viewed"]
    assert mark(viewed=False).status_code == 204
    assert not files()["a.py"]["viewed"]


@pytest.mark.parametrize(
    "again", [{"new_blob": "4" * 40}, {"old_blob": "4" * 40}, {"new_mode": "100755"}], ids=str
)
def test_a_mark_ends_when_the_diff_is_another(files, mark, task, again):
    mark(viewed=True)
    store(task, ["a.py", "c.py"])
    assert files()["a.py"]["viewed"]
    store(task, ["a.py"], **again)
    assert not files()["a.py"]["viewed"]


def test_a_change_that_was_not_seen_cannot_be_marked(files, mark, task):
    seen = files()["a.py"]["change"]
    store(task, ["a.py"], new_blob="4" * 40)
    assert "changed again" in mark(viewed=True, change=seen).json()["detail"]
    assert not files()["a.py"]["viewed"]
    assert mark(viewed=True, path="unchanged.py").status_code == 409


def test_the_page_folds_a_viewed_file_and_counts_it(files, get, client, session):
    change = files()["a.py"]["change"]
    html = get("changes").text
    assert "0 of 2 viewed" in html
    assert f'name="change" value="{change}"' in html
    url, sent = reverse("review_viewed", args=[session.pk]), {"path": "a.py", "viewed": "true"}
    assert client.post(url, sent).status_code == 400
    assert client.post(url, sent | {"change": "0" * 64}).status_code == 409
    assert client.post(url, sent | {"change": change}).status_code == 204
    html = get("changes").text
    assert "1 of 2 viewed" in html
    assert 'aria-expanded="false" aria-label="Show a.py"' in html
    assert 'aria-expanded="true" aria-label="Show b.py"' in html
