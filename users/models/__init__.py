from users.models.credentials import ApiToken, LoginLink, PasswordAttempt, SigningKey
from users.models.identity import User
from users.models.inbox import FeedItem, Notification
from users.models.workspace import Draft, DraftAttachment, OpenShell, SessionState, ViewedFile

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
    "SigningKey",
    "User",
    "ViewedFile",
]
