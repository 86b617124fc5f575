"""Commits that a team's hooks and server accept."""

import shlex

import pytest

from foundry.core.secrets import seal
from tasks.models import CommitRules
from tasks.operations.push import push_task
from tests.support.jobs import drain
from tests.support.repositories import git, push_commit
from tests.support.tasks import fresh
from tests.tasks.operations.merging.conftest import serve_hook
from tests.tasks.pulls.conftest import api_of
from users.actions.signing import signing_key_of

BY_CLAUDE = "Co-Authored-By: Claude Opus <noreply@anthropic.com>"


def rules(job, **values):
    CommitRules.objects.update_or_create(repository=job.task.repository, defaults=values)


def hook(script, path=".git/hooks/pre-commit"):
    """A command that installs it."""
    text = shlex.quote(f"#!/bin/bash\n{script}\n")
    return f"mkdir -p $(dirname {path}); printf %s {text} >{path}; chmod +x {path}"


def trust(origin, *people):
    signers = origin / "allowed_signers"
    lines = (f"{each.commit_address} {signing_key_of(each).public_key}\n" for each in people)
    signers.write_text("".join(lines))
    git(origin, "config", "gpg.ssh.allowedSignersFile", signers)


@pytest.mark.parametrize("method", ["merge", "squash", "rebase", "fast-forward"])
def test_every_commit_that_arrives_is_signed_and_signed_off(begin, origin, owner, method):
    job = begin("touch a; git add a; git commit -qm 'By the agent'; touch b")
    rules(job, sign=True, sign_off=True, co_author="add")
    trust(origin, owner)
    push_commit(origin, {"first": "1"})
    job.do("sync")
    job.do("push", message="Add b\n\nFixes: 12")
    job.turn("touch c")
    if method != "fast-forward":
        push_commit(origin, {"second": "1"})
    job.do("merge", method=method, message="Add c")

    made = git(origin, "rev-list", "--all", f"--committer={owner.email}").split()
    assert len(made) >= 4
    git(origin, "verify-commit", *made)
    assert job.log("--all", "%ae").count("teammate@example.com") + len(made) == len(
        job.log("--all")
    )
    signed_off = f"Signed-off-by: {owner.display_name} <{owner.email}>"
    trailers = f"Co-authored-by: Claude <noreply@anthropic.com>\n{signed_off}"
    for commit in made:
        message = git(origin, "show", "--no-patch", "--format=%B", commit)
        assert message.endswith(("\n\n" + trailers, "\n\nFixes: 12\n" + trailers))
    assert job.run("grep -rl 'PRIVATE KEY' . $HOME /tmp /sandbox/inbox || true") == ""


def test_a_teammate_signs_as_themselves_and_a_second_push_replaces_nothing(begin, origin, teammate):
    job = begin(f"touch a; git add a; git commit -qm 'Add a' -m '{BY_CLAUDE}'")
    rules(job, co_author="none")
    teammate.signs_commits, teammate.commit_email = True, "private@example.com"
    teammate.save()
    trust(origin, teammate)
    git(origin, "config", "receive.denyNonFastForwards", "true")

    for script in (":", "touch b"):
        job.run(script)
        push = push_task(job.task, message="Add b", by=teammate)
        drain()
        assert fresh(push).error == ""

    people = f"G {job.task.owner.email} private@example.com"
    assert job.log(f"main..{job.branch}", "%G? %ae %ce %B") == [
        f"{people} Add b",
        "",
        f"{people} Add a",
    ]
    assert job.run("git rev-parse HEAD") == job.tip(job.branch)
    assert [each["pushed"] for each in job.changeset().commits] == [True, True]
    assert job.do("push")["summary"].startswith("Nothing new to push")


def test_a_failing_hook_stops_the_push_and_is_handed_to_the_agent(begin, origin):
    check = 'git diff --cached --name-only | xargs grep -n TODO && { echo "$TOKEN"; exit 1; }; true'
    job = begin(f"{hook(check)}; echo TODO >a; git add a; git commit -qnm 'By the agent'; touch b")
    job.task.repository.variables.create(name="TOKEN", sealed_value=seal("hush-hush"), secret=True)
    head = job.run("git rev-parse HEAD")

    stopped = job.do("push", "failed", hooks=True)

    assert (stopped["output"], stopped["next_step"]) == ("a:1:TODO\n[secret]", "ask_agent")
    assert (job.tip(job.branch), job.run("git rev-parse HEAD")) == ("", head)
    assert "<pre>a:1:TODO" in job.page()
    assert "> a:1:TODO" in job.api("POST", f"/jobs/{stopped['id']}/resolve").json()["text"]
    drain()
    job.driven.finish()
    rules(job, hooks=True)
    job.do("push")
    assert job.do("merge", "failed", hooks=True)["output"].startswith("a:1:TODO")


@pytest.mark.parametrize(
    ("path", "install", "status"),
    [
        (".git/hooks/pre-commit", ":", 1),
        (".husky/pre-commit", ":", 0),
        (".githooks/pre-commit", ":", 1),
        ("tools/pre-commit", "git config core.hooksPath tools", 0),
    ],
)
def test_a_hook_that_rewrites_files_is_followed(begin, path, install, status):
    tidy = f"grep -q ' $' a || exit 0; sed -i 's/ *$//' a; touch cache; exit {status}"
    job = begin(f"{hook(tidy, path)}; {install}; echo 'text  ' >a")

    assert job.do("push", hooks=True, message="Add a")["warnings"] == [
        "The commit hooks changed a."
    ]

    assert git(job.origin, "cat-file", "-s", f"{job.branch}:a") == "5"
    assert (job.log(f"main..{job.branch}"), "cache" in job.files_on(job.branch)) == (
        ["Add a"],
        False,
    )


def test_a_merge_of_reviewed_files_stops_when_a_hook_changes_them(begin):
    job = begin(f"{hook('echo formatted >a')}; touch a")
    tip = job.tip()
    stopped = job.do("merge", "failed", hooks=True, tree=job.changeset().new)
    assert ("hooks changed a" in stopped["error"], job.tip()) == (True, tip)
    job.do("merge", hooks=True, tree=job.changeset().new)
    assert job.on_main("a") == "formatted"


def test_the_message_hook_sees_the_trailers_and_the_agents_own_messages(begin):
    check = 'grep -q ^Signed-off-by "$1" && grep -q "^fix: " "$1" && echo "Change-Id: I1" >>"$1"'
    job = begin(f"{hook(check, '.git/hooks/commit-msg')}; touch a")
    rules(job, sign_off=True)
    assert job.do("push", "failed", hooks=True, message="wip")["next_step"] == "edit_message"
    job.do("push", hooks=True, message="fix: add a")
    assert job.log(f"main..{job.branch}", "%B")[-1] == "Change-Id: I1"

    job.turn("git commit -qn --allow-empty -m wip")
    assert "Have the agent reword it" in job.do("push", "failed", hooks=True)["error"]


def test_hooks_that_cannot_be_found_or_run_are_not_taken_for_passed(begin):
    job = begin("touch a")
    assert "none ran" in job.do("push", hooks=True)["warnings"][0]
    job.turn("echo 'repos: []' >.pre-commit-config.yaml")
    assert "pre-commit is not installed" in job.do("push", "failed", hooks=True)["output"]


def test_a_push_takes_an_edit_that_was_made_while_another_ran(begin, owner):
    job = begin("touch a")
    first = push_task(job.task, by=owner)
    assert (first.status, push_task(job.task, by=owner) != first) == ("running", True)


def test_an_idempotency_key_gives_one_job_for_each_person(begin, client, owner, teammate):
    job = begin("touch a")

    def merge(person, verb="merge"):
        answer = api_of(person, {"Idempotency-Key": "k"})("POST", f"/tasks/{job.task.pk}/{verb}")
        drain()
        return answer.json()["job"]

    assert merge(owner, "push") != merge(owner) == merge(owner) != merge(teammate)


GH013 = """error: GH013: Repository rule violations found for refs/heads/task.
Review all repository rules at the settings.

- Commits must have verified signatures.
  Found 1 violation:
""" + "".join(f"  commit {number}\n" for number in range(12))
WORKFLOW = "refusing to allow a GitHub App to create or update workflow `.github/workflows/ci.yml`"


@pytest.mark.parametrize(
    ("words", "advice", "next_step"),
    [(GH013, "Turn on signing", ""), (WORKFLOW, "Sync and try again", "sync")],
    ids=["rules", "workflow"],
)
def test_a_servers_refusal_is_quoted_whole_with_the_next_step(
    begin, origin, words, advice, next_step
):
    job = begin("touch a")
    serve_hook(origin, f"printf '%s\\n' {shlex.quote(words.strip())}; exit 1")
    refused = job.do("push", "failed")
    assert refused["output"] == f"{words.strip()}\n(pre-receive hook declined)"
    assert (advice in refused["reason"], refused["next_step"]) == (True, next_step)
    assert refused["output"] in refused["error"]
