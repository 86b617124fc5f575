"""Stacks, merge queues, and the merges that GitHub makes in the background."""

from uuid import uuid4

from tests.support.github import disk
from tests.support.github.routing import Refusal


class Merging:
    def stack(self, *pulls):
        """From the bottom up. Each is already proposed for the branch of the one before."""
        stack = {"id": self.next_id(), "number": self.next_id(), "base": pulls[0].base}
        for pull in pulls:
            pull.stack = stack | {"pulls": pulls}

    def add_rule(self, repository, branch, kind, *, classic=False, **parameters):
        """A `classic` rule is a branch protection, which the list of a branch's rules omits."""
        rules = repository.protections if classic else repository.rules
        rule = {"type": kind} | ({"parameters": parameters} if parameters else {})
        rules.setdefault(branch, []).append(rule)

    def rule_for(self, pull, kind):
        branch, repository = pull.stack["base"] if pull.stack else pull.base, pull.repository
        rules = repository.rules.get(branch, []) + repository.protections.get(branch, [])
        return next((rule for rule in rules if rule["type"] == kind), None)

    def ask_to_merge(self, pull, asked, *, by):
        """The status and the result. Rules are not run yet, only the basic checks of its state."""
        if pull.merged_at:
            return 200, _result("merged", "Pull request was merged.", sha=pull.merge_commit_sha)
        if pull.enqueued_by:
            return 200, _result("enqueued", "Pull request is in the merge queue.")
        if pull.closed_at or pull.draft:
            return 400, _result("failed", "Pull request is closed or a draft.")
        for request in pull.merge_requests.values():
            if request["result"]["status"] == "pending":
                return 409, request["result"]
        result = _result(
            "pending",
            "Merge request enqueued.",
            uuid=(uuid := str(uuid4())),
            merge_method=asked.get("merge_method", "default"),
            merge_action=asked.get("merge_action", "default"),
            expected_head_sha=asked.get("sha", pull.head_sha),
        )
        pull.merge_requests[uuid] = {"asked": asked, "by": by, "result": result}
        if not self.holds_merges:
            self.finish_merges(pull)
        return 202, result

    def finish_merges(self, pull):
        for request in pull.merge_requests.values():
            if request["result"]["status"] == "pending":
                try:
                    request["result"] = self._carry_out(pull, request["asked"], request["by"])
                except Refusal as refusal:
                    request["result"] = _result("failed", str(refusal))

    def _carry_out(self, pull, asked, by):
        if asked.get("sha", pull.head_sha) != pull.head_sha:
            raise Refusal(409, "Head branch was modified.")
        action, has_queue = asked.get("merge_action", "default"), self.rule_for(pull, "merge_queue")
        if action == "merge_queue" or (has_queue and action == "default"):
            if asked.keys() & {"merge_method", "commit_title", "commit_message"}:
                message = "Custom merge params are not supported when merging via a merge queue"
                raise Refusal(422, message)
            self.enqueue(pull, by=by)
            return _result("enqueued", "Pull request was added to the merge queue.")
        if has_queue:
            raise Refusal(405, "Changes must be made through the merge queue")
        words = "\n\n".join(asked[k] for k in ("commit_title", "commit_message") if k in asked)
        sha = self._land(pull, by, asked.get("merge_method", "merge"), words)
        return _result("merged", "Pull request was merged.", sha=sha)

    def _land(self, pull, by, method, message=None):
        """With every open pull request below it. Those above are then proposed for the base."""
        layers = [each for each in (pull.stack or {"pulls": [pull]})["pulls"] if not each.closed_at]
        for layer, above in zip(layers, [*layers[1:], None], strict=True):
            sha = self.merge(layer, by=by, method=method, message=layer is pull and message)
            if above:
                self.edit(above, base=layer.base)
            if layer is pull:
                break
        return sha

    def enqueue(self, pull, *, by):
        if not self.rule_for(pull, "merge_queue"):
            raise Refusal(422, "The base branch has no merge queue")
        if unmet := self._unmet_rule(pull) or (not disk.merged_tree(pull) and "It has conflicts."):
            raise Refusal(422, unmet)
        pull.enqueued_by = by
        self.changed(pull, "enqueued", by=by)

    def leave_queue(self, pull, *, merged):
        """No field of REST shows the queue, so being dropped changes nothing that a poll reads."""
        by, pull.enqueued_by = pull.enqueued_by, None
        if merged:
            parameters = self.rule_for(pull, "merge_queue").get("parameters", {})
            self._land(pull, by, parameters.get("merge_method", "MERGE").lower())
        shown = {"number": pull.number, "pull_request": self.show.pull(pull, full=True)}
        self.announce("pull_request", "dequeued", pull.repository, **shown)


def _result(status, message, **details):
    return {"status": status, "details": {"message": message, **details}}
