"""The stand-in's state in the shapes that GitHub sends."""

from tests.support.github import disk
from tests.support.github.state import at_least

FLAGS = {
    "pull": "read",
    "triage": "triage",
    "push": "write",
    "maintain": "maintain",
    "admin": "admin",
}


class Payloads:
    def __init__(self, github):
        self.github = github

    def account(self, account):
        return {
            "id": account.id,
            "node_id": f"U_{account.id}",
            "login": account.login,
            "type": account.type,
            "html_url": f"{self.github.url}/{account.login}",
            "avatar_url": f"{self.github.url}/avatars/{account.id}",
        }

    def app(self):
        app = self.github.app
        return {
            "id": app.id,
            "slug": app.slug,
            "name": app.name,
            "client_id": app.client_id,
            "owner": self.account(app.owner or self.github.bot),
            "html_url": f"{self.github.url}/github-apps/{app.slug}",
            "permissions": app.permissions,
        }

    def installation(self, installation):
        return {
            "id": installation.id,
            "app_id": self.github.app.id,
            "app_slug": self.github.app.slug,
            "account": self.account(installation.account),
            "target_id": installation.account.id,
            "target_type": installation.account.type,
            "repository_selection": "all" if installation.selected is None else "selected",
            "permissions": installation.permissions,
            "suspended_at": installation.suspended_at,
            "html_url": f"{self.github.url}/settings/installations/{installation.id}",
        }

    def membership(self, organization, user):
        other = "billing_manager" if user in organization.billing_managers else "member"
        return {
            "state": "pending" if user in organization.pending else "active",
            "role": organization.members.get(user, other),
            "organization": self.account(organization),
            "user": self.account(user),
        }

    def permissions(self, repository, user):
        return {flag: at_least(repository.permission(user), level) for flag, level in FLAGS.items()}

    def repository(self, repository, user=None, *, full=False):
        """Lists leave out the merge settings."""
        url = f"{self.github.url}/{repository.full_name}"
        settings = {
            "allow_merge_commit": "merge" in repository.merge_methods,
            "allow_squash_merge": "squash" in repository.merge_methods,
            "allow_rebase_merge": "rebase" in repository.merge_methods,
        }
        return {
            "id": repository.id,
            "node_id": f"R_{repository.id}",
            "name": repository.name,
            "full_name": repository.full_name,
            "owner": self.account(repository.owner),
            "private": repository.private,
            "fork": repository.parent is not None,
            "archived": repository.archived,
            "disabled": False,
            "default_branch": repository.default_branch,
            "url": f"{self.github.api_url}/repos/{repository.full_name}",
            "html_url": url,
            "clone_url": f"{url}.git",
            **({"permissions": self.permissions(repository, user)} if user else {}),
            **(settings if full else {}),
        }

    def pull_url(self, pull):
        return f"{self.github.url}/{pull.repository.full_name}/pull/{pull.number}"

    def pull(self, pull, *, full=False):
        """Lists leave out whether it is merged, or can be."""
        payload = {
            "id": pull.id,
            "node_id": pull.node_id,
            "number": pull.number,
            "url": f"{self.github.api_url}/repos/{pull.repository.full_name}/pulls/{pull.number}",
            "html_url": self.pull_url(pull),
            "state": pull.state,
            "draft": pull.draft,
            "title": pull.title,
            "body": pull.body,
            "user": self.account(pull.author),
            "requested_reviewers": [self.account(user) for user in pull.reviewers],
            "requested_teams": [],
            "head": self._end(pull.head_repository, pull.head, pull.head_sha),
            "base": self._end(pull.repository, pull.base, "0" * 40),
            "created_at": pull.created_at,
            "updated_at": pull.updated_at,
            "closed_at": pull.closed_at,
            "merged_at": pull.merged_at,
            "merge_commit_sha": pull.merge_commit_sha,
        }
        if stack := pull.stack:
            payload["stack"] = {
                "id": stack["id"],
                "number": stack["number"],
                "base": {"ref": stack["base"], "sha": disk.tip(pull.repository, stack["base"])},
                "size": len(stack["pulls"]),
                "position": stack["pulls"].index(pull) + 1,
            }
        if not full:
            return payload
        state = self.github.mergeable_state(pull)
        payload["base"]["sha"] = disk.tip(pull.repository, pull.base) or "0" * 40
        return payload | {
            "merged": pull.merged_at is not None,
            "merged_by": pull.merged_by and self.account(pull.merged_by),
            "mergeable": None if state == "unknown" else state != "dirty",
            "mergeable_state": state,
            "maintainer_can_modify": False,
            "comments": len(pull.comments),
            "review_comments": len(pull.review_comments),
        }

    def _end(self, repository, branch, sha):
        return {
            "label": f"{repository.owner.login}:{branch}",
            "ref": branch,
            "sha": sha,
            "user": self.account(repository.owner),
            "repo": None if repository.deleted else self.repository(repository),
        }

    def remark(self, pull, by, body, anchor):
        """What reviews and both kinds of comment share."""
        number, now, repository = self.github.next_id(), self.github.now(), pull.repository
        associations = {
            "OWNER": by is repository.owner,
            "MEMBER": by in repository.owner.members,
            "COLLABORATOR": by in repository.collaborators,
        }
        return {
            "id": number,
            "user": self.account(by),
            "author_association": next((name for name, is_ in associations.items() if is_), "NONE"),
            "body": body,
            "html_url": f"{self.pull_url(pull)}#{anchor}{number}",
            "created_at": now,
            "updated_at": now,
        }
