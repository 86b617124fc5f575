"""Turns an entry into words. An action reads `noun.verb`, so most need no wording of their own."""

from dataclasses import dataclass
from string import Formatter
from typing import Any

from foundry.core.text import one_line, shorten

LONGEST_VALUE = 160

# Each follows the actor's name. Details that a phrase leaves out are listed after it.
PHRASES = {
    "account.commit_email_set": "set the commit address of {subject} to {address}",
    "account.signing_key_replaced": "replaced their signing key {old} with {new}",
    "account.signing_started": "began to sign their commits in every repository",
    "account.signing_stopped": "stopped signing their commits in every repository",
    "account.closed": "closed the account of {subject}, whom no organization admits",
    "account.github_connected": "connected the GitHub account {login}",
    "account.github_disconnected": "disconnected the GitHub account {login}",
    "account.github_revoked": "lost its authorization for the GitHub account {login}",
    "account.link_created": "made a sign-in link for {subject}",
    "account.model_key_removed": "removed the personal {provider} key of {subject}",
    "account.model_key_saved": "saved their personal {provider} key",
    "account.model_key_tested": "tested their personal {provider} key",
    "account.password_set": "set a new password",
    "account.promoted": "made {subject} a server administrator",
    "account.renamed": "changed their name from {old} to {new}",
    "account.reopened": "reopened the account of {subject}",
    "account.signed_in": "signed in",
    "account.token_created": "created the API token {name} for {subject}",
    "account.token_revoked": "revoked the API token {name}",
    "billing_portal.opened": "opened the billing details of {subject}",
    "budget.neared": "found that {used} of the month’s budget of {budget} is used",
    "budget.reached": "began to hold new messages, as {used} of the month’s {budget} is used",
    "environment.cache_cleared": "cleared the setup cache of {subject}",
    "environment.changed": "changed the {parts} of {subject}",
    "check.configured": "changed the check of {subject}",
    "check.requested": "ran the check in {subject}",
    "check.sent": "sent the failed check in {subject} to the agent, as try {attempt} of {most}",
    "check.stopped": "stopped the check in {subject}",
    "checkout.opened": "began to subscribe {subject} to the team plan",
    "fixing.started": "turned on automatic fixing in {subject}",
    "fixing.stopped": "turned off automatic fixing in {subject}",
    "fork.trust_ended": "ended the trust in the fork of {subject}",
    "fork.trusted": "gave the fork of {subject} the setup script and the secrets",
    "github_app.created": "created the GitHub App {subject}",
    "github_app.removed": "removed the GitHub App {subject} from this server",
    "inspector.called": "called {call} on {subject} in the inspector",
    "installation.changed": "found that the GitHub App is {status} on {subject}",
    "installation.linked": "linked the GitHub account {subject}",
    "installation.sync_requested": "asked for a full sync of the GitHub account {subject}",
    "installation.unlinked": "unlinked the GitHub account {subject}",
    "invitation.created": "invited {subject} to join as {role}",
    "invitation.revoked": "revoked the invitation for {subject}",
    "job.cancelled": "cancelled the job {job}",
    "job.retried": "retried the job {job}",
    "limits.changed": "changed the limits of {subject}",
    "member.added": "added {subject} as {role}",
    "member.admitted": "joined through GitHub",
    "member.joined": "joined as {role}, invited by {invited_by}",
    "member.lapsed": "ended the membership that {subject} had through GitHub",
    "member.left": "left the organization",
    "member.removed": "removed {subject} from the organization",
    "member.role_changed": "changed the role of {subject} from {old} to {new}",
    "merge_pull.failed": "could not merge the pull request of {subject}",
    "message.sent": "sent a message in {subject}",
    "message.withdrawn": "withdrew a message in {subject}",
    "model_key.removed": "removed the {subject} key",
    "model_key.saved": "saved the {subject} key",
    "model_key.tested": "tested the {provider} key of {subject}",
    "network.ceiling_changed": "changed the network ceiling from {old} to {new}",
    "network.changed": "changed the network of {subject} from {old} to {new}",
    "network.default_changed": "changed the default network from {old} to {new}",
    "network.hosts_changed": "changed the allowed hosts of {subject}",
    "open_pull.failed": "could not open a pull request for {subject}",
    "organization.deleted": "deleted the organization {name}",
    "organization.renamed": "renamed the organization from {old} to {new}",
    "permission.answered": "answered a permission request in {subject}",
    "personal_keys.allowed": "allowed personal model keys in {subject}",
    "personal_keys.disallowed": "turned off personal model keys in {subject}",
    "plan.changed": "moved {subject} to the {plan} plan",
    "plan.overdue": "limited {subject} to the {plan} plan, as a payment is outstanding",
    "preview.opened": "opened the preview of port {port} in {subject}",
    "pull_request.enqueued": "added the pull request of {subject} to the merge queue",
    "pull_request.found_closed": "saw that {pull} of {subject} was closed",
    "pull_request.found_merged": "saw that {pull} of {subject} was merged",
    "pull_request.found_reopened": "saw that {pull} of {subject} was reopened",
    "pull_request.found_retargeted": "saw that {pull} of {subject} now goes into {base}",
    "pull_request.merged": "merged the pull request of {subject}",
    "pull_request.opened": "opened a pull request for {subject}",
    "pull_request.readied": "marked the pull request of {subject} ready for review",
    "ready.failed": "could not mark the pull request of {subject} ready",
    "repository.adopted": "began to reach {subject} through the GitHub App",
    "repository.dropped": "removed the GitHub repository {subject}",
    "repository.host_keys_reset": "chose to trust a new host key for {subject}",
    "repository.moved": "changed the address of {subject} from {old} to {new}",
    "repository.reinstated": "brought back the retired repository {subject}",
    "repository.renamed": "found that the repository {old} is named {subject}",
    "repository.token_replaced": "replaced the token of {subject}",
    "review_bot.allowed": "allowed the review bot {bot} in {subject}",
    "review_bot.disallowed": "stopped allowing the review bot {bot} in {subject}",
    "sandbox.lost": "lost the sandbox of {subject}",
    "sandbox.outgrew_disk": "stopped the sandbox of {subject}, which held {megabytes} MB on disk",
    "sandbox.rebuilt": "rebuilt the sandbox of {subject}",
    "sandbox.reinstated": "went back to the earlier sandbox of {subject}",
    "sandbox.restored": "restored the saved work of {subject} in a new sandbox",
    "sandbox.slept": "put the idle sandbox of {subject} to sleep",
    "sandbox.stopped": "stopped the sandbox of {subject}",
    "seat.released": "freed the seat of {subject}",
    "seat.taken": "took a seat",
    "server_keys.granted": "granted the server’s model keys to {subject}",
    "server_keys.withdrawn": "withdrew the server’s model keys from {subject}",
    "service.restarted": "restarted the service {name} in {subject}",
    "setup.failed": "could not set up {subject}",
    "setup.handed_over": "asked an agent to mend the setup script in {subject}",
    "setup.proposal_accepted": "accepted the setup script that an agent proposed in {subject}",
    "setup.ran": "ran the setup script in {subject}",
    "setup.skipped": "skipped the setup script in {subject}",
    "suggestion.accepted": "accepted the suggested setup of {subject}",
    "suggestion.dismissed": "dismissed the suggested setup of {subject}",
    "subscription.cancelled": "cancelled the subscription of {subject}",
    "subscription.resumed": "resumed the subscription of {subject}",
    "commit_rules.changed": "changed the commit rules of {subject}",
    "task.found_merged": "found the task {subject} merged as {commit}",
    "task.merge_aborted": "called off a merge in the task {subject}",
    "task.rebased": "changed the base to {base}",
    "operation.withdrawn": "withdrew a waiting {operation}",
    "turn.timed_out": "stopped a turn in {subject} at its limit of {minutes} minutes",
    "task.renamed": "renamed the task {old} to {new}",
    "task.rewound": "rewound the task {subject}",
    "task.taken_over": "took over the task {subject} from {previous}",
    "variables.hidden": "made {names} secret in {subject}",
    "variables.removed": "removed the variable {names} from {subject}",
    "variables.revealed": "revealed the secret {names} in {subject}",
    "variables.set": "set the variables {names} in {subject}",
    "work.withdrawn": "withdrew the {work} that {author} had asked for in {subject}",
}


@dataclass(frozen=True)
class Sentence:
    parts: list[tuple[str, str]]  # Plain words, each followed by a value to emphasize.
    details: list[tuple[str, str]]

    def __str__(self) -> str:
        return "".join(words + value for words, value in self.parts)


def describe(action: str, subject_type: str, subject: str, details: dict[str, Any]) -> Sentence:
    values = {**details, "subject": subject}
    parsed = [(words, name) for words, name, *_ in Formatter().parse(PHRASES.get(action, ""))]
    if not parsed or any(name and name not in values for _, name in parsed):
        parsed = [(_plain_phrase(action, subject_type), "subject")]
    used = {name for _, name in parsed}
    return Sentence(
        [(words, _words(values[name]) if name else "") for words, name in parsed],
        [
            (_spaced(name), _words(value))
            for name, value in details.items()
            if name not in used and value not in (None, "", [], {})
        ],
    )


def label(action: str) -> str:
    return _spaced(action).capitalize()


def _plain_phrase(action: str, subject_type: str) -> str:
    noun, _, verb = action.partition(".")
    if verb == "failed":
        return f"could not {_spaced(noun)} "
    if not verb.endswith("ed") or "_" in verb:
        return f"· {_spaced(action)}: "
    return f"{verb} the {noun} " if noun == subject_type else f"{verb} a {_spaced(noun)} in "


def _spaced(name: str) -> str:
    return name.replace("_", " ").replace(".", " ")


def _words(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        value = [f"{_spaced(name)} {_words(item)}" for name, item in value.items()]
    if isinstance(value, list):
        value = ", ".join(map(_words, value))
    return shorten(one_line(str(value)), LONGEST_VALUE)
