from django.contrib import auth
from django.contrib.auth.decorators import login_not_required
from django.core.exceptions import ValidationError
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render, resolve_url
from django.utils import timezone
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_http_methods, require_POST

from foundry.core.other_sites import was_led_by_a_page
from foundry.core.throttling import TooManyRequests
from users.actions import sign_in as actions
from users.actions.accounts import announce_access_change
from users.forms import FirstRunForm, SignInForm
from users.http import (
    AuthenticatedRequest,
    address_of,
    next_url,
    posted,
    redirect_with_full_load,
    refusals_on,
    status_for,
)
from users.models import User

LINK_USED_AT = "login_link_used_at"
LINK_PROOF_SECONDS = 60 * 60


@login_not_required
@never_cache
def sign_in(request: HttpRequest) -> HttpResponse:
    destination = next_url(request) or "home"
    if request.user.is_authenticated and request.method == "GET":
        return redirect(destination)
    form = SignInForm(posted(request))
    refusal = None
    if form.is_valid():
        try:
            user = actions.check_password(**form.cleaned_data, address=address_of(request))
        except ValidationError as error:
            form.add_error(None, refusal := error)
        else:
            start_session(request, user)
            return redirect(destination)
    context = {"form": form, "is_first_run": not actions.someone_has_signed_in()}
    response = render(request, "users/sign_in.html", context, status=status_for(form))
    if isinstance(refusal, TooManyRequests):
        response.status_code, response["Retry-After"] = 429, refusal.retry_after
    return response


@login_not_required
@never_cache
@require_http_methods(["GET", "POST"])
def login_link(request: HttpRequest, secret: str) -> HttpResponse:
    # Any page could send its reader to a link of its author's, and so into the author's account.
    if request.method == "GET" and was_led_by_a_page(request):
        if (holder := actions.holder_of_link(secret)) is None:
            return _dead_link(request)
        return render(request, "users/confirm_link.html", {"holder": holder})
    user = actions.use_login_link(secret)
    if user is None:
        return _dead_link(request)
    start_session(request, user)
    request.session[LINK_USED_AT] = timezone.now().timestamp()
    return redirect("home")


@login_not_required
@never_cache
def first_run(request: HttpRequest, secret: str) -> HttpResponse:
    if not actions.is_first_run_link(secret):
        return _dead_link(request)
    form = FirstRunForm(posted(request))
    if form.is_valid():
        with refusals_on(form):
            start_session(request, actions.complete_first_run(secret, **form.cleaned_data))
            return redirect("home")
    return render(request, "users/first_run.html", {"form": form}, status=status_for(form))


@require_POST
def sign_out(request: AuthenticatedRequest) -> HttpResponse:
    user_id = request.user.pk
    auth.logout(request)
    announce_access_change(user_id)
    return redirect_with_full_load(request, resolve_url("sign_in"))


def start_session(request: HttpRequest, user: User) -> None:
    previous_id = request.user.pk
    auth.login(request, user)
    actions.record_sign_in(by=user)
    if previous_id not in (None, user.pk):
        announce_access_change(previous_id)


def came_by_link_just_now(request: HttpRequest) -> bool:
    age: float = timezone.now().timestamp() - request.session.get(LINK_USED_AT, 0)
    return age < LINK_PROOF_SECONDS


def forget_link(request: HttpRequest) -> None:
    """Use up the sign-in link, which replaces the current password only once."""
    request.session[LINK_USED_AT] = 0


def _dead_link(request: HttpRequest) -> HttpResponse:
    return render(request, "users/dead_link.html", status=404)
