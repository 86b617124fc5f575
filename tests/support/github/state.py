"""What the stand-in remembers."""

import math
import time
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

LEVELS = [None, "read", "triage", "write", "maintain", "admin"]
PERMISSIONS = {
    **dict.fromkeys(["contents", "pull_requests"], "write"),
    **dict.fromkeys(["metadata", "issues", "checks", "statuses", "actions"], "read"),
    **dict.fromkeys(["members", "emails"], "read"),
}


def at_least(level, needed):
    return LEVELS.index(level) >= LEVELS.index(needed)


@cache
def key_pair():
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    pem = key.private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.TraditionalOpenSSL,
        serialization.NoEncryption(),
    )
    return pem.decode(), key.public_key()


@dataclass(eq=False)
class App:
    id: int = 4242
    slug: str = "foundry"
    name: str = "Foundry"
    client_id: str = "Iv23-client-for-tests"
    client_secret: str = "client-secret-for-tests"
    webhook_secret: str | None = "webhook-secret-for-tests"
    permissions: dict = field(default_factory=PERMISSIONS.copy)
    # Both are known only for an App made from a manifest. With no callback, any is accepted.
    callback_urls: list = field(default_factory=list)
    setup_url: str = ""
    manifest: dict | None = None
    owner: "Account | None" = None


@dataclass(eq=False)
class Account:
    id: int
    login: str
    type: str = "User"
    name: str | None = None
    email: str | None = None
    email_verified: bool = True
    # "public" or "private". The description also allows null.
    email_visibility: str | None = "public"
    other_emails: list = field(default_factory=list)
    # For an organization: each user's role ("admin" or "member"), and who has yet to accept.
    members: dict = field(default_factory=dict)
    pending: set = field(default_factory=set)
    # They have an active membership, but are not in the list of members and see no repository.
    billing_managers: set = field(default_factory=set)
    base_permission: str | None = "write"


@dataclass(eq=False)
class Repository:
    id: int
    owner: Account
    name: str
    path: Path
    default_branch: str = "main"
    private: bool = True
    archived: bool = False
    deleted: bool = False
    parent: "Repository | None" = None
    collaborators: dict = field(default_factory=dict)
    merge_methods: tuple = ("merge", "squash", "rebase")
    allows_drafts: bool = True
    # For each protected branch, its rules as GitHub lists them.
    rules: dict = field(default_factory=dict)
    # The same for classic branch protection.
    protections: dict = field(default_factory=dict)
    former_names: set = field(default_factory=set)
    pulls: dict = field(default_factory=dict, repr=False)
    check_runs: list = field(default_factory=list, repr=False)
    workflows: dict = field(default_factory=dict, repr=False)
    workflow_runs: dict = field(default_factory=dict, repr=False)
    statuses: list = field(default_factory=list, repr=False)

    @property
    def full_name(self):
        return f"{self.owner.login}/{self.name}"

    def permission(self, user):
        role = self.owner.members.get(user)
        if user is self.owner or role == "admin":
            return "admin"
        levels = [
            self.collaborators.get(user),
            self.owner.base_permission if role else None,
            None if self.private else "read",
        ]
        return max(levels, key=LEVELS.index)


@dataclass(eq=False)
class Installation:
    id: int
    account: Account
    permissions: dict
    # None stands for all of the account's repositories.
    selected: list | None = None
    suspended_at: str | None = None

    def covers(self, repository):
        chosen = self.selected is None or repository in self.selected
        return chosen and repository.owner is self.account and not repository.deleted


@dataclass(eq=False)
class Pull:
    id: int
    number: int
    repository: Repository
    head_repository: Repository
    head: str
    head_sha: str
    base: str
    title: str
    body: str | None
    author: Account
    created_at: str
    updated_at: str
    draft: bool = False
    closed_at: str | None = None
    merged_at: str | None = None
    merged_by: Account | None = None
    merge_commit_sha: str | None = None
    # While set, GitHub has not yet worked out whether it can be merged.
    computing: bool = False
    reviewers: list = field(default_factory=list)
    # These three hold payloads.
    reviews: list = field(default_factory=list)
    comments: list = field(default_factory=list)
    review_comments: list = field(default_factory=list)
    # By their ids: why a remark was hidden, and the comments that begin a resolved thread.
    hidden: dict = field(default_factory=dict)
    resolved: set = field(default_factory=set)
    stack: dict | None = field(default=None, repr=False)
    enqueued_by: Account | None = None
    merge_requests: dict = field(default_factory=dict)

    @property
    def state(self):
        return "closed" if self.closed_at else "open"

    @property
    def node_id(self):
        return f"PR_{self.id}"


@dataclass(eq=False)
class Token:
    """A user's token or an installation's. Only the latter can be narrowed."""

    value: str
    user: Account | None = None
    installation: Installation | None = None
    repositories: list | None = None
    permissions: dict | None = None
    refresh: str | None = None
    expires: float = math.inf

    @property
    def expired(self):
        return time.time() >= self.expires
