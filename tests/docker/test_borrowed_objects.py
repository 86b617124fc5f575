"""A courier's container is given the object folders that a local repository borrows."""

import pytest

from tests.support.repositories import git
from tests.tasks.git.conftest import origin, start
from tests.tasks.git.test_courier_repo import chain, linked_work_tree, through_a_link
from tests.tasks.git.test_courier_repo import (
    test_a_courier_that_pushes_can_only_read_the_objects_that_are_borrowed as test_read_only,
)

__all__ = ["origin", "start", "test_read_only"]

pytestmark = pytest.mark.usefixtures("on_docker")


@pytest.mark.parametrize("make", [chain, linked_work_tree, through_a_link])
def test_it_is_cloned_and_pushed_to(make, origin, start):
    work = start(source := make(origin))
    work.agent("echo New > new.txt")
    work.push()
    assert git(source, "show", "task:new.txt") == "New"
