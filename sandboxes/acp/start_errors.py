"""Says why an agent did not start. The usual cause is an error in the repository's settings."""

import re

from foundry.core.text import one_line, shorten, strip_ansi
from sandboxes.acp import failures
from sandboxes.acp.messages import ExitReport, RpcError
from sandboxes.agents import Agent
from sandboxes.agents.untrusted import accepts_json

# An error about settings quotes them, and their words could be mistaken for a provider's error.
ABOUT_SETTINGS = re.compile(r"config|settings|\.toml|\bMCP\b|sandbox required", re.IGNORECASE)


@accepts_json
def explain_refusal(agent: Agent, error: RpcError, workspace: str) -> str:
    """Explain an error response to `initialize` or `session/new`."""
    message = failures.read_error(error, agent)
    if not ABOUT_SETTINGS.search(message):
        return failures.explain(message, f"{agent.label} could not start.")
    whole = error.details if message in error.details else message
    return explain_settings_error(agent, agent.error_noise.sub("", whole), workspace)


@accepts_json
def explain_exit(agent: Agent, report: ExitReport, workspace: str) -> str:
    """Explain why the process exited before it got a prompt."""
    start, end = strip_ansi(report.stderr_start), strip_ansi(report.stderr_end)
    if cause := agent.settings_error_in(start, end):
        return explain_settings_error(agent, cause, workspace)
    cause = report.signal or f"code {report.code}"
    return f"{agent.label} could not start: it exited with {cause}."


def explain_option(agent: Agent, option: str, value: str) -> str:
    refusal = f"{agent.label} does not offer the {option} “{value}”."
    if option != "mode":
        return refusal
    return f"{refusal} See whether {agent.settings_files} in the repository turns it off."


def explain_settings_error(agent: Agent, cause: str, workspace: str) -> str:
    names_a_file = f"{workspace}/" in cause
    cause = shorten(one_line(cause.replace(f"{workspace}/", "")), failures.LONGEST_DETAIL)
    advice = "Correct that file" if names_a_file else f"Check {agent.settings_files}"
    return f"{agent.label} could not start: {cause.rstrip('.')}. {advice}, then try again."
