"""Tells gateways what each sandbox may do: which keys serve it, and which hosts it may reach.

A gateway keeps nothing over a restart. So a grant is always worked out whole from the database, and
sending one again does no harm.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from functools import partial

from django.conf import settings
from django.db import transaction
from django.db.models import Q, QuerySet

from foundry.core.errors import USER_ERRORS
from foundry.core.jobs import Run, enqueue, job
from foundry.core.secrets import unseal
from organizations.models import Network, PersonalKey, Repository
from organizations.selectors import ModelKey
from sandboxes.actions import move_gateway_port
from sandboxes.agents import ModelAccess
from sandboxes.gateway.grants import Grant, Json, Route
from sandboxes.gateway_client import (
    ATTEMPTS,
    Gateway,
    GatewayDown,
    by_gateway,
    gateway_of,
    gateway_settings,
    served_sandboxes,
)
from sandboxes.masking import SHORTEST_SECRET
from sandboxes.models import Sandbox
from sandboxes.providers.gateways import FORWARDER_PORT
from sandboxes.shell import SandboxError
from tasks.core.ledger.budgets import budget_for_gateway, limits_of
from tasks.core.ledger.periods import Period
from tasks.core.model_keys import usable_keys
from tasks.models import PreparedSandbox, Session, TaskSandbox, Turn

AT_WORK = (Turn.Status.STARTING, Turn.Status.RUNNING)


def repository_of(sandbox: Sandbox) -> Repository | None:
    """The repository of the sandbox's task, or the one that it is being prewarmed for."""
    link = TaskSandbox.objects.filter(sandbox=sandbox).values("task__repository")
    prepared = PreparedSandbox.objects.filter(sandbox=sandbox).values("repository")
    # One query, because a task may be taking the prewarmed sandbox just now.
    found = Repository.objects.filter(pk__in=link) | Repository.objects.filter(pk__in=prepared)
    return found.select_related("organization").first()


def make_grant(
    sandbox: Sandbox, repository: Repository, keys: Iterable[ModelKey], turn: Turn | None
) -> Grant:
    network = repository.effective_network
    if not sandbox.own_network:
        network = Network.OPEN
    elif network == Network.OPEN:
        network = Network.PUBLIC  # It gets a route of its own at its next start.
    return Grant(
        token=unseal(sandbox.sealed_gateway_token),
        port=sandbox.gateway_port,
        is_forwarded=sandbox.gateway_port == FORWARDER_PORT,
        routes={key.provider: _route_of(key) for key in keys},
        turn=turn.pk.hex if turn else "",
        account=str(repository.organization_id),
        network=network.value,
        hosts=repository.allowed_hosts,
        private_hosts=[*repository.private_hosts, *settings.FOUNDRY_SANDBOX_HOSTS],
    )


def grant_of(sandbox: Sandbox) -> Grant | None:
    if (repository := repository_of(sandbox)) is None:
        return None
    turns = Turn.objects.filter(session__task__sandboxes__sandbox=sandbox)
    turns = turns.exclude(status=Turn.Status.ENDED, running_since=None).exclude(started_at=None)
    turn = turns.select_related("session", "author").order_by("started_at").last()
    keys: list[ModelKey] = []
    with suppress(*USER_ERRORS):
        keys = [] if repository.is_demo else _keys_for(sandbox, repository, turn)
    return make_grant(sandbox, repository, keys, turn if turn and _takes_calls(turn) else None)


def _takes_calls(turn: Turn) -> bool:
    """A call after a turn still counts for it, and so for the budget of the month of its end."""
    is_past = turn.ended_at is not None and turn.ended_at < Period.this_month().start
    return bool(turn.running_since) and not is_past


def _keys_for(sandbox: Sandbox, repository: Repository, turn: Turn | None) -> list[ModelKey]:
    if turn is None:
        prepared = PreparedSandbox.objects.filter(sandbox=sandbox).first()
        return (
            usable_keys(repository.organization, prepared.agent, prepared.user) if prepared else []
        )
    keys = usable_keys(repository.organization, turn.session.agent, turn.author)
    # After the turn, a teammate could read the token in the terminal and spend a personal key.
    return [key for key in keys if turn.status in AT_WORK or key.source != "personal"]


def _route_of(key: ModelKey) -> Route:
    # A header such as `Bearer …` may be quoted without its first word.
    secrets = [key.key, *(word for value in key.headers.values() for word in value.split()[-1:])]
    return Route(
        url=key.api_url,
        headers=key.request_headers,
        secrets=[each for each in dict.fromkeys(secrets) if len(each) >= SHORTEST_SECRET],
        may_be_private=key.may_be_private,
        has_list_prices=not ModelAccess(key.provider, key.key, key.base_url).is_third_party,
    )


def message_with(grants: dict[str, Grant | None]) -> Json:
    accounts = {grant.account for grant in grants.values() if grant}
    return {
        "grants": {name: grant and asdict(grant) for name, grant in grants.items()},
        "budgets": _budgets_of(accounts),
    }


def _budgets_of(accounts: Iterable[str]) -> Json:
    budgets = {account: budget_for_gateway(int(account)) for account in accounts}
    return {account: budget and asdict(budget) for account, budget in budgets.items()}


def _message_for(sandboxes: Iterable[Sandbox]) -> Json:
    """The rows are read again, as they may have changed since the caller found them."""
    grants: dict[str, Grant | None] = {}
    for sandbox in served_sandboxes().filter(pk__in=[each.pk for each in sandboxes]):
        # A token that was sealed under another secret key must not hold up the other grants.
        with suppress(*USER_ERRORS):
            grants[sandbox.provider_id] = grant_of(sandbox)
    return message_with(grants)


def send_grant(sandbox: Sandbox) -> None:
    """Make sure that the gateway runs and has the sandbox's grant. This may change its port."""
    gateway = gateway_of(sandbox)
    with suppress(GatewayDown):
        if not gateway.send_fresh(lambda: _message_for([sandbox]))["failures"]:
            return sandbox.refresh_from_db()
    for _ in range(ATTEMPTS):
        gateway.start()
        with suppress(GatewayDown):
            if failure := send_all_grants(gateway).get(sandbox.provider_id):
                raise SandboxError(f"The gateway cannot listen for the sandbox: {failure}.")
            return sandbox.refresh_from_db()
    raise SandboxError("The gateway ends as soon as it has started.")


def send_all_grants(gateway: Gateway) -> dict[str, str]:
    """Give a running gateway its settings and all its grants, and revoke any others.

    Return the error for each sandbox that it cannot listen for.
    """

    def everything() -> Json:
        served = by_gateway(served_sandboxes()).get(gateway, [])
        return _message_for(served) | {"settings": gateway_settings()}

    answer = gateway.send_fresh(everything)
    if answer["failures"]:
        for sandbox in served_sandboxes().filter(provider_id__in=answer["failures"]):
            move_gateway_port(sandbox)
        answer = gateway.send_fresh(everything)
    _remove_folders(gateway, answer["unused_folders"])
    return dict(answer["failures"])


def _remove_folders(gateway: Gateway, unused: list[str]) -> None:
    kept = Sandbox.objects.exclude(status=Sandbox.Status.DESTROYED)
    if unused and (destroyed := set(unused) - set(kept.values_list("provider_id", flat=True))):
        gateway.send({"as_of": 0, "destroyed": sorted(destroyed)})


def send_budgets(accounts: Iterable[str]) -> None:
    if limited := [each for each in accounts if limits_of(int(each)).budget is not None]:
        for gateway in by_gateway(served_sandboxes()):
            with suppress(GatewayDown):  # The next one is given everything.
                gateway.send_fresh(lambda: {"budgets": _budgets_of(limited)})


def withdraw_personal_keys(sandbox: Sandbox, session: Session) -> None:
    """Send the grant anew after a turn, if that may have had a key of its author's own."""
    if PersonalKey.objects.filter(user__in=session.turns.values("author")).exists():
        with suppress(SandboxError):
            _send_to_running(served_sandboxes().filter(pk=sandbox.pk))


def on_rules_changed(organization_id: int) -> None:
    """Tell the gateways of a changed key, network or budget, before the request is answered."""
    if _sandboxes_of(organization_id).exists():
        transaction.on_commit(lambda: _send_to_running(_sandboxes_of(organization_id)), robust=True)
        # This process may die first, or be on a machine that cannot reach a gateway.
        key = f"org:{organization_id}:grants"
        enqueue("tasks.send_grants", key, organization_id=organization_id)


@job("tasks.send_grants")
def send_grants(run: Run, *, organization_id: int) -> None:
    _send_to_running(_sandboxes_of(organization_id))


def _send_to_running(sandboxes: QuerySet[Sandbox]) -> None:
    """Start no gateway. The runner does that, and then sends every grant."""
    for gateway, served in by_gateway(sandboxes).items():
        with suppress(GatewayDown):
            gateway.send_fresh(partial(_message_for, served))


def _sandboxes_of(organization_id: int) -> QuerySet[Sandbox]:
    links = TaskSandbox.objects.filter(task__organization=organization_id, active=True)
    prepared = PreparedSandbox.objects.filter(repository__organization=organization_id)
    return served_sandboxes().filter(
        Q(pk__in=links.values("sandbox")) | Q(pk__in=prepared.values("sandbox"))
    )


def on_sandbox_starting(sandbox: Sandbox) -> None:
    if repository := repository_of(sandbox):
        sandbox.own_network = repository.effective_network != Network.OPEN


def on_sandbox_started(sandbox: Sandbox) -> None:
    # Any other needs the gateway only for a turn, and the runner starts that meanwhile.
    if sandbox.own_network and repository_of(sandbox):
        send_grant(sandbox)
