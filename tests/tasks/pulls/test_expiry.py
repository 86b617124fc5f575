from tasks.operations.push import push_task
from tests.support.repositories import git
from tests.tasks.pulls.conftest import ended


def test_a_push_works_after_the_token_of_the_clone_has_expired(project, task, work, owner):
    work("echo late > late.txt")
    issued = [token for token in project.github.tokens.values() if token.installation]
    assert issued
    for token in issued:
        token.expires = 1
    ended(push_task(task, by=owner))
    assert git(project.web.path, "show", f"{task.branch}:late.txt") == "late"
