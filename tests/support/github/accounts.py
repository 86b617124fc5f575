"""What people do to accounts, repositories and installations. Each sends GitHub's webhook."""

from tests.support.github import disk
from tests.support.github.state import Account, Installation, Repository


class Accounts:
    def user(self, login, **fields):
        fields = {"email": f"{login}@example.com", "name": login.title()} | fields
        self.accounts.append(user := Account(self.next_id(), login, **fields))
        return user

    def organization(self, login, *, admins=(), members=(), **fields):
        """Members may write to every repository, unless `base_permission` says otherwise."""
        roles = dict.fromkeys(members, "member") | dict.fromkeys(admins, "admin")
        organization = Account(self.next_id(), login, "Organization", members=roles, **fields)
        self.accounts.append(organization)
        return organization

    def account_named(self, login):
        return next((a for a in self.accounts if a.login.lower() == login.lower()), None)

    def invite(self, organization, user):
        organization.pending.add(user)
        self._membership_changed("member_invited", organization, user)

    def add_member(self, organization, user, role="member"):
        organization.pending.discard(user)
        organization.members[user] = role
        self._membership_changed("member_added", organization, user)

    def remove_member(self, organization, user):
        del organization.members[user]
        self._membership_changed("member_removed", organization, user)

    def _membership_changed(self, action, organization, user):
        if installation := self.installation_on(organization):
            membership = self.show.membership(organization, user)
            self.hooks.emit("organization", action, installation, membership=membership)

    def revoke(self, user):
        """The user withdraws their authorization of the App."""
        self.tokens = {value: t for value, t in self.tokens.items() if t.user is not user}
        self.hooks.emit("github_app_authorization", "revoked", None, by=user)

    def repository(self, owner, name, files=None, **fields):
        number = self.next_id()
        repository = Repository(number, owner, name, self.folder / f"{number}/app.git", **fields)
        self.repositories.append(repository)
        if files:
            disk.create(repository, files)
        self.announce("repository", "created", repository)
        return repository

    def repository_named(self, full_name):
        """The repository of that name, or else the one that last had it."""
        name, alive = full_name.lower(), [r for r in self.repositories if not r.deleted]
        current = (r for r in alive if r.full_name.lower() == name)
        return next(current, None) or next((r for r in alive if name in r.former_names), None)

    def clone_url(self, repository):
        return f"{self.url}/{repository.full_name}.git"

    def grant(self, repository, user, permission):
        """Add a collaborator, or with None remove one. Foundry's App gets no webhook for this."""
        repository.collaborators[user] = permission
        if permission is None:
            del repository.collaborators[user]

    def fork(self, repository, owner):
        fields = {"default_branch": repository.default_branch, "private": repository.private}
        fork = self.repository(owner, repository.name, parent=repository, **fields)
        disk.create(fork)
        disk.copy_ref(repository, "*", fork, "refs/heads/*")
        return fork

    def delete(self, repository):
        """Pull requests from a deleted fork stay, with no repository at their head."""
        self.announce("repository", "deleted", repository)
        repository.deleted = True

    def rename(self, repository, name):
        repository.former_names.add(repository.full_name.lower())
        changes = {"repository": {"name": {"from": repository.name}}}
        repository.name = name
        self.announce("repository", "renamed", repository, changes=changes)

    def transfer(self, repository, owner):
        """Only the new owner's installation hears of it."""
        repository.former_names.add(repository.full_name.lower())
        former = {repository.owner.type.lower(): self.show.account(repository.owner)}
        repository.owner = owner
        self.announce("repository", "transferred", repository, changes={"owner": {"from": former}})

    def protect(self, repository, branch, *, reviews=0, checks=(), methods=None):
        """Refuse pushes to `branch`, and merges without these approvals and checks."""
        pull_rule = {
            "required_approving_review_count": reviews,
            "allowed_merge_methods": list(methods or ("merge", "squash", "rebase")),
        }
        repository.rules[branch] = [{"type": "pull_request", "parameters": pull_rule}]
        if checks:
            required = {"required_status_checks": [{"context": name} for name in checks]}
            rule = {"type": "required_status_checks", "parameters": required}
            repository.rules[branch].append(rule)
        disk.create(repository)
        refs = "".join(f"refs/heads/{name}\n" for name in repository.rules)
        (repository.path / "protected").write_text(refs)

    def install(self, account, repositories=None):
        """On all of the account's repositories, unless some are given."""
        permissions = dict(self.app.permissions)
        installation = Installation(self.next_id(), account, permissions, repositories)
        self.installations.append(installation)
        covered = [self.show.repository(r) for r in self.covered_by(installation)]
        self.hooks.emit("installation", "created", installation, repositories=covered)
        return installation

    def select(self, installation, repositories):
        """Change which repositories the installation covers."""
        before = self.covered_by(installation)
        installation.selected = repositories
        after = self.covered_by(installation)
        added = [self.show.repository(r) for r in after if r not in before]
        removed = [self.show.repository(r) for r in before if r not in after]
        self.hooks.emit(
            "installation_repositories",
            "added" if added else "removed",
            installation,
            repositories_added=added,
            repositories_removed=removed,
        )

    def suspend(self, installation):
        installation.suspended_at = self.now()
        self.hooks.emit("installation", "suspend", installation)

    def unsuspend(self, installation):
        installation.suspended_at = None
        self.hooks.emit("installation", "unsuspend", installation)

    def uninstall(self, installation):
        self.installations.remove(installation)
        self.hooks.emit("installation", "deleted", installation)

    def installation_on(self, account):
        return next((i for i in self.installations if i.account is account), None)

    def installation_of(self, repository):
        return next((i for i in self.installations if i.covers(repository)), None)

    def covered_by(self, installation):
        return [repository for repository in self.repositories if installation.covers(repository)]

    def announce(self, event, action, repository, /, **more):
        installation = self.installation_of(repository)
        if installation and not installation.suspended_at:
            shown = self.show.repository(repository)
            self.hooks.emit(event, action, installation, repository=shown, **more)
