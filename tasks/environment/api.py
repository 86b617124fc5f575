"""The API for a repository's environment, prewarming, and a task's setup."""

from datetime import datetime
from typing import Any, Literal
from uuid import UUID

from django.db import transaction
from ninja import Field, Router, Schema

from organizations.access import access_repository
from organizations.models import Network, Repository
from sandboxes.agents import AGENTS
from tasks.checks.actions import MOST_FIXES, configure_check
from tasks.core.access import access_task
from tasks.core.recipes import environment_of
from tasks.environment import actions, selectors
from tasks.environment.mending import Standing, go_on_without_setup
from tasks.environment.setup_api import ProposalOut, SuggestionOut, described_suggestion
from tasks.models import Setup
from tasks.network.actions import apply_change, check_change
from tasks.services.actions import configure_services
from tasks.services.api import ServiceSchema
from tasks.workspace.prewarm import request_prewarm
from users.http import AuthenticatedRequest

router = Router(tags=["environments"])

OF_ENVIRONMENT = ("setup_script", "instructions", "default_agent", "image", "keep_exports")
OF_CHECK = ("check_command", "check_after_turns", "check_fixes", "check_required")
OF_REPOSITORY = ("network", "effective_network", "allowed_hosts", "private_hosts")


class EnvironmentIn(Schema):
    setup_script: str | None = None
    keep_exports: bool | None = Field(
        None, description="Whether what the setup script exports or activates lasts."
    )
    instructions: str | None = None
    default_agent: str | None = Field(None, description=f"Empty, or one of {', '.join(AGENTS)}.")
    image: str | None = Field(None, description="Only a server administrator can change it.")
    check_command: str | None = Field(None, description="Empty for no check.")
    check_after_turns: bool | None = Field(None, description="After each that changed files.")
    check_fixes: int | None = Field(
        None, description=f"How many failures in a row go to the agent unasked: 0 to {MOST_FIXES}."
    )
    check_required: bool | None = Field(None, description="Whether Merge needs it to pass.")
    network: str | None = Field(None, description="open, public, listed or off.")
    allowed_hosts: list[str] | None = Field(
        None,
        description="Replaces the list. Each is a name, `*.name` or an address, with an optional "
        "`:port`. Only a server administrator can add one that has a private address.",
    )
    services: list[ServiceSchema] | None = Field(
        None, description="Replaces the list. They start in this order."
    )


class VariablesIn(Schema):
    variables: dict[str, str] = {}
    dotenv: str = Field("", description="The text of a .env file.")
    secret: bool | Literal["guess"] | None = Field(
        None,
        description="With `guess`, those that look like secrets are. Left out, all are but the "
        "everyday words of `dotenv`, such as `development` or `true`.",
    )


class VariableIn(Schema):
    secret: bool = Field(description="False shows the value to all who can read the repository.")


class PreparationIn(Schema):
    agent: str = ""
    model: str = ""
    typing: bool = Field(
        default=False,
        description="Also ask the remote about the base. A task that you start within 10 seconds "
        "of that question relies on the answer, and starts sooner.",
    )


class TrustIn(Schema):
    commit: str = Field("", description="The fork's head as you saw it. A newer one is refused.")


class VariableOut(Schema):
    name: str
    secret: bool
    value: str | None = Field(description="Null for a secret.")
    warning: str


class CacheOut(Schema):
    created_at: datetime
    obstacle: str = Field(description="Why nothing was kept, if it was not.")


class EnvironmentOut(Schema):
    setup_script: str
    keep_exports: bool = False
    instructions: str
    default_agent: str
    image: str
    check_command: str = ""
    check_after_turns: bool = False
    check_fixes: int = 0
    check_required: bool = False
    network: Network = Network.OPEN
    effective_network: Network = Field(
        default=Network.OPEN, description="Its network within the organization's ceiling."
    )
    allowed_hosts: list[str] = []
    private_hosts: list[str] = Field(
        default=[], description="Those that may have a private address."
    )
    services: list[ServiceSchema] = []
    variables: list[VariableOut]
    cache: CacheOut | None
    suggested_setup_script: str | None = Field(
        None, description="Null until a task has cloned the default branch. It never runs unasked."
    )
    suggestion: SuggestionOut | None = None


class VariablesOut(EnvironmentOut):
    notes: list[str] = Field([], description="Where loaders would read the file differently.")


class PreparationOut(Schema):
    status: Literal["preparing", "ready", "no_room"]


class SetupOut(Schema):
    status: Setup.Status
    log: str
    proposal: ProposalOut | None = Field(
        None, description="Only once an agent that was asked to mend it has proposed a script."
    )


def _described(repository: Repository) -> dict[str, Any]:
    environment = environment_of(repository)
    return {
        **{name: getattr(environment, name) for name in OF_ENVIRONMENT},
        **{name: getattr(environment, name) for name in OF_CHECK},
        **{name: getattr(repository, name) for name in OF_REPOSITORY},
        "services": environment.services,
        "variables": selectors.variables_of(repository),
        "cache": selectors.cache_of(repository),
        **described_suggestion(repository),
    }


@router.get("/repos/{repository_id}/environment", response=EnvironmentOut)
def get_environment(request: AuthenticatedRequest, repository_id: UUID) -> dict[str, Any]:
    return _described(access_repository(request.user, repository_id))


@router.patch("/repos/{repository_id}/environment", response=EnvironmentOut)
def configure_environment(
    request: AuthenticatedRequest, repository_id: UUID, body: EnvironmentIn
) -> dict[str, Any]:
    """What is left out stays as it is."""
    user = request.user
    repository = access_repository(user, repository_id)
    change = check_change(
        repository, network=body.network, allowed_hosts=body.allowed_hosts, by=user
    )
    with transaction.atomic():
        apply_change(repository, change, by=user)
        chosen = body.model_dump(include=set(OF_ENVIRONMENT))
        actions.configure_environment(repository, **chosen, by=user)
        check = {name.removeprefix("check_"): getattr(body, name) for name in OF_CHECK}
        configure_check(repository, **check, by=user)
        if body.services is not None:
            configure_services(repository, [each.model_dump() for each in body.services], by=user)
    return _described(repository)


@router.post("/repos/{repository_id}/variables", response=VariablesOut)
def set_variables(
    request: AuthenticatedRequest, repository_id: UUID, body: VariablesIn
) -> dict[str, Any]:
    """Add variables, or replace those of the same names."""
    repository = access_repository(request.user, repository_id)
    notes = actions.set_variables(
        repository, body.variables, dotenv=body.dotenv, secret=body.secret, by=request.user
    )
    return _described(repository) | {"notes": notes}


@router.patch("/repos/{repository_id}/variables/{variable_name}", response=EnvironmentOut)
def mark_variable(
    request: AuthenticatedRequest, repository_id: UUID, variable_name: str, body: VariableIn
) -> dict[str, Any]:
    """Make a variable a secret, or a plain value."""
    repository = access_repository(request.user, repository_id)
    variable = selectors.access_variable(repository, variable_name)
    actions.mark_variable(variable, secret=body.secret, by=request.user)
    return _described(repository)


@router.delete("/repos/{repository_id}/variables/{variable_name}", response={204: None})
def remove_variable(request: AuthenticatedRequest, repository_id: UUID, variable_name: str) -> None:
    repository = access_repository(request.user, repository_id)
    actions.remove_variable(selectors.access_variable(repository, variable_name), by=request.user)


@router.delete("/repos/{repository_id}/cache", response={204: None})
def clear_cache(request: AuthenticatedRequest, repository_id: UUID) -> None:
    actions.clear_cache(access_repository(request.user, repository_id), by=request.user)


@router.post("/repos/{repository_id}/prepare", response={202: PreparationOut})
def prepare(
    request: AuthenticatedRequest, repository_id: UUID, body: PreparationIn | None = None
) -> dict[str, str]:
    """Have a sandbox and an agent made ready for your next task. Repeating it keeps them longer."""
    repository, chosen = access_repository(request.user, repository_id), body or PreparationIn()
    prepared = request_prewarm(
        repository, agent=chosen.agent, model=chosen.model, typing=chosen.typing, by=request.user
    )
    if prepared is None:
        return {"status": "no_room"}
    return {"status": "ready" if prepared.fingerprint else "preparing"}


@router.get("/tasks/{task_id}/setup", response=SetupOut, exclude_none=True)
def get_setup(request: AuthenticatedRequest, task_id: UUID) -> dict[str, Any]:
    """How the setup script fared in the task's sandbox. While it runs, see the `step` events."""
    setup = selectors.access_setup(task := access_task(request.user, task_id))
    return {"status": setup.status, "log": setup.log, "proposal": Standing.of(task).proposal}


@router.post("/tasks/{task_id}/setup/skip", response={204: None})
def skip_setup(request: AuthenticatedRequest, task_id: UUID) -> None:
    """Let the next message, or a retry, go on without it.

    If an agent was mending the script, the message that the failed setup kept back is sent again.
    """
    go_on_without_setup(access_task(request.user, task_id), by=request.user)


@router.post("/tasks/{task_id}/trust", response={204: None})
def trust_fork(request: AuthenticatedRequest, task_id: UUID, body: TrustIn | None = None) -> None:
    """Give a fork's present files the setup script and the secrets, from the next message on."""
    commit = body.commit if body else ""
    actions.trust_fork(access_task(request.user, task_id), commit=commit, by=request.user)
