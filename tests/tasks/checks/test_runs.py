import pytest
from django.core.exceptions import PermissionDenied
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.urls import reverse
from django.utils import timezone

from foundry.core.errors import Conflict
from foundry.core.jobs import RetryLater
from foundry.core.models import Job
from foundry.core.secrets import seal
from sandboxes.models import Sandbox
from tasks.checks import process
from tasks.checks.runs import on_turn_ended, request_check, stop_check
from tasks.models import CheckRun, Setup, Task
from tasks.operations.archive import archive_task
from tasks.operations.rebuild import rebuild_sandbox
from tasks.operations.revert import revert_file
from tasks.operations.sleep import sleep_task
from tasks.services.actions import configure_services
from tasks.turns.messages import send_message
from tasks.workspace.sleep import idle_sandboxes
from tests.support.jobs import drain
from tests.support.tasks import fresh
from tests.tasks.checks.conftest import HOLD, RELEASE, checked, configure, standing
from tests.tasks.pulls.conftest import api_of, page_of

# One child stays in the command's process group, and one leaves it.
CHILDREN = "sleep 9871 & (setsid sleep 9872 &)"
COUNT_CHILDREN = "pgrep -cf '^sleep 987[12]' || true"


def children_in(work):
    return int(work.run(COUNT_CHILDREN))


def test_a_run_gets_the_variables_and_leaves_a_masked_log_and_no_process(work, owner):
    task = work.task
    task.repository.variables.create(name="TOKEN", sealed_value=seal("hunter2-secret"), secret=True)
    run = checked(task, f'{CHILDREN}\ncat\necho "$CI $TOKEN" >&2\ntail -1 app.py')

    assert (run.status, run.exit_code, run.log) == ("passed", 0, "true [secret]\nfour\n")
    assert children_in(work) == 0
    assert not work.run("ls $TMPDIR | grep foundry-check || true").strip()
    assert api_of(owner)("GET", f"/tasks/{task.pk}/check").json()["passed"]

    loop = "for each in a b; do\ntest $each = b && echo ok || exit\ndone"
    for command in ("false && true\ntrue", loop, "exit 1 | cat", "no-such-program"):
        assert checked(task, command).status == "failed"
    assert "no-such-program: command not found" in standing(task).run.log


def test_statements_of_several_lines_stay_whole_and_services_are_waited_for(work, owner):
    listen = "require('net').createServer().listen(process.env.PORT)"
    service = {"name": "db", "command": f'sleep 1; touch ~/up; node -e "{listen}"', "port": 45871}
    configure_services(work.task.repository, [service], by=owner)
    lines = ["# Why", "", "test -e ~/up &&", "echo one \\", "two", "cat <<END", "three", "END"]
    lines += ["if false", "then :", "else echo 'four", "five'", "fi"]
    run = checked(work.task, "\n".join(lines))
    assert (run.status, run.log) == ("passed", "one two\nthree\nfour\nfive\n")


def test_a_result_belongs_to_its_files_and_its_command(work, owner):
    task, api = work.task, api_of(owner)
    passed = checked(task, "true")

    work.run("echo new >new.txt")
    answer = api("GET", f"/tasks/{task.pk}/check").json()
    assert (answer["stale"], answer["passed"], answer["run"]["status"]) == (True, False, "passed")
    changes = page_of(owner).get(reverse("review_changes", args=[work.session.pk])).text
    assert "The files have changed since it ran." in changes

    checked(task)
    work.do(revert_file, path="new.txt")
    assert (standing(task).run, standing(task).passed) == (passed, True)

    configure(task, "true # another")
    assert (standing(task).changed, standing(task).passed) == ("command", False)


def test_a_check_that_writes_files_names_them_and_starts_no_loop(work):
    configure(
        work.task, "echo $RANDOM$$ >coverage.xml; date >ignored.log", after_turns=True, fixes=3
    )
    work.say()
    work.finish("echo five >>app.py")

    run = work.task.check_runs.get()
    assert (run.status, run.written) == ("inconclusive", ["coverage.xml"])
    assert "coverage.xml changed while it ran" in run.detail
    assert (standing(work.task).changed, standing(work.task).can_be_sent) == ("", True)
    assert work.session.turns.count() == 2

    work.say()
    work.finish("rm coverage.xml; echo coverage.xml >>.gitignore")
    assert standing(work.task).passed


@pytest.mark.parametrize(
    ("script", "status"),
    [
        ("cat app.py", "passed"),
        ("echo five >>app.py", "inconclusive"),
        ("cp app.py ~/kept; echo broken >app.py; cp ~/kept app.py", "inconclusive"),
    ],
)
def test_a_turn_goes_on_beside_a_check_and_voids_it_by_writing(work, once_held, script, status):
    def take_a_turn():
        work.say()
        work.finish(f"{script}; {RELEASE}")

    once_held(take_a_turn)
    run = checked(work.task, HOLD)
    assert (run.status, run.written) == (status, [])


def test_it_runs_after_a_turn_that_changed_files_once_the_agent_rests(work, owner):
    configure(work.task, "grep five app.py", after_turns=True)
    work.say()
    work.finish("cat app.py")
    assert not CheckRun.objects.exists()

    work.say()
    send_message(work.session, "And then", by=owner)
    work.finish("echo five >>app.py")
    Job.objects.filter(name="tasks.run_check").update(due_at=timezone.now())
    drain()
    assert CheckRun.objects.get().detail == "Waiting for the agent to finish."

    work.finish("cat app.py")
    drain(ahead=5)
    assert (CheckRun.objects.get().automatic, standing(work.task).passed) == (True, True)


def test_a_turn_costs_no_query_where_there_is_no_check(task):
    task = Task.objects.select_related("repository__environment").get()
    with CaptureQueriesContext(connection) as queries:
        on_turn_ended(task, "a" * 40)
    assert not queries


def test_stop_and_a_newer_run_end_its_processes(work, once_held, owner):
    task = work.task

    def stop():
        assert children_in(work) == 2
        run = standing(task).run
        assert run.log == "held\n"
        stop_check(run, by=owner)

    def replace():
        configure(task, COUNT_CHILDREN)
        request_check(task, by=owner)

    once_held(stop)
    ready = f'until [ "$({COUNT_CHILDREN})" = 2 ]; do :; done'
    assert checked(task, f"{CHILDREN}; {ready}; {HOLD}").status == "stopped"
    assert children_in(work) == 0

    once_held(replace)
    assert checked(task).detail == "A newer run replaced it."
    assert standing(task).run.log == "0\n"


def test_its_time_and_output_are_limited(work, monkeypatch):
    run = checked(work.task, "yes | cat || true")
    assert (run.status, run.detail) == ("failed", "It was ended after 16 MB of output.")
    assert len(run.log) <= process.KEPT_BYTES + 2

    monkeypatch.setattr(process, "TIMEOUT_MINUTES", 1 / 60)
    run = checked(work.task, f"trap 'exit 0' TERM; {CHILDREN}; wait")
    assert (run.status, run.exit_code) == ("failed", None)
    assert "did not finish" in run.detail
    assert children_in(work) == 0


def test_the_next_worker_follows_the_same_process(work, once_held):
    def lose_worker():
        work.run(RELEASE)
        raise RetryLater(0)

    once_held(lose_worker)
    run = checked(work.task, f"echo started >>~/starts; {HOLD}; cat ~/starts")
    assert (run.status, run.log) == ("passed", "held\nstarted\n")


@pytest.mark.parametrize("action", [sleep_task, rebuild_sandbox, archive_task])
def test_a_run_that_loses_its_sandbox_has_no_result(work, once_held, action):
    once_held(lambda: work.do(action))
    run = checked(work.task, f"trap 'exit 0' TERM HUP; {HOLD}")
    assert (run.status, standing(work.task).passed) == ("error", False)


def test_a_request_wakes_the_task_and_keeps_it_awake(work, once_held):
    work.fall_asleep()

    def look():
        assert not idle_sandboxes().exists()
        work.run(RELEASE)

    once_held(look)
    assert checked(work.task, HOLD).status == "passed"

    work.lose_disk()
    assert checked(work.task, "grep four app.py").status == "passed"
    assert Sandbox.objects.count() == 2


def test_nothing_runs_without_setup_trust_or_permission(work, teammate, set_isolation):
    task = work.task
    configure(task, "touch ~/ran")

    queued = request_check(task, by=teammate)
    teammate.memberships.all().delete()
    drain()
    assert "no longer a member" in fresh(queued).detail

    queued = request_check(task, by=task.owner)
    Task.objects.update(fork_ref="refs/pull/1/head")
    drain()
    assert "not trusted" in fresh(queued).detail
    with pytest.raises(Conflict, match="not trusted"):
        request_check(task, by=task.owner)

    Task.objects.update(fork_ref="")
    Setup.objects.update_or_create(link=task.sandboxes.get(), defaults={"status": "failed"})
    with pytest.raises(Conflict, match="setup script"):
        request_check(task, by=task.owner)

    set_isolation(False)
    with pytest.raises(PermissionDenied):
        request_check(task, by=teammate)
    assert "ran" not in work.run("ls ~")
