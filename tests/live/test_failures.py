"""A turn that cannot work says why, and works on Retry once the cause is gone."""

import shutil

from tests.live.steering import disk_of, kill_sandbox, printed, retry
from tests.support.repositories import push_commit
from tests.support.site import Site, said
from tests.support.visitor import Visitor


def test_a_server_without_keys_runs_the_demo_and_names_what_a_task_lacks(tmp_path, model):
    with Site(tmp_path, model, FOUNDRY_ANTHROPIC_API_KEY="", FOUNDRY_OPENAI_API_KEY="") as site:
        visitor = Visitor(site.owner)
        task = site.task("[[say Hello.]]")
        events = task.turn(1, "failed")
        assert "needs an OpenAI key" in events[-1]["error"] == task.state()["error"]

        access = {"provider": "openai", "base_url": f"{model.url}/v1"}
        visitor.post("model_keys", site.slug, key="wrong-key-for-tests", **access)
        retry(task, events)
        events = task.turn(2, "failed")
        assert "key" in events[-1]["error"]
        assert "wrong-key-for-tests" not in str(task.events()) + site.log()

        visitor.post("model_keys", site.slug, key="right-key-for-tests", **access)
        retry(task, events)
        assert (said(task.turn(3)), task.state()["error"]) == ("Hello.", "")

        demo = visitor.start_demo()
        assert "Both tests pass now." in said(demo.turn())
        assert list(demo.changes()) == ["basket.mjs"]
        demo.do("merge")
        assert "Traceback" not in site.log()


def test_a_missing_base_then_an_agent_that_cannot_start(site):
    task = site.task("[[run cat later.txt]]", base="later")
    events = task.turn(1, "failed")
    assert "no branch “later”. Choose one of: main" in events[-1]["error"]

    push_commit(task.remote, {"later.txt": "later\n"}, branch="later")
    retry(task, events)
    assert "later" in printed(task.turn(2))

    kill_sandbox(task)
    shutil.rmtree(obstacle := disk_of(task) / "home/.local")
    obstacle.touch()
    task.send("[[say Hello.]]")
    events = task.turn(3, "failed")
    assert "Codex could not start" in events[-1]["error"]

    obstacle.unlink()
    retry(task, events)
    assert said(task.turn(4)) == "Hello."


def test_a_repository_that_is_away_for_the_clone_and_for_a_push(site):
    path, repo = site.repository()
    away = path.rename(path.with_name("away"))
    task = site.task("[[write a.txt a]]", repository=(path, repo))
    events = task.turn(1, "failed")
    assert "Could not clone the repository" in events[-1]["error"]

    away.rename(path)
    retry(task, events)
    task.turn(2)
    path.rename(away)
    assert "Could not push" in task.do("push", "failed")["error"]
    away.rename(path)
    task.do("push")
    assert task.state()["status"] == "idle"
