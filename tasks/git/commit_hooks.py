"""Runs a repository's commit hooks. They are untrusted code, so they run only in the sandbox."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from sandboxes.scripts import read_script
from sandboxes.shell import CommandTimeout
from tasks.git.commands import Git, commit_message
from tasks.git.encoding import decode
from tasks.git.errors import Refused, as_git_error, readable_output

TIMEOUT_MINUTES = 15
MOST_PASSES = 3
NO_HOOK = 199  # the exit status of scripts/run_hook.sh
NO_HOOKS_FOUND = "The repository has no commit hooks in the sandbox, so none ran."

REWIND_FOR_HOOKS = read_script(__file__, "rewind_for_hooks")
RETURN_FROM_HOOKS = read_script(__file__, "return_from_hooks")

RUN_HOOK = read_script(__file__, "run_hook")
STAGE_EDITS = read_script(__file__, "stage_hook_edits")
MESSAGE_FILE = ".git/COMMIT_EDITMSG"


@dataclass(frozen=True)
class Hooks:
    """The environment that hooks run in, and a function that masks secrets in their output."""

    env: Mapping[str, str] = field(default_factory=dict, repr=False)
    mask: Callable[[str], str] = str


class HookRun:
    """Runs hooks in a work tree where everything is committed. `found` says whether any ran."""

    def __init__(self, git: Git, hooks: Hooks) -> None:
        self.git, self.hooks = git, hooks
        self.was_tried = self.found = False

    def check_files(self, since: str) -> None:
        """Runs `pre-commit` on all changes after the commit `since`. Its edits stay staged."""
        git = self.git
        git.script(REWIND_FOR_HOOKS, since)
        try:
            tree = git.script(STAGE_EDITS)
            for _ in range(MOST_PASSES):
                refusal = self._run("pre-commit")
                before, tree = tree, git.script(STAGE_EDITS)
                # A formatter fails when it has changed a file, and passes the next time.
                if tree == before:
                    break
            if refusal:
                raise refusal
        finally:
            git.script(RETURN_FROM_HOOKS)

    def check_message(self, message: str, *, of_commit: str = "") -> str:
        """Runs the message hooks, and returns the message as they leave it.

        With `of_commit` the message belongs to an existing commit, so only `commit-msg` runs.
        """
        self.git.script('cat >"$1"', MESSAGE_FILE, stdin=commit_message(message))
        refusal = None if of_commit else self._run("prepare-commit-msg", MESSAGE_FILE, "message")
        if refusal := refusal or self._run("commit-msg", MESSAGE_FILE, of_commit=of_commit):
            raise refusal
        return decode(self.git.script('head -c 100000 "$1"', MESSAGE_FILE))

    def _run(self, name: str, *arguments: str, of_commit: str = "") -> Refused | None:
        git = self.git
        identity = {name: value for name, value in git.env.items() if name.startswith("GIT_")}
        argv = ["bash", "--norc", "-c", RUN_HOOK, "hook", name, *arguments]
        with as_git_error(git.purpose):
            try:
                # `Git.run` is bypassed because its settings would reach the hook's own git calls
                # and disable their hooks.
                env = {**self.hooks.env, **identity}
                result = git.shell.run(argv, env=env, timeout=TIMEOUT_MINUTES * 60)
            except CommandTimeout:
                cause = f"The {name} hook did not finish in {TIMEOUT_MINUTES} minutes."
                raise git.failure(cause) from None
        self.was_tried = True
        self.found |= result.code != NO_HOOK
        if result.code in (0, NO_HOOK):
            return None
        if name == "pre-commit":
            cause, next_step = "failed. Have the agent mend what it found", "ask_agent"
        elif of_commit:
            cause = f"refused the message of commit {of_commit[:7]}. Have the agent reword it"
            next_step = "ask_agent"
        else:
            cause, next_step = "refused the message. Change it", "edit_message"
        return Refused(
            f"Could not {git.purpose}. The {name} hook {cause}, then try again.",
            "The hook",
            readable_output(self.hooks.mask(decode(result.stdout))),
            next_step=next_step,
        )
