from ninja import Router

from foundry.core.api import Listing
from foundry.core.paging import Page, paginate
from tasks.api.schemas import NotificationOut
from tasks.selectors import notifications_of
from users.http import AuthenticatedRequest
from users.models import Notification

router = Router(tags=["inbox"])


@router.get("/notifications", response=Listing[NotificationOut])
def list_notifications(
    request: AuthenticatedRequest, after: str | None = None
) -> Page[Notification]:
    """Newest first, from all of the person's organizations."""
    return paginate(notifications_of(request.user), "-id", after=after)
