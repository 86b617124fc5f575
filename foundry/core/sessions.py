"""Django's sessions in the database, with a mark that `cookies.py` goes by."""

from typing import Any

from django.contrib.sessions.backends import db

MARK = "needs_prefix"


# The class's name is part of each session's signature.
class SessionStore(db.SessionStore):
    def encode(self, session_dict: dict[str, Any]) -> str:
        """Every save adds the mark. Only a save prolongs a session, so unmarked ones run out."""
        return super().encode(session_dict | {MARK: True})


def predates_prefix(session_key: str) -> bool:
    """Whether the session exists, and was last saved before cookies had a prefix."""
    session = SessionStore(session_key)
    return MARK not in session and not session.is_empty()
