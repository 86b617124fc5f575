"""Tests saved model keys. These wait for the provider, so call them outside a transaction."""

from django.core.exceptions import ValidationError

from auditlog.actions import append_audit_entry
from foundry.core.errors import Conflict
from foundry.core.pooling import return_connection
from foundry.core.text import one_line
from foundry.core.throttling import Throttle
from organizations.access import require_manager
from organizations.key_trials.report import Report
from organizations.model_key_kinds import require_api_key
from organizations.models import Organization, Provider
from organizations.selectors import ModelKey, model_keys
from users.actions.accounts import record_account_change
from users.models import User

TRIALS_PER_MINUTE = 10
LONGEST_MODEL = 200

trials = Throttle("for testing model keys")


def try_model_key(
    organization: Organization, provider: str, *, model: str = "", by: User
) -> Report:
    """Test the organization's own key, or else the server's if the organization uses that."""
    require_manager(by, organization, "test its model keys")
    label = Provider(provider).label
    key = next((each for each in model_keys(organization) if each.provider == provider), None)
    if key is None:
        raise Conflict(f"{organization.name} has no {label} key to test.")
    report = _try(key, model, by)
    details = {"provider": label, "key": key.source, **_outcome(report)}
    append_audit_entry(organization.pk, "model_key.tested", organization, by=by, **details)
    return report


def try_personal_key(provider: str, *, model: str = "", by: User) -> Report:
    label = Provider(provider).label
    if not (saved := by.model_keys.filter(provider=provider).first()):
        raise Conflict(f"You have no {label} key to test.")
    report = _try(ModelKey.of(saved, "personal"), model, by)
    record_account_change(by, "account.model_key_tested", by=by, provider=label, **_outcome(report))
    return report


def _try(key: ModelKey, model: str, by: User) -> Report:
    # Imported here, so that no process loads aiohttp before it needs it.
    from organizations.key_trials.trial import run_trial

    if len(model := one_line(model).strip("\"'`")) > LONGEST_MODEL:
        raise ValidationError(f"A model’s name has at most {LONGEST_MODEL} characters.")
    if not key.base_url:
        require_api_key(key.provider, key.key)  # No form has checked the server's key.
    trials.count(by.pk, limit=TRIALS_PER_MINUTE)
    return_connection()
    return run_trial(key, model)


def _outcome(report: Report) -> dict[str, str]:
    failure = f"status {report.status}" if report.status else "no answer"
    return {"outcome": "works" if report.ok else failure}
