"""The allow-list of what the inspector may show. Any other field is not even read."""

import re
from functools import cache
from typing import Any

from django.conf import settings
from django.db import models

from foundry.core.text import DEEPEST, shorten

HIDDEN = "(hidden)"
LONGEST_TEXT = 4_000
MOST_ITEMS = 200

# Fields of these types cannot hold a secret.
PLAIN_TYPES = (
    models.BooleanField,
    models.DateField,
    models.DecimalField,
    models.DurationField,
    models.FloatField,
    models.IntegerField,
    models.UUIDField,
)

# Text and JSON are shown only under one of these names, or as `app.model.field`. What people and
# agents write (messages, drafts, transcripts, scripts, logs) is left out: it can hold anything.
SHOWN = set(
    """
    account_login action actor address agent author_login base base_ref base_url branch
    default_agent default_branch default_models delivery email error event failed_sha fork_ref
    full_name head_ref head_repository head_sha image kind known_commits login media_type
    merge_methods mergeable_state model name node_id note offered_models owner_name path
    pending_comments permissions place provider provider_id pushed_tree reason rescued_work
    reviewers sent_checks sent_comments sent_commits slug subject subject_id subject_type
    sync_error template terminal_id title tree_after tree_before trouble url usage

    auditlog.auditentry.details
    core.tally.outcome
    core.job.cancellation core.job.key core.job.payload core.job.result core.job.steps
    core.job.worker
    githubdata.githubrepository.cursor
    organizations.customer.id organizations.invoice.id organizations.invoice.currency
    organizations.invoice.number organizations.invoice.status
    organizations.subscription.id organizations.subscription.status
    organizations.repository.host_keys organizations.repository.public_key
    tasks.changeset.commit_range tasks.changeset.conflicts tasks.changeset.left_out
    tasks.changeset.unfinished tasks.commitrules.branch_pattern tasks.task.base_commit
    tasks.task.base_tip tasks.lastmerge.commit tasks.lastmerge.files tasks.lastmerge.new
    tasks.lastmerge.old tasks.lastmerge.covers
    users.signingkey.public_key users.user.commit_email
    tasks.changeset.files tasks.changeset.new tasks.changeset.old
    tasks.preparedsandbox.commit tasks.setup.trusted_commit tasks.setupcache.obstacle
    tasks.task.hold tasks.tasksandbox.save_error tasks.turn.stop_reason
    tasks.task.hold tasks.turn.stop_reason
    tasks.operation.arguments tasks.operation.result
    """.split()  # noqa: SIM905
)

SECRET_NAME = re.compile(
    r"sealed|secret|passw|credential|authorization|digest|hash|(token|(api|private)_?key)$", re.I
)
SECRET_SETTING = re.compile(r"_(KEY|SECRET|TOKEN|PASSWORD)$")
SECRET_SHAPE = re.compile(
    r"(?<=://)[^/\s:@]*:[^/\s@]*(?=@)"
    r"|\bghs_[\w.-]{36,}"
    r"|\b(gAAAAA|foundry_|sk-|[sr]k_(live|test)_|whsec_|gh[pousr]_|github_pat_|glpat-)[\w=-]{20,}"
    r"|(?<=\bBearer )[\w.=/+-]{16,}"
    r"|-----BEGIN [A-Z ]*PRIVATE KEY-----[^-]*"
)


def is_listed(model: type[models.Model]) -> bool:
    """Whether the inspector lists a model. Libraries' tables hold sessions and tokens, so no."""
    ours = settings.INSTALLED_APPS[: settings.INSTALLED_APPS.index("foundry.core") + 1]
    return model._meta.app_config.name in ours and is_shown(model._meta.pk)


def is_shown(field: "models.Field[Any, Any]") -> bool:
    if isinstance(field, models.ForeignKey):
        return is_shown(field.target_field)
    if isinstance(field, PLAIN_TYPES):
        return True
    named = {field.name, f"{field.model._meta.label_lower}.{field.name}"} & SHOWN
    return bool(named or field.choices) and not SECRET_NAME.search(field.name)


def scrubbed(value: Any, depth: int = 0) -> Any:
    """Shorten a value, and mask any secret that has ended up in an error or a job."""
    if isinstance(value, str):
        for name in _secret_settings():
            if isinstance(secret := getattr(settings, name), str) and len(secret) >= 8:
                value = value.replace(secret, HIDDEN)
        return shorten(SECRET_SHAPE.sub(HIDDEN, value), LONGEST_TEXT)
    if isinstance(value, dict | list) and depth >= DEEPEST:
        return "…"
    if isinstance(value, dict):
        return {
            scrubbed(name): HIDDEN if SECRET_NAME.search(name) else scrubbed(item, depth + 1)
            for name, item in value.items()
        }
    if isinstance(value, list):
        rest = [f"… and {len(value) - MOST_ITEMS:,} more"] if len(value) > MOST_ITEMS else []
        return [scrubbed(item, depth + 1) for item in value[:MOST_ITEMS]] + rest
    return value


@cache
def _secret_settings() -> list[str]:
    return [name for name in dir(settings) if SECRET_SETTING.search(name)]
