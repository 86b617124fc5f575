from users.models.credentials import ApiToken, LoginLink, PasswordAttempt
from users.models.identity import User
from users.models.inbox import FeedItem, Notification
from users.models.workspace import Draft, DraftAttachment, OpenShell, SessionState

__all__ = [
    "ApiToken",
    "Draft",
    "DraftAttachment",
    "FeedItem",
    "LoginLink",
    "Notification",
    "OpenShell",
    "PasswordAttempt",
    "SessionState",
    "User",
]
