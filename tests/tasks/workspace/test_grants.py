"""Foundry's side of a real gateway: what it grants, and what it does when the gateway changes."""

import socket
import time
from datetime import timedelta

import psutil
import pytest

from organizations.actions.keys import save_model_key
from sandboxes.actions import start_sandbox, stop_sandbox
from sandboxes.gateway_client import gateway_of
from sandboxes.providers import provider_named
from sandboxes.providers.local import bubblewrap, processes
from sandboxes.providers.local.gateway import LocalGateway
from sandboxes.shell import SandboxError
from tasks.core.grants import grant_of, send_all_grants, send_grant
from tasks.core.ledger.periods import Period
from tasks.core.model_keys import access_in, usable_keys
from tasks.turns.runner.gateways import Keeper
from tests.support.waiting import until


@pytest.fixture
def work(start):
    return start(prestart=False)


@pytest.fixture
def confined(organization):
    if not (found := bubblewrap.network_isolation()).isolated:
        pytest.skip(found.reason)
    organization.network_ceiling = "off"
    organization.save()


def running_gateway():
    return next(iter(processes.marked(LocalGateway.of_this_home().mark)), None)


def kill_gateway():
    processes.end_marked(LocalGateway.of_this_home().mark)


def is_listening(port):
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))


def test_a_sandbox_is_granted_only_the_keys_of_its_turns_agent(work, organization, owner):
    save_model_key(organization, "openai", key="for-another-agent", by=owner)
    grant = grant_of(work.sandbox)
    assert (grant.turn, list(grant.routes)) == (work.turn.pk.hex, ["anthropic"])
    assert grant.routes["anthropic"].url == "https://api.anthropic.com/v1"
    assert grant.routes["anthropic"].has_list_prices
    assert "never-used" not in repr(grant)


def test_starting_a_running_sandbox_keeps_its_token(work):
    token = grant_of(work.sandbox).token
    start_sandbox(work.sandbox)
    assert grant_of(work.sandbox).token == token


def test_a_sandbox_that_has_lost_its_token_is_not_given_the_key_instead(work, organization):
    stop_sandbox(sandbox := work.sandbox)
    (access,) = access_in(sandbox, usable_keys(organization, "claude"))
    assert access.key == ""


def test_a_port_that_was_taken_meanwhile_is_replaced_with_its_token(work):
    before = grant_of(sandbox := work.sandbox)
    kill_gateway()

    with socket.create_server(("127.0.0.1", before.port)):
        send_grant(sandbox)

    after = grant_of(sandbox)
    assert (after.port != before.port, after.token != before.token) == (True, True)
    assert is_listening(after.port)


def test_a_sender_whose_clock_is_ahead_does_not_shut_out_later_grants(work):
    send_grant(sandbox := work.sandbox)
    ahead = time.time_ns() + 5 * 10**9
    gateway_of(sandbox).send({"as_of": ahead, "grants": {sandbox.provider_id: None}})
    assert not is_listening(sandbox.gateway_port)

    send_grant(sandbox)

    assert is_listening(sandbox.gateway_port)


def test_a_sandbox_that_cannot_be_listened_for_holds_up_no_other(start, confined):
    broken, healthy = (start(prestart=False).sandbox for _ in range(2))
    kill_gateway()
    path = LocalGateway.of_this_home().folder_of(broken.provider_id) / "gateway.sock"
    path.unlink()
    path.mkdir()

    send_grant(healthy)

    assert Keeper(gateway_of(healthy)).step()
    with pytest.raises(SandboxError, match="cannot listen for the sandbox: Is a directory"):
        send_grant(broken)


def test_last_months_turn_takes_no_more_calls(work):
    work.finish()
    assert grant_of(work.sandbox).turn == work.turn.pk.hex
    work.session.turns.update(ended_at=Period.this_month().start - timedelta(seconds=1))
    assert grant_of(work.sandbox).turn == ""


def test_a_gateway_of_another_version_is_replaced_once_it_is_quiet(work, monkeypatch):
    kill_gateway()
    with monkeypatch.context() as patch:
        patch.setattr("sandboxes.providers.local.gateway.gateway_version", lambda: "earlier")
        send_grant(sandbox := work.sandbox)
    earlier, keeper = running_gateway(), Keeper(gateway_of(sandbox))
    monkeypatch.setattr("tasks.turns.runner.gateways.WAIT_SECONDS", 0)

    with socket.create_connection(("127.0.0.1", sandbox.gateway_port)):
        keeper.step()
        keeper.step()
        assert running_gateway() == earlier

    until(lambda: keeper.step() and running_gateway() not in (earlier, None))
    keeper.step()
    assert "earlier" not in running_gateway().cmdline()
    assert is_listening(sandbox.gateway_port)


def test_a_frozen_gateway_is_replaced(work, monkeypatch):
    send_grant(sandbox := work.sandbox)
    (frozen := running_gateway()).suspend()
    until(lambda: frozen.status() == psutil.STATUS_STOPPED)
    with monkeypatch.context() as patch:
        patch.setattr("sandboxes.endpoint.RESPONSE_TIMEOUT_SECONDS", 1)
        gateway_of(sandbox).start()
    assert not processes.is_live(frozen)


def test_a_destroyed_sandbox_leaves_no_folder(start, confined):
    sandbox = (work := start(prestart=False)).sandbox
    folder = LocalGateway.of_this_home().folder / "sockets" / sandbox.provider_id
    work.finish()
    work.fall_asleep()
    send_all_grants(gateway_of(sandbox))
    assert folder.exists()

    provider_named("local").destroy(sandbox.provider_id)
    work.task.sandboxes.all().delete()
    sandbox.delete()
    send_all_grants(gateway_of(sandbox))

    assert not folder.exists()


def test_without_isolation_a_restricted_sandbox_does_not_start(start, organization, settings):
    organization.network_ceiling = "listed"
    organization.save()
    settings.FOUNDRY_BUBBLEWRAP = "off"
    work = start(prestart=False)
    assert "cannot be given a network of its own" in work.turn.error
    assert not work.has_processes()
