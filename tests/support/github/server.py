"""One HTTP handler for the API, the pages and git."""

import base64
import hashlib
import json
import re
import traceback
from contextlib import suppress
from urllib.parse import parse_qsl

from tests.support.github import contract, disk, graph, rest_pulls  # noqa: F401 (it has routes)
from tests.support.github.rest_accounts import found
from tests.support.github.routing import API, PAGES, Answer, Refusal, Request, redirect, resolve
from tests.support.repositories import GitOverHttp

GIT = re.compile(r"/([^/]+/[^/]+?)(?:\.git)?/(info/refs|info/lfs/.+|git-(?:upload|receive)-pack)")
# Not in the description, but it is where GitHub redirects a repository's former name.
BY_ID = re.compile(r"/repositories/(\d+)(/.*)?")


class Handler(GitOverHttp):
    pushed_to = None

    def do_GET(self):
        github = self.server.github
        path, _, query = self.path.partition("?")
        parameters = dict(parse_qsl(query, keep_blank_values=True))
        raw = self.read_body()
        request = Request(self.command, path, parameters, self.headers, raw, github.url + path)
        self.seen = request
        github.requests.append(request)
        # A caller that timed out has gone by the time that a slow answer is ready.
        with suppress(ConnectionError):
            try:
                github.interfere(request)
                if match := GIT.fullmatch(path):
                    return self.git(github, request, query, *match.groups())
                with github.lock:
                    answer = dispatch(github, request)
            except Refusal as refusal:
                answer = refusal.answer
            except ConnectionError:
                raise
            except Exception:
                github.violations.append(f"{self.command} {self.path}: {traceback.format_exc()}")
                answer = Answer(status=500)
            self.send(request, answer if isinstance(answer, Answer) else Answer(answer))

    do_POST = do_PUT = do_PATCH = do_DELETE = do_GET

    def send(self, request, answer):
        content = answer.encode()
        if request.method == "GET" and answer.status == 200:
            answer.headers["ETag"] = f'W/"{hashlib.sha256(content).hexdigest()}"'
            if request.headers.get("If-None-Match") == answer.headers["ETag"]:
                return self.answer(304, ETag=answer.headers["ETag"])
        return self.answer(answer.status, content, **answer.headers)

    def answer(self, status, content=b"", **headers):
        # Before git hears that its push is done, so that the API is never behind.
        if self.pushed_to:
            self.server.github.pushed(self.pushed_to)
        self.seen.status = status
        super().answer(status, content, **headers)

    def git(self, github, request, query, name, rest):
        is_lfs = rest.startswith("info/lfs/")
        uploads = rest.endswith("/batch") and json.loads(request.raw)["operation"] == "upload"
        writes = uploads or request.method == "PUT" or "git-receive-pack" in self.path
        repository = github.repository_named(name)
        offered = base64.b64decode(request.headers.get("Authorization", "")[6:]).decode()
        try:
            if offered or writes or not repository or repository.private:
                request.token = github.authenticate(offered.partition(":")[2])
            needs = "contents:write" if writes else "contents:read"
            github.authorize(request.token, found(repository), needs)
        except Refusal as refusal:
            status = refusal.answer.status
            text = {
                401: "Invalid username or token.",
                403: "Write access to repository not granted." if writes else str(refusal),
                404: "Repository not found.",
            }[status]
            headers = {"WWW-Authenticate": 'Basic realm="GitHub"', "Content-Type": "text/plain"}
            return self.answer(status, text.encode(), **headers)
        with github.lock:
            disk.create(repository)
        folder = str(repository.path.relative_to(github.folder))
        if is_lfs:
            return self.serve_lfs(folder, rest.rpartition("/")[2], request.raw, f"{name}.git")
        self.pushed_to = repository if rest == "git-receive-pack" else None
        return self.serve_git(f"/{folder}/{rest}", query, request.raw)


def dispatch(github, request):
    is_form = "form-urlencoded" in request.headers.get("Content-Type", "")
    route, arguments = resolve(PAGES, request.method, request.path)
    if route:
        form = dict(parse_qsl(request.raw.decode()))
        request.body = form if is_form or not request.raw else json.loads(request.raw)
        return route.view(github, request, **arguments)
    request.body = json.loads(request.raw) if request.raw else None
    if (request.method, request.url) == ("POST", github.graphql_url):
        identify(github, request, "token")
        return graph.answer(github, request)
    # A browser also asks for an icon, and may follow a link to a pull request.
    if "Mozilla" in request.headers.get("User-Agent", ""):
        raise Refusal(404)
    return rest(github, request)


def rest(github, request):
    path = request.url.removeprefix(github.api_url)
    if by_id := BY_ID.fullmatch(path):
        path = f"/repos/-/-{by_id[2] or ''}"
    route, arguments = resolve(API, request.method, path)
    problems = ["the stand-in serves no such call"]
    if route:
        problems = list(contract.violations(request, route.template, arguments))
    if problems:
        github.violations.append(f"{request.method} {request.path}: {'; '.join(problems)}")
        raise Refusal(422, "Invalid request.") if route else Refusal(404)
    identify(github, request, route.needs)
    if "repo" in arguments:
        name = f"{arguments.pop('owner')}/{arguments.pop('repo')}"
        alive = (r for r in github.repositories if by_id and r.id == int(by_id[1]))
        repository = found(next(alive, None) or github.repository_named(name))
        found(not repository.deleted)
        if ":" in route.needs:
            github.authorize(request.token, repository, route.needs)
        if not by_id and repository.full_name.lower() != name.lower():
            return moved(github, request, repository, path)
        arguments["repository"] = repository
    return route.view(github, request, **arguments)


def moved(github, request, repository, path):
    tail = "".join(f"/{part}" for part in path.split("/")[4:])
    url = f"{github.api_url}/repositories/{repository.id}{tail}"
    answer = redirect(url, 301 if request.method == "GET" else 307, **request.query)
    answer.body = {"message": "Moved Permanently", "url": url}
    return answer


def identify(github, request, needs):
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    if needs == "app":
        github.verify_jwt(value if scheme.lower() == "bearer" else "")
    elif needs:
        request.token = github.authenticate(value)
        if needs in ("user", "installation") and not getattr(request.token, needs):
            raise Refusal(403, "Resource not accessible by integration")
