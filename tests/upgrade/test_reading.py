"""Today's API and pages show what the release stored."""

import pytest

from tests.upgrade import reading
from tests.upgrade.verdicts import expect_none, losses


def test_the_api_answers_as_the_release_did(home):
    refused = {
        path: answer for path, answer in home.released_answers.items() if type(answer) is int
    }
    assert not refused

    # tasks.0003 has a merged task go on from its merge, so its changes begin anew.
    released = dict(home.released_answers)
    merged = released.pop(path := f"/tasks/{home.tasks['history'].id}/changes")["files"]

    expect_none(losses(released, home.todays_answers, "GET"))
    assert merged
    expect_none(losses(merged, home.site.owner.get(f"{path}?merged=true")["files"], "merged"))


def test_the_pages_show_it(home):
    expect_none(
        f"{path} gave {page.status_code} at {page.url}, and should show “{text}”"
        for path, text in reading.pages(home)
        for page in [home.todays_pages[path]]
        if not page.ok or "/sign-in/" in page.url or text not in page.text
    )


@pytest.mark.parametrize("name", reading.GROWING_LISTS)
def test_lists_that_only_grow_have_every_released_item(home, name):
    released = home.released_lists[name]
    assert released

    today = reading.read_list(home.site, name)

    expect_none(str(old) for old in released if all(any(losses(old, new, "")) for new in today))
