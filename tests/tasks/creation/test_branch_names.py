"""A person chooses a new task's branch, and hears at once if it will not do."""

import pytest
from django.core.exceptions import ValidationError
from django.utils import timezone

from organizations.models import Repository
from tasks.commit_rules.actions import configure_commit_rules
from tasks.core.selectors import draft_key, draft_of
from tasks.creation.actions import change_base, create_task
from tasks.models import Task
from tests.support.repositories import git, make_repository
from tests.support.tasks import play


@pytest.fixture
def choose(repository, owner, set_isolation):
    set_isolation(True)
    return lambda branch, **more: create_task(repository, "Fix it", branch=branch, **more, by=owner)


def refusal(choose, branch, **more):
    before = Task.objects.count()
    with pytest.raises(ValidationError) as caught:
        choose(branch, **more)
    assert Task.objects.count() == before
    return caught.value.message


@pytest.mark.parametrize(
    "typed",
    [
        "fix/Café-1",
        " fix/Cafe\u0301-1\r\n",
        "\u200brefs/heads/fix/Café-1",
        "origin/fix/Café-1",
        "remotes/origin/fix/Café-1",
        "`fix/Café-1`",
        "“fix/Café-1”",
        "git checkout -b 'fix/Café-1'",
        "$ git switch -c fix/Café-1",
    ],
)
def test_what_people_type_or_paste_gives_the_clean_name(typed, choose):
    assert choose(typed).branch == "fix/Café-1"


def test_a_blank_one_is_generated(choose):
    assert choose(" \n").branch.startswith("fix-it-")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("fix the login", "no spaces"),
        ("fix:login", "no “:”"),
        ("a..b", "no “..”"),
        ("a//b", "no “//”"),
        ("a/.b", "no “/.”"),
        ("a@{1}", "no “@{”"),
        ("--force", "begin with “-”"),
        ("fix/", "end with “/”"),
        ("fix.", "end with “.”"),
        ("a.lock/b", "“.lock”"),
        ("HEAD", "for itself"),
        ("HEAD/fix", "“HEAD/”"),
        ("a\x00b", "U+0000"),
        ("a\u202eb", "U+202E"),
        ("a\ud800", "U+D800"),
        ("0123456789ABCDEF" * 2 + "01234567", "commit’s id"),
        ("refs/tags/v1", "“refs/”"),
        ("é" * 123, "246 bytes"),
        ("x" * 100_000, "244 bytes"),
        ("main", "is the default branch"),
        ("main/fix", "beside “main”"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_what_git_or_a_host_would_refuse_is_refused_with_the_reason(name, cause, choose):
    assert cause in refusal(choose, name)


def test_the_base_is_not_a_new_branch(choose, owner):
    for base in ("develop", "origin/develop"):
        assert "is the task’s base" in refusal(choose, "develop", base=base)
    assert "beside “release/2.x”" in refusal(choose, "release", base="release/2.x")
    task = choose("fix")
    play(task.sessions.get(), outcome="failed")
    with pytest.raises(ValidationError, match="own branch"):
        change_base(task, "fix", by=owner)


def test_another_tasks_branch_is_refused_but_a_repeated_request_is_not(choose):
    first = choose("fix/login", idempotency_key="once")
    assert choose("fix/login", idempotency_key="once") == first
    assert "branch of the task “Fix it”" in refusal(choose, "fix/login")
    for name in ("fix", "fix/login/again"):
        assert "beside “fix/login”" in refusal(choose, name)
    choose("fix/log")
    Task.objects.update(archived_at=timezone.now())
    assert "archived task" in refusal(choose, "fix/login")
    choose("fix")


def test_it_must_keep_the_patterns_fixed_parts(choose, repository, owner):
    configure_commit_rules(repository, branch_pattern="ai.x/{user}/{slug}", by=owner)
    for name in ("fix", "ai.x/fix", "aiox/me/fix"):
        assert "ai.x/{user}/{slug}" in refusal(choose, name)
    assert choose("ai.x/anyone/PROJ-1").branch == "ai.x/anyone/PROJ-1"


@pytest.mark.parametrize("kept", ["loose", "packed", "in the main work tree"])
def test_a_folders_branches_are_read_from_its_files(kept, choose, repository, owner, tmp_path):
    folder = make_repository(tmp_path / "app", {"README.md": "# App\n"})
    for name in ("release/2.x", "taken", "owner", "gone/now"):
        git(folder, "branch", name)
    (folder / ".git/refs/heads/gone/now").unlink()
    if kept == "packed":
        git(folder, "pack-refs", "--all")
    elif kept != "loose":
        git(folder, "worktree", "add", folder := tmp_path / "tree", "taken")
    repository.kind, repository.url = Repository.Kind.PATH, str(folder)
    repository.save()

    assert "has a branch “taken” already" in refusal(choose, "taken")
    assert "beside “taken”" in refusal(choose, "taken/over/again")
    assert "beside “release/2.x”" in refusal(choose, "release")
    for free in ("take", "taken-2", "release/2", "gone"):
        choose(free)
    configure_commit_rules(repository, branch_pattern="{user}/{slug}", by=owner)
    assert "change the pattern" in refusal(choose, "")


def test_a_refusal_on_the_page_keeps_the_description(client, choose, repository, owner):
    client.force_login(owner)
    place, url = draft_key(repository.organization), "/o/acme/new/"
    client.post(f"/drafts/{place}/", {"text": "A long description"})
    sent = {"repository": repository.pk, "text": "A long description"}
    refused = client.post(url, sent | {"branch": "my branch"})
    assert (refused.status_code, "no spaces" in refused.text) == (400, True)
    assert draft_of(owner, place).text == "A long description"
    client.post(url, sent | {"branch": "my-branch"})
    assert Task.objects.get().branch == "my-branch"
