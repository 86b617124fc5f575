"""A commit made in a terminal is made by the person at that terminal."""

import asyncio

from sandboxes.daemon import shell_of
from sandboxes.terminal import attach_terminal
from tasks import git
from tasks.environment.actions import set_variables
from tasks.terminal.actions import open_shell
from tasks.workspace.sandbox import author_of
from users.models import User

COMMIT = (
    b"git commit -q --allow-empty -m Mine && git --no-pager log -1 "
    b"--format='%an <%ae>, %cn <%ce>' >.git/who; echo FIN''ISHED\n"
)


def commit_as(person, task, sandbox):
    """The author and the committer, or "" if git refused."""

    async def type_and_wait(terminal_id):
        async with asyncio.timeout(60), attach_terminal(sandbox, terminal_id) as terminal:
            await terminal.write(COMMIT)
            shown = b""
            async for chunk in terminal.output():
                if b"FINISHED" in (shown := shown + chunk):
                    return

    asyncio.run(type_and_wait(open_shell(task, sandbox, by=person)))
    return shell_of(sandbox).run(["cat", ".git/who"]).stdout.decode().strip()


def twice(identity):
    return f"{identity}, {identity}"


def test_a_new_sandbox_in_which_no_turn_has_run_knows_the_person(cloned, sandbox, owner):
    assert commit_as(owner, cloned, sandbox) == twice("Owner <owner@example.com>")


def test_a_teammate_commits_as_themselves_with_their_present_address(cloned, sandbox, teammate):
    git.set_author(shell_of(sandbox), author_of(cloned))
    teammate.is_admin = True  # Or there would be no terminal without bubblewrap.
    User.objects.filter(pk=teammate.pk).update(name="Zoë <Z>", commit_email="zoe@example.org")
    assert commit_as(teammate, cloned, sandbox) == twice("Zoë Z <zoe@example.org>")


def test_a_repositorys_variables_do_not_change_who_that_is(cloned, sandbox, owner):
    values = {"GIT_AUTHOR_NAME": "Bot", "GIT_COMMITTER_EMAIL": "bot@example.com"}
    set_variables(cloned.repository, values, secret=False, by=owner)
    assert commit_as(owner, cloned, sandbox) == twice("Owner <owner@example.com>")
