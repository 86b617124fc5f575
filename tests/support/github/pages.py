"""What a browser sees: authorizing the App, creating it from a manifest, and installing it."""

import base64
import hashlib
import json
import secrets
from html import escape
from urllib.parse import urlencode, urlsplit

from django.utils.text import slugify

from tests.support.github.rest_accounts import found
from tests.support.github.routing import Answer, Refusal, page, redirect
from tests.support.github.state import App

UNASKED_EVENTS = {"installation", "installation_repositories", "github_app_authorization"}


def choice(title, name, buttons):
    """A page whose buttons, a mapping of values to labels, post back to its own address."""
    shown = "".join(
        f'<button name="{name}" value="{escape(value)}">{escape(label)}</button>'
        for value, label in buttons.items()
    )
    html = f'<!doctype html><title>GitHub</title><h1>{title}</h1><form method="post">{shown}</form>'
    return Answer(html.encode(), headers={"Content-Type": "text/html; charset=utf-8"})


def callback(github, query):
    found(query.get("client_id") == github.app.client_id)
    known = github.app.callback_urls
    if known and query.get("redirect_uri", known[0]) not in known:
        raise Refusal(400, "The redirect_uri is not associated with this application.")
    return query.get("redirect_uri") or known[0]


@page("GET /login/oauth/authorize")
def ask_to_authorize(github, request):
    callback(github, request.query)
    people = {a.login: f"Authorize as {a.login}" for a in github.accounts if a.type == "User"}
    return choice("Authorize the App", "login", people | {"": "Cancel"})


@page("POST /login/oauth/authorize")
def authorize(github, request):
    user = github.account_named(request.body.get("login", ""))
    return redirect(authorized(github, request.query, user))


def authorized(github, query, user):
    """Where GitHub sends `user` after they agree, or with None after they cancel."""
    result = {"code": secrets.token_hex(10)} if user else {"error": "access_denied"}
    if user:
        github.codes[result["code"]] = user, query.get("code_challenge")
    return redirect(callback(github, query), **result, state=query.get("state")).headers["Location"]


@page("POST /login/oauth/access_token")
def exchange(github, request):
    """Like GitHub, it reports a refusal with the status 200."""
    given, app = request.query | request.body, github.app
    if "json" not in request.headers.get("Accept", ""):
        encoded = {"Content-Type": "application/x-www-form-urlencoded"}
        return Answer(urlencode(_exchange(github, given, app)).encode(), headers=encoded)
    return _exchange(github, given, app)


def _exchange(github, given, app):
    if (given.get("client_id"), given.get("client_secret")) != (app.client_id, app.client_secret):
        return {"error": "incorrect_client_credentials"}
    if given.get("grant_type") == "refresh_token":
        refresh = given.get("refresh_token", "")
        if not (old := next((t for t in github.tokens.values() if t.refresh == refresh), None)):
            return {"error": "bad_refresh_token"}
        user = github.tokens.pop(old.value).user
    else:
        user, challenge = github.codes.pop(given.get("code"), (None, None))
        digest = hashlib.sha256(given.get("code_verifier", "").encode()).digest()
        if not user or challenge not in (None, base64.urlsafe_b64encode(digest).decode()[:-1]):
            return {"error": "bad_verification_code"}
    token = github.user_token(user)
    lasting = {"access_token": token.value, "token_type": "bearer", "scope": ""}
    if not token.refresh:
        return lasting
    lives = {"expires_in": github.user_token_seconds, "refresh_token_expires_in": 15_897_600}
    return lasting | lives | {"refresh_token": token.refresh}


@page("POST /settings/apps/new")
@page("POST /organizations/{org}/settings/apps/new")
def create_app(github, request, org=None):
    if code := request.body.get("code"):
        back = found(github.manifests.get(code)).manifest["redirect_url"]
        return redirect(back, code=code, state=request.query.get("state"))
    manifest = json.loads(request.body["manifest"])
    hook, events = manifest.get("hook_attributes"), set(manifest.get("default_events", []))
    problems = {
        '"url" wasn\'t supplied': not manifest.get("url"),
        "Hook url is not supported because it isn't reachable over the public Internet": (
            hook and urlsplit(hook["url"]).hostname in ("localhost", "127.0.0.1")
        ),
        "Hook url cannot be blank": events and not hook,
        "Default events unsupported": events & UNASKED_EVENTS,
    }
    if any(problems.values()):
        raise Refusal(422, ". ".join(problem for problem, is_ in problems.items() if is_))
    name = manifest.get("name", "Foundry")
    github.manifests[code := secrets.token_hex(10)] = App(
        id=github.next_id(),
        slug=slugify(name),
        name=name,
        client_id=f"Iv23{secrets.token_hex(8)}",
        client_secret=secrets.token_hex(20),
        webhook_secret=secrets.token_hex(20) if hook else None,
        permissions={"metadata": "read"} | manifest.get("default_permissions", {}),
        callback_urls=manifest.get("callback_urls", []),
        setup_url=manifest.get("setup_url", ""),
        manifest=manifest,
        owner=org and found(github.account_named(org)),
    )
    return choice("Create a GitHub App", "code", {code: "Create GitHub App"})


@page("GET /github-apps/{slug}/installations/new")
def ask_where_to_install(github, request, slug):
    found(slug == github.app.slug)
    places = {a.login: f"Install on {a.login}" for a in github.accounts if a.type != "Bot"}
    return choice("Install the App", "account", places)


@page("POST /github-apps/{slug}/installations/new")
def install(github, request, slug):
    found(slug == github.app.slug)
    account = found(github.account_named(request.body["account"]))
    installation = github.installation_on(account) or github.install(account)
    if not github.app.setup_url:
        return choice("Installed", "", {})
    result = {"installation_id": installation.id, "setup_action": "install"}
    return redirect(github.app.setup_url, **result, state=request.query.get("state"))
