from users.models.identity import User
from users.models.inbox import FeedItem, Notification
from users.models.workspace import Draft, DraftAttachment, SessionState

__all__ = ["Draft", "DraftAttachment", "FeedItem", "Notification", "SessionState", "User"]
