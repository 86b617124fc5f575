from datetime import timedelta

from django.conf import settings

from foundry.core.jobs import Run, job
from githubdata import config
from githubdata.models import Installation
from githubdata.queueing import as_job_errors
from githubdata.sync.running import sync_installation
from githubdata.sync.state import queue_sync, update_installation


@job("github.poll", every=timedelta(seconds=settings.FOUNDRY_GITHUB_POLL_SECONDS))
def poll(run: Run) -> None:
    """Sync every installation. This runs even with webhooks, as GitHub never retries a delivery."""
    if config.app():
        for installation in Installation.objects.all():
            queue_sync(installation)


def gave_up(error: str, *, installation_id: int) -> None:
    if installation := Installation.objects.filter(pk=installation_id).first():
        update_installation(installation, sync_state=Installation.Sync.FAILED, sync_error=error)


@job("github.sync", slow=True, attempts=3, on_give_up=gave_up)
def sync(run: Run, *, installation_id: int) -> None:
    if installation := Installation.objects.filter(pk=installation_id).first():
        with as_job_errors():
            for _ in sync_installation(installation):
                pass
