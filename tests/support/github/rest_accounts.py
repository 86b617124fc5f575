"""The REST calls about the App, its installations, people and repositories."""

import base64
from datetime import UTC, datetime

from tests.support.github import disk
from tests.support.github.routing import Answer, Refusal, paged, route
from tests.support.github.state import at_least, key_pair

REPO = "/repos/{owner}/{repo}"
COARSE = {None: "none", "triage": "read", "maintain": "write"}


def found(thing):
    if not thing:
        raise Refusal(404)
    return thing


def installation_with(github, number):
    return found(next((i for i in github.installations if i.id == int(number)), None))


@route("POST /app-manifests/{code}/conversions")
def convert_manifest(github, request, code):
    github.app = app = found(github.manifests.pop(code, None))
    secrets = {"client_secret": app.client_secret, "webhook_secret": app.webhook_secret}
    return Answer(github.show.app() | secrets | {"pem": key_pair()[0]}, 201)


@route("GET /app", "app")
def app(github, request):
    return github.show.app()


@route("GET /app/installations", "app")
def installations(github, request):
    return paged(request, github.installations, github.show.installation)


@route("GET /app/installations/{installation_id}", "app")
def installation(github, request, installation_id):
    return github.show.installation(installation_with(github, installation_id))


@route(f"GET {REPO}/installation", "app")
def installation_of_repository(github, request, repository):
    return github.show.installation(found(github.installation_of(repository)))


@route("POST /app/installations/{installation_id}/access_tokens", "app")
def create_token(github, request, installation_id):
    installation, asked = installation_with(github, installation_id), request.body or {}
    if installation.suspended_at:
        raise Refusal(403, "This installation has been suspended")
    covered = {key: r for r in github.covered_by(installation) for key in (r.id, r.name)}
    wanted = [*asked.get("repository_ids", []), *asked.get("repositories", [])]
    if set(wanted) - covered.keys():
        raise Refusal(
            422,
            "There is at least one repository that does not exist or is not accessible to the "
            "parent installation.",
        )
    permissions = asked.get("permissions", {})
    if not all(at_least(installation.permissions.get(n), v) for n, v in permissions.items()):
        raise Refusal(422, "The permissions requested are not granted to this installation.")
    token = github.installation_token(
        installation, [covered[key] for key in wanted] or None, permissions
    )
    expiry = f"{datetime.fromtimestamp(token.expires, UTC):%Y-%m-%dT%H:%M:%SZ}"
    body = {"token": token.value, "expires_at": expiry, "permissions": token.permissions}
    return Answer(body, 201)


@route("GET /installation/repositories", "installation")
def installation_repositories(github, request):
    covered = request.token.repositories or github.covered_by(request.token.installation)
    return paged(request, covered, github.show.repository, key="repositories")


@route("GET /user", "user")
def user(github, request):
    user = request.token.user
    return github.show.account(user) | {"name": user.name, "email": None}


@route("GET /user/emails", "user")
def emails(github, request):
    if "emails" not in github.app.permissions:
        raise Refusal(403, "Resource not accessible by integration")
    user = request.token.user
    address = {"email": user.email, "primary": True, "verified": user.email_verified}
    others = [
        {"email": email, "primary": False, "verified": True, "visibility": None}
        for email in user.other_emails
    ]
    primary = [address | {"visibility": user.email_visibility}] if user.email else []
    return paged(request, others + primary)


def reachable(github, installation, user):
    """What the user was given explicitly: being public is not enough."""
    return [
        repository
        for repository in github.covered_by(installation)
        if repository.permission(user)
        and (
            user is repository.owner or user in repository.owner.members | repository.collaborators
        )
    ]


def is_listed(github, installation, user):
    account = installation.account
    return user is account or user in account.members or reachable(github, installation, user)


@route("GET /user/installations", "user")
def user_installations(github, request):
    listed = [i for i in github.installations if is_listed(github, i, request.token.user)]
    return paged(request, listed, github.show.installation, key="installations")


@route("GET /user/installations/{installation_id}/repositories", "user")
def user_repositories(github, request, installation_id):
    installation, user = installation_with(github, installation_id), request.token.user
    found(is_listed(github, installation, user))
    if installation.suspended_at:
        raise Refusal(403, "This installation has been suspended")
    listed = reachable(github, installation, user)
    return paged(request, listed, lambda r: github.show.repository(r, user), key="repositories")


def membership(github, request, org, user):
    organization = found(github.account_named(org))
    installation = github.installation_on(organization)
    if (
        not installation
        or installation.suspended_at
        or "members" not in (request.token.permissions or installation.permissions)
        or request.token.installation not in (None, installation)
    ):
        raise Refusal(403, "Resource not accessible by integration")
    found(user in {*organization.members, *organization.pending, *organization.billing_managers})
    return github.show.membership(organization, user)


@route("GET /user/memberships/orgs/{org}", "user")
def own_membership(github, request, org):
    return membership(github, request, org, request.token.user)


@route("GET /orgs/{org}/memberships/{username}", "token")
def membership_of(github, request, org, username):
    return membership(github, request, org, github.account_named(username))


@route("GET /orgs/{org}/members", "installation")
def members(github, request, org):
    organization = found(github.account_named(org))
    allowed = "members" in request.token.permissions
    # Anyone else is shown only those who made their membership public.
    inside = allowed and request.token.installation.account is organization
    return paged(request, list(organization.members) if inside else [], github.show.account)


@route("GET /user/{account_id}", "token")
def account(github, request, account_id):
    matching = (account for account in github.accounts if account.id == int(account_id))
    return github.show.account(found(next(matching, None)))


@route(f"GET {REPO}", "metadata:read")
def repository(github, request, repository):
    return github.show.repository(repository, request.token.user, full=True)


@route(f"GET {REPO}/collaborators/{{username}}/permission", "metadata:read")
def permission(github, request, repository, username):
    if not (user := github.account_named(username)) or user.type != "User":
        raise Refusal(404, f"{username} is not a user")
    level = repository.permission(user)
    flags = {"permissions": github.show.permissions(repository, user)}
    shown = github.show.account(user) | flags
    return {"permission": COARSE.get(level, level), "role_name": level or "", "user": shown}


@route(f"GET {REPO}/rules/branches/{{branch}}", "metadata:read")
def rules(github, request, repository, branch):
    return paged(request, repository.rules.get(branch, []))


@route(f"GET {REPO}/git/matching-refs/{{ref}}", "contents:read")
def matching_refs(github, request, repository, ref):
    """Every ref that begins with `ref`, so heads/feature also gives featureA. It has no pages."""
    if not (tips := disk.tips(repository)):
        raise Refusal(409, "Git Repository is empty.")
    root = f"{github.api_url}/repos/{repository.full_name}/git"
    return [
        {
            "ref": f"refs/heads/{name}",
            "node_id": f"REF_{sha}",
            "url": f"{root}/refs/heads/{name}",
            "object": {"type": "commit", "sha": sha, "url": f"{root}/commits/{sha}"},
        }
        for name, sha in tips.items()
        if f"heads/{name}".startswith(ref)
    ]


@route(f"GET {REPO}/contents/{{path}}", "contents:read")
def contents(github, request, repository, path):
    name = f"{request.query.get('ref', repository.default_branch)}:{path}"
    if (data := disk.attempt(repository.path, "cat-file", "blob", name)) is None:
        listing = found(disk.attempt(repository.path, "ls-tree", "-z", name)).decode()
        entries = (entry.split("\t", 1) for entry in listing.rstrip("\0").split("\0"))
        return [
            {"type": "dir" if " tree " in kind else "file", "name": file, "path": f"{path}/{file}"}
            for kind, file in entries
        ]
    if "raw" in request.headers.get("Accept", ""):
        return Answer(data)
    entry = {"type": "file", "name": path.rpartition("/")[2], "path": path, "size": len(data)}
    return entry | {"encoding": "base64", "content": base64.encodebytes(data).decode()}
