"""Which turns, commits and files a proposal speaks of, and what it reads in the sandbox."""

from datetime import timedelta

import pytest
from django.core.cache import cache
from django.utils import timezone

from foundry.core.secrets import seal
from sandboxes.daemon import shell_of
from sandboxes.shell import Result, SandboxLost
from tasks.commits.messages import propose_message
from tasks.git import conventions
from tasks.models import Changeset, LastMerge
from tasks.turns.messages import send_message
from tests.support.tasks import begin
from tests.tasks.git.conftest import run

LIMIT, COUPON = "I added a limit. It is 99 things.", "Removed the coupon field. Nobody used it."
BASE = "git update-ref refs/foundry/base HEAD"


@pytest.fixture(autouse=True)
def forgetful():
    cache.clear()


@pytest.fixture
def turn(session, owner):
    """`turn("ab", …)` takes the files from the tree a to the tree b."""

    def turn(trees, answer, asked="Go on"):
        if not session.turns.filter(ended_at=None).exists():
            send_message(session, asked, by=owner)
        agent = begin(session, tree=trees[0] * 40)
        agent.says(answer)
        agent.ends(tree=trees[1] * 40)

    return turn


@pytest.fixture
def shell(sandbox):
    shell = shell_of(sandbox)
    run(shell, "git init -qb task; git config user.name A; git config user.email a@example.com")
    return shell


def commit(shell, *subjects, author="A <a@example.com>"):
    for each in subjects:
        run(shell, f"git add -A; git commit -q --allow-empty --author '{author}' -m '{each}'")


def pushed(task, kind="push", status="done", **result):
    fields = {"kind": kind, "status": status, "result": result, "ended_at": timezone.now()}
    task.operations.create(author=task.owner, **fields)


def committed(task, subject, body="", *, is_merge=False):
    changeset = Changeset.objects.get_or_create(task=task)[0]
    at = timezone.now().isoformat()
    changeset.commits.append({"subject": subject, "body": body, "at": at, "is_merge": is_merge})
    changeset.save()


def both(task):
    return [propose_message(task, None, whole=whole) for whole in (False, True)]


@pytest.mark.parametrize("how", [{}, {"kind": "merge", "status": "failed", "pushed_tree": "b"}])
def test_a_second_commit_does_not_repeat_the_first_but_a_merge_covers_both(task, turn, how):
    turn("ab", LIMIT)
    pushed(task, **how)
    turn("bc", COUPON)
    pushed(task, status="failed")
    turn("cc", "Renamed nothing, since that was a question.")
    assert both(task) == [
        "Remove the coupon field\n\nNobody used it.",
        "Add a limit\n\nIt is 99 things.\n\nRemove the coupon field. Nobody used it.",
    ]


def test_a_second_merge_does_not_repeat_the_first(task, turn):
    turn("ab", LIMIT)
    committed(task, "Cap the basket")
    LastMerge.objects.create(task=task, base="main", commit="c" * 40)
    turn("bc", COUPON)
    assert both(task) == ["Remove the coupon field\n\nNobody used it."] * 2


def test_work_that_was_rewound_is_not_described(task, turn):
    turn("ab", LIMIT)
    turn("ac", COUPON)
    turn("cd", "Added a banner to the page.")
    Changeset.objects.create(task=task, new="c" * 40, seen_at=timezone.now() + timedelta(1))
    assert both(task) == ["Remove the coupon field\n\nNobody used it."] * 2


def test_a_lone_commit_speaks_for_the_merge_and_not_for_the_next_commit(task, turn):
    turn("ab", LIMIT)
    committed(task, "Cap the basket", "It *overflowed*.")
    committed(task, "Save work before syncing")
    committed(task, "Merge main", is_merge=True)
    assert both(task)[1] == "Cap the basket\n\nIt *overflowed*."
    turn("bc", COUPON)
    assert both(task) == [
        "Remove the coupon field\n\nNobody used it.",
        "Cap the basket\n\nIt *overflowed*.\n\nRemove the coupon field. Nobody used it.",
    ]


def test_several_commits_for_one_request_are_listed(task, turn):
    turn("ab", "Done.")
    committed(task, "Check the cookie")
    committed(task, "Test the check")
    assert both(task)[1] == "Fix the login page\n\n- Check the cookie\n- Test the check"


def test_a_commit_with_only_the_title_is_not_repeated(task, turn):
    turn("ab", LIMIT)
    committed(task, task.title)
    assert both(task)[1] == "Add a limit\n\nIt is 99 things."


def test_a_person_can_ask_for_a_message_and_it_serves_once(task, turn):
    turn("ab", LIMIT)
    turn("bb", "```\nCap the basket\n```", "Write a commit message")
    assert both(task) == ["Cap the basket"] * 2
    pushed(task)
    turn("bc", COUPON)
    assert both(task)[0].startswith("Remove the coupon field")


def test_secrets_are_masked_wherever_they_come_from(task, turn):
    task.repository.variables.create(name="A", secret=True, sealed_value=seal("open sesame"))
    task.repository.variables.create(name="B", secret=True, sealed_value="of another key")
    turn("aa", "")
    turn("ab", "", "Replace open sesame in it. " + "Ab " * 22 + "open sesame is known.")
    said = both(task)[0]
    assert (said.count("[secret]"), "sesame" in said) == (2, False)
    committed(task, "Use it", "It is open sesame.")
    assert both(task)[1] == "Use it\n\nIt is [secret]."


def test_the_style_is_the_bases_without_bots_and_is_remembered(task, turn, shell):
    run(shell, "mkdir cart; touch HEAD cart/old.py")
    commit(shell, "feat(cart): begin", "fix: mend")
    commit(shell, *["Bump a"] * 3, author="dependabot[bot] <bot@example.com>")
    run(shell, f"{BASE}; touch done.txt")
    commit(shell, *["Own work"] * 3)
    run(shell, "touch 'cart/new é.py'")
    turn("aa", "")
    turn("ab", "Done.")
    assert propose_message(task, shell, whole=False) == "feat(cart): add cart/new é.py"

    turn("bc", LIMIT)
    assert both(task)[0].startswith("feat: add a limit")

    task.base_commit = run(shell, "git rev-parse HEAD")
    assert propose_message(task, shell, whole=False).startswith("Add a limit")


def test_without_a_sandbox_or_a_memory_the_tasks_own_commits_show_the_style(task, turn):
    turn("ab", "")
    committed(task, "fix: check the cookie")
    turn("bc", LIMIT)
    assert both(task)[0].startswith("feat: add a limit")


def test_files_that_a_sync_saved_still_await_their_message(task, shell):
    commit(shell, "Begin")
    run(shell, f"{BASE}; touch told")
    commit(shell, "Add told")
    run(shell, "touch HEAD")
    commit(shell, "Save work before syncing")
    run(shell, "echo more > HEAD; touch new")
    assert propose_message(task, shell, whole=False) == "Add HEAD and new"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_template_is_read_however_it_was_saved(shell, encoding):
    shell.write_file(f"{shell.workspace}/.github/.gitmessage", "# é\r\nWhy:\r\n".encode(encoding))
    commit(shell, "Begin")
    run(shell, BASE)
    assert conventions.read(shell, "")[0].template == "# é\nWhy:\n"


def test_a_configured_template_and_a_linter_are_found(shell):
    assert conventions.read(shell, "") == (conventions.Conventions([], "", ""), [])
    run(shell, "echo A: > .gitmessage; echo B: > own; echo '{}' > .commitlintrc.json")
    commit(shell, "Begin")
    run(shell, f"{BASE}; git config commit.template own; rm .gitmessage")
    found, files = conventions.read(shell, "")
    assert (found.template, found.linting) == ("B:\n", ".commitlintrc.json\n{}\n")
    assert files == [conventions.ChangedPath(".gitmessage", "deleted")]


@pytest.mark.parametrize(
    "answer", [SandboxLost("Gone."), Result(0, b"\xff\0 junk", ""), Result(1, b"", "", True)]
)
def test_a_faulty_sandbox_is_asked_once_and_done_without(task, turn, answer):
    class Faulty:
        workspace = scratch = "/sandbox/workspace"
        calls = 0

        def run(self, *arguments, **options):
            self.calls += 1
            if isinstance(answer, Exception):
                raise answer
            return answer

    turn("ab", LIMIT)
    assert propose_message(task, shell := Faulty(), whole=False).startswith("Add a limit")
    assert shell.calls == 1
