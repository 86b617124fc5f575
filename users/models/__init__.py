from users.models.identity import User
from users.models.inbox import FeedItem, Notification
from users.models.workspace import DraftAttachment, SessionState

__all__ = ["DraftAttachment", "FeedItem", "Notification", "SessionState", "User"]
