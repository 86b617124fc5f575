"""Saves the pull requests of real tasks while their repository is unlinked, and restores them.

An archived task's checks and comments are never read from GitHub again, and a task remembers by id
which it has sent to the agent. So the rows are restored with the same ids.
"""

from django.core import serializers

from githubdata.models import GithubRepository, KeptRepository, PullRequest


def save_pulls(github: GithubRepository) -> None:
    tasks = github.repository.task_summaries.filter(virtual=False)
    if not tasks.exists():
        return
    kept, _ = KeptRepository.objects.update_or_create(
        repository=github.repository, defaults={"github_id": github.pk}
    )
    pulls = github.pulls.filter(task_id__in=tasks.values("pk"))
    for pull in pulls.prefetch_related("checks", "comments").iterator(100):
        pull.etags = {}
        rows = serializers.serialize("json", [pull, *pull.checks.all(), *pull.comments.all()])
        kept.pulls.create(rows=rows)


def restore_pulls(github: GithubRepository) -> None:
    """Restore the saved pull requests, unless another repository has taken over the name."""
    if not (kept := KeptRepository.objects.filter(repository=github.repository).first()):
        return
    if kept.github_id == github.pk:
        for each in kept.pulls.iterator(100):
            rows = list(serializers.deserialize("json", each.rows, ignorenonexistent=True))
            if not PullRequest.objects.filter(pk=rows[0].object.pk).exists():
                for row in rows:
                    row.save()
    kept.delete()
