"""Opening, readying and merging pull requests, and the reads that only those need."""

import base64
import codecs
import re
from collections import deque
from collections.abc import Iterator
from urllib.parse import quote

import requests

from foundry.core.text import storable, strip_ansi
from githubdata import payloads
from githubdata.client import (
    TIMEOUT,
    Client,
    GithubError,
    Payload,
    Unavailable,
    installation_client,
)
from githubdata.errors import optional, reasons_in
from githubdata.merging import commit_words, terms_of
from githubdata.models import Check, GithubRepository, PullRequest
from githubdata.pulls import store_pull

TEMPLATES = [
    folder + name
    for folder in (".github/", "", "docs/")
    for name in ("pull_request_template.md", "PULL_REQUEST_TEMPLATE.md")
]
TEMPLATE_NAME = re.compile(r"pull_request_template(\.md|\.txt)?", re.I)
LONGEST_TEMPLATE = 40_000
MARK_READY = """
mutation ($id: ID!) {
  markPullRequestReadyForReview(input: {pullRequestId: $id}) { pullRequest { isDraft } }
}
"""
LONGEST_LOG = 64 * 1024**2
LOG_PIECE = 64 * 1024
TAIL_LINES = 150
LONGEST_TAIL = 12_000
# GitHub Actions marks a failed step with this. Clean-up steps log more lines after it.
ERROR_MARK = "##[error]"


def open_pull(
    client: Client,
    repository: GithubRepository,
    *,
    head: str,
    base: str,
    title: str,
    body: str,
    draft: bool,
) -> PullRequest:
    """Open a pull request. If the branch has one already, return that, so a repeat is safe."""
    path, fields = f"{repository.path}/pulls", {"head": head, "base": base}
    try:
        payload = client.post(path, **fields, title=title, body=body, draft=draft)
    except GithubError as error:
        reasons = reasons_in(error.body).lower() if error.status == 422 else ""
        if draft and "draft pull requests are not supported" in reasons:
            return open_pull(client, repository, **fields, title=title, body=body, draft=False)
        if "already exists" not in reasons:
            raise _in_plain_words(error, reasons, **fields) from None
        owner = repository.full_name.partition("/")[0]
        payload = next(client.pages(path, head=f"{owner}:{head}", base=base), None)
        if payload is None:
            raise Unavailable("GitHub has the pull request, but does not list it yet.") from None
    return store_pull(repository, payload)


def _in_plain_words(error: GithubError, reasons: str, *, head: str, base: str) -> GithubError:
    meanings = {
        "no commits between": f"There is nothing to propose: {base} has all that the branch has.",
        "head is invalid": f"The branch {head} is not on GitHub. Push it, then try again.",
        "base is invalid": f"The branch {base} is no longer on GitHub.",
    }
    meaning = next((text for reason, text in meanings.items() if reason in reasons), None)
    return GithubError(meaning, error.status, error.body) if meaning else error


def mark_ready(client: Client, pull: PullRequest) -> None:
    client.graphql(MARK_READY, id=pull.node_id)


def merge_pull(
    client: Client, pull: PullRequest, *, sha: str, method: str, message: str = ""
) -> str:
    """Merges only if the head is still `sha`. Returns the base's new commit."""
    words = commit_words(message)
    try:
        merged = client.put(f"{pull.path}/merge", sha=sha, merge_method=method, **words)
    except GithubError as error:
        if error.status == 409:
            raise GithubError(head_moved(pull), error.status) from None
        raise
    return str(merged["sha"])


def fast_forward(client: Client, pull: PullRequest, *, sha: str) -> str:
    """Move the base to the head. GitHub has no such merge method, but then marks it as merged."""
    if sha != pull.head_sha:
        raise GithubError(head_moved(pull), 409)
    path = f"{pull.repository.path}/git/refs/heads/{quote(pull.base_ref)}"
    try:
        client.patch(path, sha=sha, force=False)
    except GithubError as error:
        if "not a fast forward" in str(error).lower():
            cause = f"{pull.base_ref} has moved on, so it cannot be fast-forwarded."
            raise GithubError(f"{cause} Sync, push, then merge again.", error.status) from None
        raise
    return sha


def head_moved(pull: PullRequest) -> str:
    return f"{pull} has commits that you have not seen. Look at them, then merge again."


def allowed_methods(pull: PullRequest) -> list[str]:
    """The repository's merge methods, less those that a rule for the base branch forbids."""
    return terms_of(pull).methods


def merged_by(pull: PullRequest) -> str:
    """The login of whoever merged it. Lists leave that out, so it is not stored."""
    account = installation_client(pull.repository.installation).get(pull.path).get("merged_by")
    return payloads.login(account) if account else ""


def template_of(repository: GithubRepository) -> str:
    """The pull request template, which GitHub takes from the default branch."""
    client, contents = installation_client(repository.installation), f"{repository.path}/contents"

    def read(path: str) -> Payload | list[Payload]:
        with optional():
            found: Payload | list[Payload] = client.get(f"{contents}/{quote(path)}")
            return found
        return []

    def files_in(folder: str) -> list[Payload]:
        return listing if isinstance(listing := read(folder), list) else []

    def candidates() -> Iterator[str]:
        # GitHub accepts the name in any letter case, so list the folder to find it.
        listed = [e for e in files_in(".github") if TEMPLATE_NAME.fullmatch(e["name"])]
        yield from (entry["path"] for entry in listed if entry["type"] != "dir")
        yield from (path for path in TEMPLATES if not path.startswith(".github/"))
        # GitHub applies no template from a folder by default, but a single one is unambiguous.
        for folder in (entry["path"] for entry in listed if entry["type"] == "dir"):
            if len(inside := files_in(folder)) == 1:
                yield inside[0]["path"]

    for path in candidates():
        if isinstance(file := read(path), dict) and file.get("encoding") == "base64":
            return _as_text(base64.b64decode(file["content"]))[:LONGEST_TEMPLATE]
    return ""


def _as_text(content: bytes) -> str:
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    return re.sub(r"\r\n?", "\n", storable(text))


def log_tail(check: Check) -> str:
    """The end of a GitHub Actions job's log, up to its last error."""
    repository = check.pull.repository
    path = f"{repository.path}/actions/jobs/{check.github_id}/logs"
    answer = installation_client(repository.installation).request("GET", path)
    end = _download_end(answer.headers["Location"]) if answer.is_redirect else answer.content
    lines = strip_ansi(storable(end.decode("utf-8-sig", "replace"))).splitlines()
    errors = [number for number, line in enumerate(lines, 1) if ERROR_MARK in line]
    return "\n".join(lines[: errors[-1] if errors else None][-TAIL_LINES:])[-LONGEST_TAIL:]


def _download_end(url: str) -> bytes:
    """Download the end of a log. The URL is signed and on another host, so send no token."""
    pieces: deque[bytes] = deque(maxlen=8)
    size = 0
    try:
        with requests.get(url, stream=True, timeout=TIMEOUT) as response:
            response.raise_for_status()
            for piece in response.iter_content(LOG_PIECE):
                if (size := size + len(piece)) > LONGEST_LOG:
                    raise GithubError(f"The log is larger than {LONGEST_LOG >> 20} MB.")
                # Join small pieces, because the sender decides how small they are.
                if pieces and len(pieces[-1]) < LOG_PIECE:
                    pieces[-1] += piece
                else:
                    pieces.append(piece)
    except requests.RequestException:
        raise Unavailable("GitHub’s store of logs cannot be reached.") from None
    return b"".join(pieces)
