"""The REST calls about pull requests, checks and comments."""

import secrets

from tests.support.github import disk
from tests.support.github.rest_accounts import REPO, found
from tests.support.github.routing import Answer, Refusal, page, paged, redirect, route

PULL = f"{REPO}/pulls/{{pull_number}}"


def actor(github, request):
    return request.token.user or github.bot


def numbered(repository, number):
    return found(repository.pulls.get(int(number)))


@route(f"GET {REPO}/pulls", "pull_requests:read")
def pulls(github, request, repository):
    query = request.query
    # GitHub ignores a `head` that does not name its owner.
    head = query["head"] if ":" in query.get("head", "") else None
    listed = [
        pull
        for pull in repository.pulls.values()
        if query.get("state", "open") in ("all", pull.state)
        and query.get("base", pull.base) == pull.base
        and head in (None, f"{pull.head_repository.owner.login}:{pull.head}")
    ]
    order = query.get("sort", "created")
    direction = query.get("direction", "desc" if order == "created" else "asc")
    listed.sort(
        key=lambda pull: pull.updated_at if order == "updated" else pull.created_at,
        reverse=direction == "desc",
    )
    return paged(request, listed, github.show.pull)


@route(f"POST {REPO}/pulls", "pull_requests:write")
def create_pull(github, request, repository):
    body = request.body
    owner, _, head = body["head"].rpartition(":")
    forks = (r for r in github.repositories if r.parent is repository and r.owner.login == owner)
    fields = {name: body[name] for name in ("title", "body", "draft", "base") if name in body}
    if not fields.get("title", "").strip():
        missing = {"resource": "Issue", "code": "missing_field", "field": "title"}
        raise Refusal(422, "Validation Failed", errors=[missing])
    by = actor(github, request)
    pull = github.open_pull(repository, head, by=by, fork=next(forks, None), **fields)
    return Answer(github.show.pull(pull, full=True), 201)


@route(f"GET {PULL}", "pull_requests:read")
def pull(github, request, repository, pull_number):
    return github.show.pull(numbered(repository, pull_number), full=True)


@route(f"PATCH {PULL}", "pull_requests:write")
def update_pull(github, request, repository, pull_number):
    pull, fields = numbered(repository, pull_number), dict(request.body or {})
    state = fields.pop("state", pull.state)
    if fields:
        github.edit(pull, **fields)
    if state != pull.state:
        change = github.close_pull if state == "closed" else github.reopen
        change(pull, by=actor(github, request))
    return github.show.pull(pull, full=True)


@route(f"PUT {PULL}/merge", "contents:write")
def merge(github, request, repository, pull_number):
    body, pull = request.body or {}, numbered(repository, pull_number)
    if pull.stack:
        raise Refusal(403, "Merging stacked PRs via this endpoint is not supported.")
    if github.rule_for(pull, "merge_queue"):
        raise Refusal(405, "Changes must be made through the merge queue")
    sha = github.merge(
        pull,
        by=actor(github, request),
        method=body.get("merge_method", "merge"),
        sha=body.get("sha"),
        message="\n\n".join(body[key] for key in ("commit_title", "commit_message") if key in body),
    )
    return {"sha": sha, "merged": True, "message": "Pull Request successfully merged"}


@route(f"PUT {PULL}/merge-async", "contents:write")
def merge_in_background(github, request, repository, pull_number):
    found(not github.is_enterprise)
    pull, by = numbered(repository, pull_number), actor(github, request)
    status, result = github.ask_to_merge(pull, request.body or {}, by=by)
    return Answer(result, status)


@route(f"GET {PULL}/merge-async/{{uuid}}", "contents:write")
def merge_result(github, request, repository, pull_number, uuid):
    return found(numbered(repository, pull_number).merge_requests.get(uuid))["result"]


@route(f"GET {REPO}/stacks/{{stack_number}}", "pull_requests:read")
def stack(github, request, repository, stack_number):
    stacks = (pull.stack for pull in repository.pulls.values() if pull.stack)
    stack = found(next((each for each in stacks if each["number"] == int(stack_number)), None))
    return {
        "id": stack["id"],
        "number": stack["number"],
        "base": {"ref": stack["base"]},
        "open": any(not pull.closed_at for pull in stack["pulls"]),
        "pull_requests": [github.show.pull(pull) for pull in stack["pulls"]],
    }


@route("PATCH /repos/{owner}/{repo}/git/refs/{ref}", "contents:write")
def update_reference(github, request, repository, ref):
    sha, force = request.body["sha"], request.body.get("force", False)
    branch = ref.removeprefix("heads/")
    github.update_branch(repository, branch, sha, by=actor(github, request), force=force)
    url = f"{github.api_url}/repos/{repository.full_name}/git"
    target = {"type": "commit", "sha": sha, "url": f"{url}/commits/{sha}"}
    return {"ref": f"refs/{ref}", "node_id": "REF_1", "url": f"{url}/refs/{ref}", "object": target}


@route(f"GET {PULL}/reviews", "pull_requests:read")
def reviews(github, request, repository, pull_number):
    return paged(request, numbered(repository, pull_number).reviews)


@route(f"GET {PULL}/comments", "pull_requests:read")
def review_comments(github, request, repository, pull_number):
    return paged(request, numbered(repository, pull_number).review_comments)


@route(f"GET {REPO}/issues/{{issue_number}}/comments", "pull_requests:read")
def comments(github, request, repository, issue_number):
    return paged(request, numbered(repository, issue_number).comments)


@route(f"GET {REPO}/commits/{{ref}}/check-runs", "checks:read")
def check_runs(github, request, repository, ref):
    runs = github.latest_runs(repository, disk.tip(repository, ref) or ref)
    return paged(request, runs, key="check_runs")


@route(f"GET {REPO}/commits/{{ref}}/status", "statuses:read")
def combined_status(github, request, repository, ref):
    sha = disk.tip(repository, ref) or ref
    statuses = github.latest_statuses(repository, sha)
    states = {status["state"] for status in statuses}
    settled = "success" if states == {"success"} else "pending"
    state = "failure" if states & {"failure", "error"} else settled
    return paged(request, statuses, key="statuses", state=state, sha=sha)


@route(f"GET {REPO}/actions/runs", "actions:read")
def workflow_runs(github, request, repository):
    runs = github.workflow_runs(repository, request.query.get("head_sha"))
    return paged(request, runs, key="workflow_runs")


@route(f"GET {REPO}/actions/jobs/{{job_id}}/logs", "actions:read")
def job_log(github, request, repository, job_id):
    found(int(job_id) in github.logs and any(r["id"] == int(job_id) for r in repository.check_runs))
    github.downloads[key := secrets.token_hex()] = github.logs[int(job_id)]
    return redirect(f"{github.url}/downloads/{key}")


@page("GET /downloads/{key}")
def download(github, request, key):
    if "Authorization" in request.headers:
        github.violations.append("A token was sent to the address of a log, which is elsewhere.")
    found(key in github.downloads)
    return Answer(github.downloads.pop(key), headers={"Content-Type": "text/plain"})
