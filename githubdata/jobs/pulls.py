from contextlib import suppress

from foundry.core.jobs import Run, job
from githubdata import pulls
from githubdata.client import Unavailable
from githubdata.models import PullRequest
from githubdata.queueing import as_job_errors


@job("github.refresh_pull", slow=True, attempts=3)
def refresh_pull(run: Run, *, pull_id: int) -> None:
    if pull := PullRequest.objects.filter(pk=pull_id).first():
        # After an outage, the next poll catches up.
        with as_job_errors(), suppress(Unavailable):
            pulls.refresh_pull(pull)
