"""Every released route, API field, command, flag, setting, job and template tag is still there."""

import pytest

from tests.upgrade.releases import TODAY
from tests.upgrade.verdicts import expect_none

# Something that each part must list, or else the listing itself has broken.
SAMPLES = {
    "variables": "FOUNDRY_SLEEP_SECONDS",
    "settings": "FOUNDRY_HOME",
    "routes": "WebSocket /live/",
    "api": "GET /api/v1/tasks/{task_id} 200 answer.sessions[].id",
    "operation_ids": "POST /api/v1/tasks/{task_id}/wake as tasks_api_lifecycle_wake",
    "commands": "foundry task new --follow",
    "jobs": "tasks.start_turn takes turn_id",
    "template_tags": "built in: tag icon",
}


@pytest.fixture(scope="session")
def released_surface(release):
    surface = release.run("surface")
    assert surface.keys() == SAMPLES.keys()
    return surface


@pytest.fixture(scope="session")
def todays_surface():
    return TODAY.run("surface")


@pytest.mark.parametrize("part", SAMPLES)
def test_all_that_was_released_is_there_and_demands_no_more(part, released_surface, todays_surface):
    released, today = released_surface[part], todays_surface[part]
    assert SAMPLES[part] in released["offers"]

    gone = [f"gone: {thing}" for thing in sorted({*released["offers"]} - {*today["offers"]})]
    added = [
        f"new: {thing} {demand}"
        for thing, demands in released["demands"].items()
        for demand in sorted({*today["demands"].get(thing, [])} - {*demands})
    ]
    expect_none(gone + added)
