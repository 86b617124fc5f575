"""Changes to a repository's commit rules."""

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import TextChoices

from auditlog.actions import append_audit_entry
from organizations.access import require_manager
from organizations.models import Repository
from tasks.core.access import require_execution
from tasks.core.selectors import rules_of
from tasks.creation.branches import usable_pattern
from tasks.models import CommitRules
from users.models import User


@transaction.atomic
def configure_commit_rules(
    repository: Repository,
    *,
    hooks: bool | None = None,
    sign_off: bool | None = None,
    sign: bool | None = None,
    co_author: str | None = None,
    branch_pattern: str | None = None,
    sync_method: str | None = None,
    by: User,
) -> CommitRules:
    """What is left out stays as it is. Hooks run code, so it takes what the environment takes."""
    require_manager(by, repository.organization, "change a repository’s commit rules")
    require_execution(by)
    repository.refresh_from_db(from_queryset=Repository.objects.select_for_update(no_key=True))
    rules = rules_of(repository)
    wanted: dict[str, object] = {"hooks": hooks, "sign_off": sign_off, "sign": sign}
    if co_author is not None:
        wanted["co_author"] = _one_of(CommitRules.CoAuthor, co_author, "The co-author line")
    if branch_pattern not in (None, rules.branch_pattern):
        wanted["branch_pattern"] = usable_pattern(repository, branch_pattern or "")
    if sync_method is not None:
        wanted["sync_method"] = _one_of(CommitRules.SyncMethod, sync_method, "The sync method")
    changed = {
        name: value for name, value in wanted.items() if value not in (None, getattr(rules, name))
    }
    if changed:
        vars(rules).update(changed)
        rules.save()
        if changed.get("branch_pattern") == "":
            changed["branch_pattern"] = "the default"
        organization_id = repository.organization_id
        append_audit_entry(organization_id, "commit_rules.changed", repository, by=by, **changed)
    return rules


def _one_of(choices: type[TextChoices], typed: str, subject: str) -> str:
    if (value := typed.strip().lower()) not in choices.values:
        raise ValidationError(f"{subject} must be one of {', '.join(choices.values)}.")
    return value
