"""What people do to branches and pull requests. Each sends GitHub's webhook."""

from tests.support.github import disk
from tests.support.github.routing import Refusal, invalid
from tests.support.github.state import Pull
from tests.support.repositories import git, push_commit

METHOD_NAMES = {"merge": "Merge commits", "squash": "Squash merges", "rebase": "Rebase merges"}


class Work:
    def push(self, repository, branch, files):
        """Commit `files` to a branch, which starts from the default one. Returns the commit."""
        disk.create(repository)
        made = push_commit(repository.path, files, branch=branch)
        self.pushed(repository)
        return made

    def pushed(self, repository):
        """Bring the open pull requests from `repository` up to its branches."""
        with self.lock:
            tips = disk.tips(repository)
            for base in filter(None, (repository, repository.parent)):
                for pull in list(base.pulls.values()):
                    moved = tips.get(pull.head, pull.head_sha) != pull.head_sha
                    if moved and pull.head_repository is repository and not pull.closed_at:
                        before, pull.head_sha = pull.head_sha, tips[pull.head]
                        disk.copy_ref(repository, pull.head, base, f"refs/pull/{pull.number}/head")
                        self.changed(pull, "synchronize", before=before, after=pull.head_sha)

    def open_pull(self, repository, head, *, by, base=None, fork=None, **fields):
        """`fields` are title, body and draft. The branch `head` must have been pushed."""
        source, base = fork or repository, base or repository.default_branch
        if not (sha := disk.tip(source, head)):
            raise invalid(field="head", code="invalid")
        if not disk.tip(repository, base):
            raise invalid(field="base", code="invalid")
        if any(
            (other.head_repository, other.head, other.base, other.state)
            == (source, head, base, "open")
            for other in repository.pulls.values()
        ):
            message = f"A pull request already exists for {source.owner.login}:{head}."
            raise invalid(code="custom", message=message)
        if disk.is_merged(repository, sha, base):
            raise invalid(code="custom", message=f"No commits between {base} and {head}")
        if fields.get("draft") and not repository.allows_drafts:
            message = "Draft pull requests are not supported in this repository."
            raise invalid(code="custom", message=message)
        pull = self._add_pull(repository, source, head, sha, base, by, **fields)
        disk.copy_ref(source, head, repository, f"refs/pull/{pull.number}/head")
        self.changed(pull, "opened", by=by)
        return pull

    def many_pulls(self, repository, count, *, by):
        """Open pull requests in bulk, with no commits behind them and no webhooks."""
        first, base = len(repository.pulls) + 1, repository.default_branch
        return [
            self._add_pull(repository, repository, f"change-{n}", f"{n:040x}", base, by)
            for n in range(first, first + count)
        ]

    def _add_pull(self, repository, source, head, sha, base, by, title=None, body=None, **fields):
        number, now = len(repository.pulls) + 1, self.now()
        ends = (repository, source, head, sha, base)
        title = title or f"Change {number}"
        pull = Pull(self.next_id(), number, *ends, title, body, by, now, now, **fields)
        repository.pulls[number] = pull
        return pull

    def changed(self, pull, action, **more):
        pull.updated_at = self.now()
        shown = {"number": pull.number, "pull_request": self.show.pull(pull, full=True)}
        self.announce("pull_request", action, pull.repository, **shown, **more)

    def edit(self, pull, **fields):
        vars(pull).update(fields)
        self.changed(pull, "edited")

    def close_pull(self, pull, *, by=None):
        pull.closed_at = self.now()
        self.changed(pull, "closed", by=by)

    def reopen(self, pull, *, by=None):
        pull.closed_at = None
        self.changed(pull, "reopened", by=by)

    def mark_ready(self, pull, *, by=None):
        pull.draft = False
        self.changed(pull, "ready_for_review", by=by)

    def request_review(self, pull, reviewer, *, by=None):
        pull.reviewers.append(reviewer)
        shown = self.show.account(reviewer)
        self.changed(pull, "review_requested", by=by, requested_reviewer=shown)

    def merge(self, pull, *, by, method="merge", sha=None, message=None):
        if pull.closed_at:
            raise Refusal(405, "Pull Request is not mergeable")
        if sha and sha != pull.head_sha:
            raise Refusal(409, "Head branch was modified. Review and try the merge again.")
        if pull.draft:
            raise Refusal(405, "Pull Request is still a draft")
        ruled = self._rule(pull, "pull_request").get("allowed_merge_methods", METHOD_NAMES)
        if method not in pull.repository.merge_methods or method not in ruled:
            raise Refusal(405, f"{METHOD_NAMES[method]} are not allowed on this repository.")
        if method == "merge" and self.rule_for(pull, "required_linear_history"):
            raise Refusal(405, "Merge commits are not allowed on this branch.")
        if not disk.merged_tree(pull):
            raise Refusal(405, "Pull Request is not mergeable")
        if unmet := self._unmet_rule(pull):
            raise Refusal(405, f"Repository rule violations found\n\n{unmet}\n\n")
        if not (made := disk.merge(pull, method, message or f"{pull.title} (#{pull.number})")):
            raise Refusal(405, "This branch can't be rebased")
        pull.merge_commit_sha, pull.merged_by, pull.merged_at = made, by, self.now()
        self.close_pull(pull, by=by)
        return made

    def update_branch(self, repository, branch, sha, *, by, force):
        """A pull request counts as merged once its base has its head, however it came there."""
        if not (old := disk.tip(repository, branch)):
            raise Refusal(422, "Reference does not exist")
        if (
            not force
            and disk.attempt(repository.path, "merge-base", "--is-ancestor", old, sha) is None
        ):
            raise Refusal(422, "Update is not a fast forward")
        if any(rule["type"] == "pull_request" for rule in repository.rules.get(branch, [])):
            raise Refusal(422, "Changes must be made through a pull request.")
        git(repository.path, "update-ref", f"refs/heads/{branch}", sha, old)
        for pull in repository.pulls.values():
            is_in = pull.base == branch and disk.is_merged(repository, pull.head_sha, branch)
            if is_in and not pull.closed_at:
                pull.merge_commit_sha, pull.merged_by, pull.merged_at = sha, by, self.now()
                self.close_pull(pull, by=by)

    def mergeable_state(self, pull):
        if pull.closed_at or pull.computing:
            return "unknown"
        if disk.has_commit(pull.repository, pull.head_sha) and not disk.merged_tree(pull):
            return "dirty"
        if pull.draft:
            return "draft"
        if self._unmet_rule(pull):
            return "blocked"
        return "clean" if all(self._passed(pull).values()) else "unstable"

    def _rule(self, pull, kind):
        rules = pull.repository.rules.get(pull.base, [])
        return next((rule["parameters"] for rule in rules if rule["type"] == kind), {})

    def _unmet_rule(self, pull):
        wanted = self._rule(pull, "pull_request").get("required_approving_review_count", 0)
        if sum(review["state"] == "APPROVED" for review in pull.reviews) < wanted:
            return f"At least {wanted} approving review is required by reviewers with write access."
        for check in self._rule(pull, "required_status_checks").get("required_status_checks", []):
            if not self._passed(pull).get(check["context"]):
                return f'Required status check "{check["context"]}" is expected.'
        return None

    def _passed(self, pull):
        runs = self.latest_runs(pull.repository, pull.head_sha)
        statuses = self.latest_statuses(pull.repository, pull.head_sha)
        return {run["name"]: run["conclusion"] == "success" for run in runs} | {
            status["context"]: status["state"] == "success" for status in statuses
        }

    def comment(self, pull, body, *, by):
        comment = self.show.remark(pull, by, body, "issuecomment-") | {"minimized": None}
        pull.comments.append(comment)
        pull.updated_at = self.now()
        issue = {"number": pull.number, "pull_request": {"html_url": self.show.pull_url(pull)}}
        about = {"issue": issue, "comment": comment}
        self.announce("issue_comment", "created", pull.repository, by=by, **about)
        return comment

    def review(self, pull, state, body="", *, by):
        """`state` is APPROVED, CHANGES_REQUESTED, COMMENTED or PENDING."""
        review = self.show.remark(pull, by, body, "pullrequestreview-")
        del review["updated_at"]
        written = review.pop("created_at")
        pull.reviews.append(review := review | {"state": state, "commit_id": pull.head_sha})
        if state != "PENDING":
            review["submitted_at"] = written
            pull.reviewers = [user for user in pull.reviewers if user is not by]
            shown = review | {"state": state.lower()}
            self._remarked("pull_request_review", "submitted", pull, by=by, review=shown)
        return review

    def review_comment(self, pull, body, *, by, path, line=1, **fields):
        place = {"path": path, "line": line, "original_line": line, "side": "RIGHT"}
        place["subject_type"] = "line" if line else "file"
        place |= {"commit_id": pull.head_sha, "diff_hunk": self._hunk(pull, path)}
        comment = self.show.remark(pull, by, body, "discussion_r") | place | fields
        pull.review_comments.append(comment)
        self._remarked("pull_request_review_comment", "created", pull, by=by, comment=comment)
        return comment

    def outdate(self, comment):
        """What a push does that changes the lines which it points at."""
        comment["line"] = None

    def hide(self, pull, remark, reason="outdated"):
        """REST shows this only for a comment in the conversation."""
        pull.hidden[remark["id"]] = reason
        if "minimized" in remark:
            remark["minimized"] = {"reason": reason}

    def resolve(self, pull, comment):
        """Resolve the thread that it begins, which only GraphQL shows."""
        pull.resolved.add(comment["id"])

    def _hunk(self, pull, path):
        if not disk.has_commit(pull.repository, pull.head_sha):
            return ""
        span = f"refs/heads/{pull.base}...{pull.head_sha}"
        return "".join(git(pull.repository.path, "diff", span, "--", path).partition("@@")[1:])

    def _remarked(self, event, action, pull, **more):
        pull.updated_at = self.now()
        self.announce(event, action, pull.repository, pull_request=self.show.pull(pull), **more)
