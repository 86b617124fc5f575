"""Makes every form safe to submit twice: the view runs once, and a repeat gets the same response.

A repeat has the same token, URL and fields as the request before it. `{% csrf_token %}` puts a
token into each form, and js/once.js sends one for each press of a button. A POST without a token is
not handled here. Neither the token nor the fields are stored. The response may show a secret, so it
is encrypted under a key derived from both.
"""

import base64
import json
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from hashlib import sha256
from time import sleep
from typing import Any

from cryptography.fernet import Fernet
from django.conf import settings
from django.db import DatabaseError
from django.http import HttpRequest, HttpResponse, HttpResponseBase, HttpResponseRedirect
from django.utils import timezone
from django.utils.crypto import salted_hmac
from django.utils.deprecation import MiddlewareMixin

from foundry.core.disk import is_lack_of_space
from foundry.core.middleware import refusal
from foundry.core.models import Submission
from foundry.core.pooling import return_connection

FIELD, HEADER = "once", "Foundry-Once"
KEPT_FOR = timedelta(hours=1)
LONGEST_WAIT = timedelta(seconds=30)
POLL_SECONDS = 0.05
UNANSWERED = "This was sent already, and has no answer yet. Reload the page to see if it was done."


@dataclass(frozen=True)
class FormPost:
    form: str
    key: str
    cipher: Fernet


class Request(HttpRequest):
    """For annotations only."""

    sending: FormPost | None
    submission: Submission | None


class ReplayMiddleware(MiddlewareMixin):
    """Stores each response, and replays it for a repeated request.

    This runs outside the session and CSRF middleware. Signing in or changing a password replaces
    their cookies, so a repeat may fail their checks, and needs the new cookies in its response.
    """

    def process_request(self, request: Request) -> None:
        request.sending = request.submission = None

    def process_view(
        self, request: Request, view: Callable[..., Any], *_: Any
    ) -> HttpResponse | None:
        # The API and the webhooks take no forms, and read their bodies themselves.
        if request.method != "POST" or getattr(view, "csrf_exempt", False):
            return None
        request.sending = _sending_of(request)
        return _earlier_answer(request, request.sending) if request.sending else None

    def process_response(self, request: Request, response: HttpResponseBase) -> HttpResponseBase:
        if request.submission and request.sending:
            row = Submission.objects.filter(pk=request.submission.pk)
            with _unless_disk_is_full():
                if isinstance(response, HttpResponse) and response.status_code < 400:
                    row.update(sealed_answer=_seal(request, response, request.sending.cipher))
                else:
                    # The cause of the failure may be gone when the form is submitted again.
                    row.delete()
        return response


class ClaimMiddleware(MiddlewareMixin):
    """Lets only one of several equal requests reach the view. Runs after the sign-in checks."""

    def process_view(self, request: Request, *_: Any) -> HttpResponse | None:
        with _unless_disk_is_full():
            while sending := request.sending:
                row, is_first = Submission.objects.get_or_create(key=sending.key, form=sending.form)
                if is_first:
                    request.submission = row
                    # Forget the form's earlier submissions, so that going back to an earlier value
                    # is not a repeat.
                    others = Submission.objects.filter(form=sending.form).exclude(pk=row.pk)
                    others.exclude(sealed_answer="").delete()
                    break
                if answer := _earlier_answer(request, sending):
                    return answer
        return None


def _sending_of(request: HttpRequest) -> FormPost | None:
    if not (token := request.headers.get(HEADER) or request.POST.get(FIELD)):
        return None
    fields = [
        each for each in request.POST.lists() if each[0] not in (FIELD, "csrfmiddlewaretoken")
    ]
    content = sha256(json.dumps([token, request.get_full_path(), sorted(fields)]).encode())
    for name, uploads in request.FILES.lists():
        for upload in uploads:
            content.update(json.dumps([name, upload.name, upload.size]).encode())
            for chunk in upload.chunks():
                content.update(chunk)
            upload.seek(0)
    return FormPost(
        form=_derive("form", token).hex(),
        key=_derive("key", content.hexdigest()).hex(),
        cipher=Fernet(base64.urlsafe_b64encode(_derive("answer", content.hexdigest()))),
    )


def _derive(purpose: str, value: str) -> bytes:
    return salted_hmac(f"foundry.core.once.{purpose}", value, algorithm="sha256").digest()


def _earlier_answer(request: Request, sending: FormPost) -> HttpResponse | None:
    """The stored response to an equal request. Waits if that request is still being served."""
    while row := Submission.objects.filter(pk=sending.key).first():
        age = timezone.now() - row.created_at
        if age > KEPT_FOR:
            Submission.objects.filter(pk=row.pk, created_at=row.created_at).delete()
        elif row.sealed_answer:
            return _unseal(request, row.sealed_answer, sending.cipher)
        elif age > LONGEST_WAIT:
            return refusal(request, UNANSWERED, 409)
        else:
            return_connection()
            sleep(POLL_SECONDS)
    return None


def _seal(request: HttpRequest, response: HttpResponse, cipher: Fernet) -> str:
    cookies = {name: cookie.value for name, cookie in response.cookies.items()}
    answer = {
        "browsers": [_browser(request.COOKIES), _browser(request.COOKIES | cookies)],
        "status": response.status_code,
        "headers": dict(response.headers),
        "cookies": [[name, each.value, dict(each)] for name, each in response.cookies.items()],
        "content": response.content.decode("latin-1"),
    }
    return cipher.encrypt(zlib.compress(json.dumps(answer).encode())).decode()


def _unseal(request: Request, sealed: str, cipher: Fernet) -> HttpResponse | None:
    answer = json.loads(zlib.decompress(cipher.decrypt(sealed)))
    if _browser(request.COOKIES) not in answer["browsers"]:
        # The stored response belongs to another person, and may contain their session cookie.
        request.sending = None
        return None
    content = answer["content"].encode("latin-1")
    parts = {"content": content, "status": answer["status"], "headers": answer["headers"]}
    location = answer["headers"].get("Location")
    response = HttpResponseRedirect(location, **parts) if location else HttpResponse(**parts)
    for name, value, attributes in answer["cookies"]:
        response.cookies[name] = value
        response.cookies[name].update(attributes)
    return response


def _browser(cookies: dict[str, str]) -> str:
    return cookies.get(settings.SESSION_COOKIE_NAME) or cookies.get(settings.CSRF_COOKIE_NAME, "")


@contextmanager
def _unless_disk_is_full() -> Iterator[None]:
    """Ignore a full disk. The view explains it to the user; an error here would be a bare 500."""
    try:
        yield
    except DatabaseError as error:
        if not is_lack_of_space(error):
            raise
