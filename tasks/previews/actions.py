"""Signs a browser in to one preview.

Foundry's own pages hand out a link with a key. The preview's origin takes the key once, and gives
the browser a cookie for that origin alone.
"""

import hashlib
import secrets
from datetime import timedelta
from importlib import import_module
from urllib.parse import urlencode

from django.conf import settings
from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.db.models import QuerySet
from django.http import Http404
from django.utils import timezone

from foundry.core.secrets import seal, unseal
from foundry.core.throttling import Throttle
from sandboxes.actions import is_alive
from tasks.core.access import access_task, require_execution
from tasks.core.state import audit, require_open
from tasks.models import PreviewSignIn, Task
from tasks.previews.addresses import OWN_PATHS, Preview, clean_path
from tasks.services.running import awake_sandbox
from tasks.workspace.sleep import keep_awake
from tasks.workspace.wake import can_be_woken, request_wake
from users.models import User

KEY_LIFETIME = timedelta(minutes=1)
COOKIE_LIFETIME = timedelta(hours=12)
MOST_LINKS_A_MINUTE = 300

_links = Throttle("for links to previews")


def open_preview(
    task: Task, preview: Preview, *, path: str = "/", session_key: str = "", by: User
) -> str:
    """Return the link, and wake the task. With `session_key`, signing out of Foundry ends it."""
    require_execution(by)
    if not 1 <= preview.port <= 65535:
        raise ValidationError("A port is a number from 1 to 65535.")
    require_open(task)
    _links.count(by.pk, limit=MOST_LINKS_A_MINUTE)
    key, now = secrets.token_urlsafe(32), timezone.now()
    with transaction.atomic():
        PreviewSignIn.objects.filter(expires_at__lte=now).delete()
        theirs = PreviewSignIn.objects.filter(user=by, task=task, port=preview.port)
        if not theirs.exists():
            audit(task, "preview.opened", by=by, port=preview.port)
        theirs.create(
            user=by,
            task=task,
            port=preview.port,
            digest=_digest(key),
            sealed_session_key=seal(session_key),
            password_digest=_digest(by.get_session_auth_hash()),
            expires_at=now + KEY_LIFETIME,
        )
    wake(task)
    return f"{preview.origin}{OWN_PATHS}enter?{urlencode({'key': key, 'next': clean_path(path)})}"


def wake(task: Task) -> None:
    if (sandbox := awake_sandbox(task)) and is_alive(sandbox):
        keep_awake(task)
    elif can_be_woken(task):
        request_wake(task)


def redeem(preview: Preview, key: str) -> str:
    """Return the cookie's value, or "" if the key is spent, too old or for another preview."""
    cookie, expires_at = secrets.token_urlsafe(32), timezone.now() + COOKIE_LIFETIME
    unused = _sign_ins(preview, key).filter(used=False)
    return cookie if unused.update(used=True, digest=_digest(cookie), expires_at=expires_at) else ""


def access_preview(preview: Preview, cookie: str) -> tuple[User, Task] | None:
    """Whose cookie it is and its task, if they may still see the preview."""
    sign_in = _sign_ins(preview, cookie).filter(used=True).select_related("user").first()
    if sign_in is None or not (user := sign_in.user).is_active:
        return None
    if sign_in.password_digest != _digest(user.get_session_auth_hash()):
        return None
    try:
        if session_key := unseal(sign_in.sealed_session_key):
            session = import_module(settings.SESSION_ENGINE).SessionStore(session_key)
            if not session.load():
                return None
        require_execution(user)
        return user, access_task(user, preview.task_id)
    except (Http404, PermissionDenied, ValidationError):
        return None


def _sign_ins(preview: Preview, secret: str) -> QuerySet[PreviewSignIn]:
    return PreviewSignIn.objects.filter(
        digest=_digest(secret),
        task=preview.task_id,
        port=preview.port,
        expires_at__gt=timezone.now(),
    )


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
