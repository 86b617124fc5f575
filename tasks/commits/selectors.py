from organizations.models import Repository
from tasks.models import CommitRules


def rules_of(repository: Repository) -> CommitRules:
    found = CommitRules.objects.filter(repository=repository).first()
    return found or CommitRules(repository=repository)
