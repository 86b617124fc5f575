"""Says why an agent did not start. Mostly that is a mistake in a repository's settings for it."""

import re

from foundry.core.text import one_line, shorten, strip_ansi
from sandboxes.acp import failures
from sandboxes.agents import Agent
from sandboxes.agents.untrusted import amount, dig, label, text

# Such complaints quote the settings, whose words could pass for a provider's error.
ABOUT_SETTINGS = re.compile(r"config|settings|\.toml|\bMCP\b|sandbox required", re.IGNORECASE)
# The lines of Codex's complaint that quote the file or give general advice.
CODEX_ASIDE = re.compile(r"^ *\d* *\|.*|^Check .*CODEX_CONFIG.*", re.MULTILINE)
# OpenCode prints the whole file between these two. The rest of its stderr stays in the log.
OPENCODE_HEADING = re.compile(r"^Error: ((?:Config|Failed to parse).*?):? *$", re.MULTILINE)
OPENCODE_FAULT = re.compile(r"^↳ (.*)|^(\w+ at line \d+, column \d+)$", re.MULTILINE)
MOST_FAULTS = 3


def explain_refusal(agent: Agent, error: object, workspace: str) -> str:
    complaint = failures.read_error(error)
    if not ABOUT_SETTINGS.search(complaint):
        return failures.explain(complaint, f"{agent.label} could not start.")
    details = text(dig(error, "data", "details"), 4000)
    whole = details if complaint in details else complaint
    return blame_settings(agent, CODEX_ASIDE.sub("", whole), workspace)


def explain_exit(agent: Agent, report: object, workspace: str) -> str:
    first, last = (strip_ansi(text(dig(report, part), 5000)) for part in ("opening", "stderr"))
    if heading := OPENCODE_HEADING.search(f"{first}\n{last}"):
        faults = list(dict.fromkeys(map("".join, OPENCODE_FAULT.findall(last))))[:MOST_FAULTS]
        cause = ": ".join(filter(None, [heading[1], "; ".join(faults)]))
        return blame_settings(agent, cause, workspace)
    cause = label(dig(report, "signal")) or f"code {amount(dig(report, 'code'))}"
    return f"{agent.label} could not start: it exited with {cause}."


def explain_option(agent: Agent, option: str, value: str) -> str:
    refusal = f"{agent.label} does not offer the {option} “{value}”."
    if option != "mode":
        return refusal
    return f"{refusal} See whether {agent.settings_files} in the repository turns it off."


def blame_settings(agent: Agent, cause: str, workspace: str) -> str:
    names_a_file = f"{workspace}/" in cause
    cause = shorten(one_line(cause.replace(f"{workspace}/", "")), failures.LONGEST_DETAIL)
    advice = "Correct that file" if names_a_file else f"Check {agent.settings_files}"
    return f"{agent.label} could not start: {cause.rstrip('.')}. {advice}, then try again."
