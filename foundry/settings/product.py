"""Foundry's own settings."""

import platformdirs

from foundry.settings import environment as env

FOUNDRY_HOME = env.HOME
FOUNDRY_TOOLS = env.folder("FOUNDRY_TOOLS", platformdirs.user_cache_path("foundry"))

# The class of each sandbox provider. The first is the default.
SANDBOX_PROVIDERS = {
    "local": "sandboxes.providers.local.provider.LocalProvider",
    "docker": "sandboxes.providers.docker.provider.DockerProvider",
    "swarm": "sandboxes.providers.swarm.SwarmProvider",
}
FOUNDRY_SANDBOX_PROVIDER = env.choice("FOUNDRY_SANDBOX_PROVIDER", *SANDBOX_PROVIDERS)
FOUNDRY_BUBBLEWRAP = env.choice("FOUNDRY_BUBBLEWRAP", "auto", "off")

FOUNDRY_ANTHROPIC_API_KEY = env.text("FOUNDRY_ANTHROPIC_API_KEY")
FOUNDRY_ANTHROPIC_BASE_URL = env.text("FOUNDRY_ANTHROPIC_BASE_URL")
FOUNDRY_OPENAI_API_KEY = env.text("FOUNDRY_OPENAI_API_KEY")
FOUNDRY_OPENAI_BASE_URL = env.text("FOUNDRY_OPENAI_BASE_URL")

# Names, addresses and networks that anyone may enter, although they are not public.
FOUNDRY_ALLOWED_PRIVATE_HOSTS = (
    env.text("FOUNDRY_ALLOWED_PRIVATE_HOSTS").lower().replace(",", " ").split()
)

# How many slow jobs of one pool may wait without a slot. Each is a process and a connection.
FOUNDRY_WAITING_JOBS = env.number("FOUNDRY_WAITING_JOBS", 32)

FOUNDRY_NOTIFICATION_DAYS = env.number("FOUNDRY_NOTIFICATION_DAYS", 30)

# The handlers of each named event. Events are the only way to start work in a higher app.
FOUNDRY_EVENT_HANDLERS: dict[str, list[str]] = {
    "user.created": ["organizations.actions.organizations.create_personal_organization"],
    "user.promoted": [
        "organizations.actions.organizations.grant_server_keys_to_administrator",
        "organizations.actions.admission.review_admission",
    ],
    "user.closed": ["organizations.actions.keys.remove_keys_of_closed_account"],
    "user.audited": ["organizations.actions.organizations.audit_account_change"],
    "member.removed": ["tasks.scheduling.withdrawal.request_withdrawal"],
    "task.changing": ["tasks.core.state.lock_task"],
    "model_keys.changed": ["tasks.core.grants.on_rules_changed"],
    "network.changed": ["tasks.core.grants.on_rules_changed"],
    "sandbox.starting": ["tasks.core.grants.on_sandbox_starting"],
    "sandbox.started": [
        "tasks.core.grants.on_sandbox_started",
        "tasks.workspace.services.on_sandbox_started",
    ],
    "network.restricting": ["tasks.network.actions.require_network_isolation"],
    "sandbox.stopped": ["tasks.workspace.capacity.sandbox_stopped"],
    "turn.changes_read": ["tasks.checks.runs.on_turn_ended"],
    "plan.changed": ["tasks.usage.actions.request_hold_recheck"],
    "pull_request.changed": ["tasks.pulls.handlers.on_pull_changed"],
    "github.access_changed": ["githubdata.jobs.identity.follow_access_change"],
    "repository.changed": [
        "githubdata.sync.repositories.release_repository",
        "tasks.workspace.repository_check.request_check",
    ],
    "repository.moved": ["tasks.workspace.prewarm.discard_prewarmed"],
    "repository.retired": ["tasks.workspace.prewarm.discard_prewarmed"],
    "organization.locking": ["tasks.lifecycle.deleting.lock_tasks"],
    "organization.deleting": ["tasks.lifecycle.deleting.delete_work"],
}
