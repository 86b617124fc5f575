"""Finds the cause of a failure in a setup script's output. Installers bury it under advice."""

import re
from itertools import dropwhile, takewhile

from foundry.core.text import one_line, shorten
from tasks.workspace.installer_reports import report_in

LONGEST_CAUSE = 500
LINES_SEARCHED = 400
LONGEST_LINE = 2_000

# Lines that follow the real error: advice, and a tool's report that its child process failed.
TRAILING_ADVICE = re.compile(
    r"npm (notice|warn|WARN)\b"
    r"|npm (error|ERR!)( A complete log| +\S+/_logs/| Log files were| You can rerun)"
    r"|\[notice\]|\s*note: |[Hh]int: |WARNING: You are using pip|You should consider upgrading"
    r"|info Visit https://yarnpkg|error Command failed with exit code|\W*ELIFECYCLE"
    r"|make(\[\d+\])?: (\*\*\* \[.*\] Error \d+|Leaving directory)"
)
NPM = re.compile(r"npm (?:error|ERR!)(?: |$)")
NPM_FIELD = re.compile(
    r"(code|syscall|path|errno|cwd|signal|workspace|location|command) |Lifecycle script"
)
NPM_HEADING = re.compile(r"^(enoent|notsup|notarget|network|engine|JSON\.parse)( |$)|^\d{3}$")
EXCEPTION = re.compile(r"\s*(gyp ERR! stack )?(?P<words>[\w.]*(Error|Exception)( \[\w+\])?: .+)")
PIP_END = re.compile(r"ERROR: |error: |× |╰─>|\[end of output\]")
PIP_BUILD = re.compile(r"build|See above|metadata|end of output|install package", re.IGNORECASE)
# What the ERR trap of a suggested script prints, once for each subshell that the failure ends.
TRAPPED = re.compile(r"Line (\d+) failed: (.*)")
# Bash's own complaint, which begins with the script's path.
FROM_BASH = re.compile(r"\S*/foundry-setup/script: line (\d+): (.*)")
NOT_FOUND = re.compile(r"(?:^|: )([\w.+-]+): (?:command )?not found$")
UNKNOWN_AUTHORITY = re.compile(
    r"UnknownIssuer|CERTIFICATE_VERIFY_FAILED|certificate signed by unknown authority"
    r"|SELF_SIGNED_CERT_IN_CHAIN|UNABLE_TO_(GET_ISSUER_CERT|VERIFY_LEAF)"
    r"|self.signed certificate|unable to get local issuer|certificate verif(y|ication) failed",
    re.IGNORECASE,
)
ABOUT_AUTHORITIES = (
    "The sandbox does not know the authority behind a certificate. A server administrator can add "
    "it with FOUNDRY_SANDBOX_CERTIFICATES: see docs/tools.md."
)
PROXY_REFUSED = re.compile(
    r"Tunnel connection failed: 403|CONNECT tunnel failed, response 403|code 403 from proxy"
)
# uv gives no status. From npm, pnpm and curl, a host's own 403 reads the same as the gateway's.
PERHAPS_REFUSED = re.compile(
    r"tunnel error: unsuccessful|unsuccessful tunnel|\bE403\b|FETCH_403|returned error: 403"
    r"|403 Forbidden"
)
ABOUT_THE_NETWORK = (
    "The sandbox’s network {} a download. The task’s Network tab lists the refused hosts, and an "
    "owner or admin can allow them there."
)
# How a suggested script says that it got past a failure.
WENT_ON = re.compile(r"Warning: .* Going on")


def cause_in(log: str, *, own_network: bool = False) -> str:
    """Return sentences that name the line and quote the cause, or "" if there was no output."""
    printed = [line[:LONGEST_LINE] for line in log.splitlines()[-LINES_SEARCHED:]]
    trapped = list(takewhile(bool, map(TRAPPED.match, reversed(printed))))
    printed = printed[: -len(trapped)] if trapped else printed
    where = ""
    if trapped and (innermost := trapped[-1]):
        where = f"It stopped at line {innermost[1]}: {shorten(innermost[2], 120)}\n"
    if printed and (complaint := FROM_BASH.match(printed[-1])):
        where = where or f"It stopped at line {complaint[1]}.\n"
        cause = _quote("It said", complaint[2])
    else:
        cause = _cause(printed)
    advice = ""
    if any(map(UNKNOWN_AUTHORITY.search, [cause, *printed[-25:]])):
        advice = ABOUT_AUTHORITIES
    elif own_network and (refused := _refusal(printed)):
        advice = ABOUT_THE_NETWORK.format(refused)
    elif missing := NOT_FOUND.search(cause):
        advice = f"The script has to install {missing[1]} first, or put it on PATH."
    return f"{where}{cause}\n{advice}".strip()


def _refusal(printed: list[str]) -> str:
    ending = "\n".join(takewhile(lambda line: not WENT_ON.match(line), reversed(printed[-40:])))
    if PROXY_REFUSED.search(ending):
        return "refused"
    return "may have refused" if PERHAPS_REFUSED.search(ending) else ""


def _cause(printed: list[str]) -> str:
    lines = _without_afterword(printed)
    if not lines:
        return _quote("Its last line was", printed[-1]) if printed else ""
    if NPM.match(lines[-1]):
        return _quote("It said", _npm(lines))
    if words := _pip(lines, printed[-1]) or _node(lines) or _report(lines):
        return _quote("It said", words)
    return _quote("Its last line was" if lines == printed else "It said", lines[-1])


def _quote(lead: str, words: str) -> str:
    return f"{lead}: {shorten(one_line(words), LONGEST_CAUSE)}"


def _without_afterword(lines: list[str]) -> list[str]:
    return list(dropwhile(TRAILING_ADVICE.match, reversed(lines)))[::-1]


def _npm(lines: list[str]) -> str:
    """Return the cause from npm's report. It comes first, unless a script that npm ran failed."""
    start = len(lines) - len(list(takewhile(NPM.match, reversed(lines))))
    report = [NPM.sub("", line, count=1) for line in lines[start:]]
    words = [NPM_HEADING.sub("", line).strip() for line in report if not NPM_FIELD.match(line)]
    if "command failed" in report:
        # A dependency's script prints inside the report. The project's script prints before it.
        output = list(filter(None, words)) or _without_afterword(lines[:start])
        return _exception(output) or (output or report)[-1]
    paragraph = list(takewhile(bool, dropwhile(lambda line: not line, words)))
    return " ".join(dict.fromkeys(paragraph[:3])) or lines[-1]


def _pip(lines: list[str], last_printed: str) -> str:
    if last_printed.startswith("hint: See PEP 668"):
        return next((line for line in reversed(lines) if line.startswith("error: ")), "")
    if not PIP_END.match(ending := lines[-1].strip()):
        return ""
    if "ResolutionImpossible" in ending:
        return next((line for line in reversed(lines) if "Cannot install" in line), ending)
    ends = [index for index, line in enumerate(lines) if line.strip() == "[end of output]"]
    if ends and PIP_BUILD.search(" ".join(lines[-2:])):
        # The output of the package's own build, which pip quotes.
        output = _without_afterword([line.strip() for line in lines[: ends[0]]])
        return _exception(output[-20:]) or (output or lines)[-1]
    return ""


def _report(lines: list[str]) -> str:
    report = report_in(lines)
    # A failed build or script prints its own output inside the report, or just before it.
    if any("LIFECYCLE" in line for line in report[:1]):
        missing = [line for line in lines[-10:] if NOT_FOUND.search(line)]
        return missing[-1] if missing else _exception(lines) or " ".join(report)
    if raised := _exception(report[1:]):
        return f"{report[0]}: {raised}"
    return " ".join(report)


def _node(lines: list[str]) -> str:
    return _exception(lines) if lines[-1].startswith("Node.js v") else ""


def _exception(lines: list[str]) -> str:
    found = (EXCEPTION.match(line) for line in reversed(lines[-40:]))
    return next((each["words"] for each in found if each), "")
