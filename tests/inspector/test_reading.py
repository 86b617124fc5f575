import json

import pytest
from asgiref.sync import async_to_sync, sync_to_async
from redis import RedisError

from foundry.core import connections
from foundry.core.jobs import JobFailed, enqueue, job, queue, registry
from foundry.core.models import Job
from foundry.inspector.actors import KINDS, actor_behind
from tasks.workspace.sandbox_records import get_or_create_sandbox
from tests.core.test_jobs import raising
from tests.support.jobs import drain
from tests.support.tasks import play
from tests.tasks.pages.test_socket import WAIT, browser_of, socket


@pytest.fixture
def ids(task, organization, owner):
    own = {"user": owner.pk, "task": task.pk, "sandbox": get_or_create_sandbox(task).sandbox_id}
    return dict.fromkeys(KINDS, organization.pk) | own


def test_each_kind_has_a_list_and_a_page_with_its_own_rows(admin, ids, organization):
    organization.installations.create(id=7, account_id=1, account_login="acme")
    rows = {}
    for kind, pk in ids.items():
        assert f"/admin/actors/{kind}/{pk}/" in admin.page(f"actors/{kind}/")
        assert f"{kind}:{pk}" in admin.page(f"actors/{kind}/{pk}/")
        rows[kind] = {each["table"] for each in admin.json(f"actors/{kind}/{pk}/")["rows"]}
    assert rows["github"] == {"githubdata.installation"}
    assert rows["audit"] == {"auditlog.auditentry"}
    assert rows["org"] >= {"organizations.membership", "organizations.repository", "tasks.task"}
    assert not rows["org"] & (rows["github"] | rows["audit"])
    assert rows["task"] >= {"tasks.session", "tasks.claim", "organizations.tasksummary"}
    assert rows["user"] >= {"users.apitoken", "users.feeditem"}
    assert rows["sandbox"] >= {"tasks.tasksandbox"}


def test_a_task_is_found_by_whatever_is_pasted(admin, task):
    address = f"https://foundry.example.com/tasks/{task.pk}/?tab=1"
    for typed in ["LOGIN fix", task.branch, f" {task.pk} ", task.key, task.pk.hex, address]:
        found = admin.script.get("/inspector/actors/", {"q": typed}).json()["kinds"]
        assert [each["key"] for kind in found for each in kind["items"]] == [task.key], typed
    assert "Nothing matches" in admin.page("actors/?q=%00%25_%22")


def test_the_history_has_each_steps_timing_result_and_error(admin, organization, monkeypatch):
    monkeypatch.setitem(registry.definitions(), "steps", None)
    del registry.definitions()["steps"]

    @job("steps")
    def steps(run):
        run.step("one", lambda: {"found": "<b>"})
        run.step("two", raising(JobFailed("No luck.")))

    enqueue("steps", key=f"org:{organization.pk}")
    drain()
    (failed,) = admin.json(f"actors/org/{organization.pk}/")["history"]["items"]
    one, two = failed["steps"]
    assert (one["result"], two["error"], failed["error"]) == ({"found": "<b>"}, *["No luck."] * 2)
    assert 0 <= one["seconds"] <= failed["seconds"]
    for path in (f"actors/org/{organization.pk}/", f"jobs/{failed['id']}/", "", "jobs/"):
        page = admin.page(path)
        assert "&lt;b&gt;" in page
        assert "No luck." in page


def test_the_queue_is_in_order_and_the_history_pages_across_keys(admin, task):
    for number in range(60):
        key = f"pull:{task.pk}:news" if number % 3 else task.key
        enqueue("tasks.set_author", key=key, task_id=str(task.pk))
    enqueue("tasks.set_author", key="task:other", task_id="other")
    ours = list(Job.objects.order_by("pk").values_list("pk", flat=True))[:-1]
    waiting = admin.json(f"jobs/?key={task.key}")["queue"]["items"]
    assert [each["id"] for each in waiting] == [ours[0], *ours[1::3]]
    assert admin.json("jobs/")["queue"]["more"]

    Job.objects.update(place="gone", status="done")
    seen, after = [], ""
    while after is not None:
        page = admin.json(f"jobs/?actor={task.key}&after={after}")["history"]
        seen, after = seen + [each["id"] for each in page["items"]], page["next"]
    assert seen == ours[::-1]


def test_recurring_jobs_show_their_last_run_and_their_next(admin):
    queue.schedule_recurring()
    Job.objects.exclude(name="core.prune_jobs").delete()
    drain()
    (found,) = [each for each in admin.json("")["recurring"] if each["last"]]
    assert (found["name"], found["every_seconds"]) == ("core.prune_jobs", 3600)
    assert (found["last"]["status"], found["next"]["place"]) == ("done", "later")
    assert "Run now" in admin.page("")


def test_a_sessions_events_are_paged_newest_first(admin, session):
    play(session, *[("tool_call", {"call": str(n), "title": "Read"}) for n in range(60)])
    path = f"tables/tasks.event/?session_id={session.pk}"
    assert f"/admin/{path}" in admin.page(f"tables/tasks.session/{session.pk}/")
    first = admin.json(path)
    both = first["items"] + admin.json(f"{path}&after={first['next']}")["items"]
    assert [each["seq"] for each in both] == list(range(session.events.count(), 0, -1))


def test_every_key_of_an_actor_leads_back_to_it(ids, organization):
    organization.installations.create(id=7, account_id=1)
    for kind in set(KINDS) - {"sandbox"}:
        actor = KINDS[kind](KINDS[kind].model.objects.get(pk=ids[kind]))
        assert {actor_behind(key).key for key in actor.mailboxes} == {actor.key}
    assert [actor_behind(key) for key in ("every:x", "github:app", "task:1", "x")] == [None] * 4


def test_connections_are_listed_and_their_absence_is_told_from_an_outage(
    admin, task, owner, valkey, monkeypatch
):
    path, tab = (
        f"actors/task/{task.pk}/",
        connections.Connection("terminal", owner.pk, 1, str(task.pk)),
    )
    connections._swap(None, tab)
    (found,) = admin.json(path)["connections"]["items"]
    assert (found["kind"], found["email"]) == ("terminal", owner.email)
    connections._swap(tab, None)
    assert "Nobody is connected." in admin.page(path)
    monkeypatch.setattr(connections, "redis", raising(RedisError()))
    assert "Redis does not answer" in admin.page(path)


def test_bad_input_is_refused_in_words(admin):
    huge = "9" * 30
    refused = {
        "actors/nothing/": 404,
        "actors/task/1/": 404,
        f"actors/user/{huge}/": 404,
        f"jobs/{huge}/": 404,
        "jobs/?actor=user:%00": 404,
        "tables/sessions.session/": 404,
        "tables/users.user/%00/": 404,
        f"tables/users.user/{huge}/": 404,
        f"actors/?q={'x' * 201}": 400,
        f"jobs/?after={huge}": 400,
        "jobs/?status=done": 400,
        "tables/users.user/?after=nonsense": 400,
        "tables/users.user/?password__startswith=m": 400,
        "tables/tasks.event/?turn_id=1": 400,
        "tables/tasks.event/?session_id=%00": 400,
        "tables/users.apitoken/?user_id=": 400,
        f"tables/users.apitoken/?user_id={huge}": 400,
    }
    for path, status in refused.items():
        response = admin.script.get(f"/inspector/{path}")
        assert (response.status_code, list(response.json())) == (status, ["detail"]), path
        assert admin.browser.get(f"/admin/{path}").status_code == status


@pytest.mark.django_db(transaction=True)
def test_an_open_page_hears_whose_jobs_changed(valkey, owner):
    @async_to_sync
    async def hear(browser):
        communicator = socket(browser, "/admin/live/")
        await communicator.connect(WAIT)
        frames = [await communicator.receive_from(WAIT)]
        await sync_to_async(enqueue)("core.prune_jobs", key="org:1")
        frames.append(await communicator.receive_from(WAIT))
        await communicator.disconnect(timeout=WAIT)
        return list(map(json.loads, frames))

    heard = hear(browser_of(owner))
    assert heard == [{"type": "subscribed"}, {"type": "jobs_changed", "keys": ["org:1"]}]
    valkey.flushall()
