from django.db import transaction

from foundry.core.text import shorten
from githubdata.identity import login_of
from organizations.access import can_read
from tasks.core.selectors import active_session
from tasks.models import Task
from users.actions.inbox import notify
from users.models import Notification


@transaction.atomic
def notify_of_pull(task: Task, kind: Notification.Kind, text: str, *, doer: str = "") -> None:
    """Unless `doer`, a login on GitHub, is the owner: nobody needs news of their own deeds."""
    owner = task.owner
    own = doer and doer.lower() == (login_of(owner) or "").lower()
    if not own and can_read(owner, task.repository_id):
        session = active_session(owner, task)
        notify(owner.pk, task.organization_id, task.pk, session.pk, kind, shorten(text, 1_000))
