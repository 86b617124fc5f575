"""Passes variables to a shell so that they take effect only after its profile has run."""

from collections.abc import Mapping

from sandboxes.scripts import read_script

APPLY = read_script(__file__, "apply_variables")
# For BASH_ENV, which every bash reads that has no prompt. Scripts skip it, because an agent's
# own program may be one.
BEFORE_COMMAND = f"if [[ ${{BASH_EXECUTION_STRING-}} ]]; then\n{APPLY}fi\n"
BEFORE_COMMAND_FILE = ".local/share/foundry/variables.sh"
# A terminal runs this before each prompt. After the first it does nothing.
BEFORE_PROMPT = 'eval "${FOUNDRY_APPLY-}"'
APPLY_ONCE = f"{APPLY}unset -v FOUNDRY_APPLY\nexport -n PROMPT_COMMAND\n"


def deferred(values: Mapping[str, str | None]) -> dict[str, str]:
    """Return the variables from which `APPLY` sets these. It unsets those that are None."""
    passed = {f"FOUNDRY_SET_{name}": value for name, value in values.items() if value is not None}
    unset = " ".join(name for name, value in values.items() if value is None)
    return passed | ({"FOUNDRY_UNSET": unset} if unset else {})


def for_commands(values: Mapping[str, str | None]) -> dict[str, str]:
    """Return variables that give these to each `bash -c` below the process that has them."""
    return deferred(values) | {"BASH_ENV": f"$HOME/{BEFORE_COMMAND_FILE}"} if values else {}


def for_terminal(values: Mapping[str, str | None]) -> dict[str, str]:
    """Return variables that give these to a login shell, whose profile replaces `PATH`."""
    hook = {"PROMPT_COMMAND": BEFORE_PROMPT, "FOUNDRY_APPLY": APPLY_ONCE}
    return deferred(values) | hook if values else {}
