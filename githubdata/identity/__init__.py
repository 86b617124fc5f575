"""Who a person is on GitHub, and what GitHub lets them do. See docs/teams.md."""

from githubdata.identity.access import refresh_access, require_write
from githubdata.identity.tokens import NotConnected, has_identity, login_of, user_client

__all__ = [
    "NotConnected",
    "has_identity",
    "login_of",
    "refresh_access",
    "require_write",
    "user_client",
]
