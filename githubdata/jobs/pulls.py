from foundry.core.jobs import Run, job
from githubdata import pulls
from githubdata.models import PullRequest
from githubdata.queueing import patiently


@job("github.refresh_pull", slow=True, attempts=3)
def refresh_pull(run: Run, *, pull_id: int) -> None:
    if pull := PullRequest.objects.filter(pk=pull_id).first():
        with patiently():
            pulls.refresh_pull(pull)
