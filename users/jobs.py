from datetime import timedelta

from foundry.core.jobs import Run, job
from users.actions import inbox


@job("users.delete_old_notifications", every=timedelta(hours=6))
def delete_old_notifications(run: Run) -> int:
    return inbox.delete_old_notifications()
