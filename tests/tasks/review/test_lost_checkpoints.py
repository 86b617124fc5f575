"""Checkpoints that a new sandbox lacks are not offered, and the page says why."""

import shutil

import pytest
from django.core.cache import cache
from django.urls import reverse
from django.utils import timezone

from foundry.core.errors import Conflict
from foundry.core.secrets import seal
from tasks.git import GitError
from tasks.models import Snapshot
from tasks.operations import sandbox as lifecycle
from tasks.operations.rebuild import rebuild_sandbox
from tasks.operations.revert import revert_file
from tasks.operations.sync import sync_task
from tasks.transcript.frames import frame_since
from tasks.workspace.checkpoints import forget_lost_checkpoints, refuse_if_lost
from tests.support.repositories import make_repository
from tests.support.tasks import finish, fresh, play
from tests.tasks.workspace.conftest import origin, start, work  # noqa: F401

WHY = "earlier sandbox"


@pytest.fixture
def driven(start, client, owner):  # noqa: F811
    driven = start(prestart=False)
    driven.finish("echo four >>app.py")
    client.force_login(owner)
    cache.clear()
    return driven


def transcript(client, driven):
    return client.get(reverse("entries", args=[driven.session.pk])).text


def view_changes(client, driven, turn):
    return client.get(reverse("review_changes", args=[driven.session.pk]), {"turn": turn.pk}).text


def test_a_turn_from_before_a_rebuild_that_discards_says_why_it_has_no_changes(driven, client, api):
    turn = driven.turn
    driven.do(rebuild_sandbox, discard=True)
    assert WHY in view_changes(client, driven, turn)
    for method, path in [
        ("GET", f"/tasks/{driven.task.pk}/changes?message={turn.pk}"),
        ("GET", f"/tasks/{driven.task.pk}/diff?message={turn.pk}"),
        ("POST", f"/messages/{turn.pk}/rewind"),
    ]:
        response = api(method, path)
        assert (response.status_code, WHY in response.json()["detail"]) == (409, True)


def discard(driven, remote):
    driven.do(rebuild_sandbox, discard=True)


def lose_disk_and_archive(driven, remote):
    driven.lose_disk()
    Snapshot.objects.all().delete()
    driven.say()
    driven.finish()


def restore_onto_a_rewritten_base(driven, remote):
    driven.lose_disk()
    shutil.rmtree(remote)
    make_repository(remote, {"other.py": "new\n"}, bare=True)
    driven.say()
    driven.finish()


@pytest.mark.parametrize("loss", [discard, lose_disk_and_archive, restore_onto_a_rewritten_base])
def test_what_a_new_sandbox_lacks_is_no_longer_offered(driven, client, origin, loss):  # noqa: F811
    turn, revert = driven.turn, driven.do(revert_file, path="app.py")
    offers = [
        f"?turn={turn.pk}",
        reverse("rewind", args=[turn.pk]),
        reverse("undo", args=[revert.pk]),
    ]
    assert all(offer in transcript(client, driven) for offer in offers)
    seen = fresh(driven.session).last_seq
    loss(driven, origin)

    html = (
        transcript(client, driven)
        + client.get(reverse("review_changes", args=[driven.session.pk])).text
    )
    assert not any(offer in html for offer in offers)
    assert html.count("did not reach this one") == 1
    assert "Checkpoints lost with an earlier sandbox" in html
    assert "Undo was lost with an earlier sandbox" in html
    assert client.post(offers[1]).status_code == client.post(offers[2]).status_code == 409
    with pytest.raises(Conflict, match=WHY):
        refuse_if_lost(fresh(revert))
    # An open page hears of it too.
    assert "Checkpoints lost" in frame_since(driven.session.pk, seen)["html"]


def test_a_rebuild_that_keeps_the_work_keeps_its_checkpoints(driven, client):
    turn, revert = driven.turn, driven.do(revert_file, path="app.py")
    driven.do(rebuild_sandbox)
    forget_lost_checkpoints(driven.task)
    assert reverse("undo", args=[revert.pk]) in transcript(client, driven)
    assert WHY not in transcript(client, driven)
    assert "app.py" in view_changes(client, driven, turn)


def test_a_rebuild_that_fails_and_goes_back_keeps_them_too(driven, monkeypatch):
    def build_then_fail(task, **options):
        build(task, **options)
        forget_lost_checkpoints(task)
        raise GitError("No luck.")

    build = lifecycle.build_sandbox
    monkeypatch.setattr(lifecycle, "build_sandbox", build_then_fail)
    assert driven.do(rebuild_sandbox, discard=True).error == "No luck."
    assert driven.turn.tree_after


@pytest.mark.both_databases
def test_the_page_names_the_checkpoints_that_are_not_saved(task, session, owner, client):
    task.repository.variables.create(name="WORDS", sealed_value=seal("login page"), secret=True)
    turn = play(session)
    sync = finish(sync_task(task, by=owner), tree_before="c" * 40)
    trees = [turn.tree_after, sync.result["tree_before"]]
    Snapshot.objects.create(task=task, size=1, saved_at=timezone.now(), left_out=trees)
    client.force_login(owner)
    page = client.get(reverse("session_state", args=[session.pk])).text
    named = page.partition('id="left-out-checkpoints"')[2].partition("</div>")[0]
    assert "<li>Sync, " in named
    assert "Fix the [secret]" in named
