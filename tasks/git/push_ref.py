"""Pushes one commit to a branch of the remote, and explains a rejection."""

import re
import shlex

from tasks.git import lfs
from tasks.git.commands import TRANSFER_TIMEOUT_SECONDS
from tasks.git.connection import Origin
from tasks.git.errors import PushUnconfirmed, Refused, listed, readable_output
from tasks.git.ignored_files import in_the_way_of_push
from tasks.git.remotes import diagnosis

REJECTED = re.compile(r"^ ! \[(remote )?rejected\].*?\((.*)\)$", re.M)
# By pattern in a server's output: the advice, and the next step to offer. The first match wins.
ADVICE = {
    r"refusing to allow .* workflow": (
        "GitHub lets the App push no workflow file that differs from the default branch’s. If the "
        "task did not change one, Sync and try again. Otherwise revert it, or give the App the "
        "Workflows permission.",
        "sync",
    ),
    r"non-fast-forward|force[- ]push": (
        "The server does not let {branch} be rewritten. Delete it there, then push again.",
        "",
    ),
    r"push cannot contain secrets|secrets? (was |were )?(detected|found)": (
        "Have the agent take the secret out of the commits, then try again.",
        "ask_agent",
    ),
    r"sign(ed)?[- ]off|\bDCO\b": (
        "Turn on Signed-off-by in the repository’s commit rules, then try again.",
        "",
    ),
    r"signature|\b(un)?signed\b": (
        "Turn on signing in the repository’s commit rules, give the server the signing key from "
        "your account page, then try again.",
        "",
    ),
    r"GH007|e-?mail": ("Set another commit address on your account page, then try again.", ""),
    r"message|subject": (
        "Change the message and try again, or have the agent reword its own commits.",
        "edit_message",
    ),
    r"protected|(pull|merge) request": (
        "{branch} is protected. Push the task’s own branch and merge it on the host, or ask "
        "whoever manages the repository.",
        "",
    ),
    "": ("Mend what it names, or hand that to the agent, then try again.", "ask_agent"),
}
# These rejections come from git itself and not from a server's rule. `diagnosis` explains them.
NOT_A_RULE = re.compile("Working directory|working tree|Up-to-date check|failed to update|lock")


def send(origin: Origin, commit: str, branch: str, *, replacing: str | None = None) -> None:
    """Pushes `commit`. With `replacing` it force-pushes, if the branch is still at that commit."""
    git = origin.git
    options = [] if replacing is None else [f"--force-with-lease=refs/heads/{branch}:{replacing}"]
    if origin.remote.kind == "path":
        _refuse_overwriting(origin, commit, branch)
        # A branch that is checked out there moves with its files, and only if they are clean.
        settings = [("receive.denyCurrentBranch", "updateInstead"), ("receive.autogc", "false")]
        settings += lfs.FILTER if lfs.is_installed(git) else ()
        flags = [part for key, value in settings for part in ("-c", f"{key}={value}")]
        options.append(f"--receive-pack={shlex.join(['git', *flags, 'receive-pack'])}")
    refspec = f"{commit}:refs/heads/{branch}"
    result = git.attempt(
        "push", "--quiet", *options, "origin", refspec, timeout=TRANSFER_TIMEOUT_SECONDS
    )
    if result.code == 0:
        return
    said = result.stderr.replace(git.secret, "…") if git.secret else result.stderr
    if not (rejected := REJECTED.search(said)):
        raise PushUnconfirmed(f"Could not {git.purpose}. {diagnosis(git, result)}")
    if not rejected[1]:
        raise git.failure(diagnosis(git, result), next_step="sync")
    if NOT_A_RULE.search(rejected[2]):
        raise git.failure(diagnosis(git, result))
    raise _refusal(git.purpose, branch, said, rejected[2])


def _refusal(purpose: str, branch: str, said: str, verdict: str) -> Refused:
    lines = re.findall(r"^remote: ?(.*)$", said, re.M)
    output = readable_output("\n".join([*lines, f"({verdict})"]))
    advice, next_step = next(ADVICE[sign] for sign in ADVICE if re.search(sign, output, re.I))
    reason = f"The repository's own rules refused it. {advice.format(branch=branch)}"
    return Refused(f"Could not {purpose}. {reason}", "The server", output, next_step=next_step)


def _refuse_overwriting(origin: Origin, commit: str, branch: str) -> None:
    tip = origin.heads.get(branch, "")
    if paths := in_the_way_of_push(origin.git, commit, checkout=origin.url, branch=branch, tip=tip):
        raise origin.git.failure(
            f"The repository has {branch} checked out, and this would overwrite files there that "
            f"git does not track: {listed(paths)}. Move them away, then try again."
        )
