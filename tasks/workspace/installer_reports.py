"""Reads the reports of several lines with which installers other than npm and pip end."""

import re
from dataclasses import dataclass
from itertools import takewhile


@dataclass(frozen=True)
class Report:
    """A heading, then only lines that `goes_on` matches. So an earlier warning is never quoted."""

    heading: str
    goes_on: str = r"\s"
    # The details end before the first line that matches.
    advice: str = r"\s*(help|hint):"
    # Of the details, only those that match are quoted.
    wanted: str = ""

    def read(self, lines: list[str]) -> list[str]:
        """Return the heading and its details, or [] if the output does not end in this report."""
        rest = list(takewhile(self._belongs, reversed(lines)))[::-1]
        before = lines[: len(lines) - len(rest)]
        if not (before and re.match(self.heading, before[-1])):
            return []
        details = takewhile(lambda line: not re.match(self.advice, line), rest)
        return [before[-1], *(line for line in details if re.search(self.wanted, line))]

    def _belongs(self, line: str) -> bool:
        return bool(re.match(self.goes_on, line)) and not re.match(self.heading, line)


REPORTS = [
    # Cargo's compiler: the first line says it all, and the source follows.
    Report(r"error\[E\d+\]", r"[\s\d]|For more information|error: could not compile", wanted="-->"),
    # Cargo and uv.
    Report(r"error: ", r"\s|Caused by:|location searched|required by|As a reminder", r"As a rem"),
    # pnpm 12, earlier uv, and earlier pnpm.
    Report(r"Error: ERR_PNPM_"),
    Report(r"\s+× "),
    Report(
        r"\s*\[?ERR_PNPM_\w+",
        r"[\s*]|This error happened|The latest release|If you need|Note that in CI|Other releases",
        wanted=r"^\s+- ",
    ),
    Report(r"go: .*:$", r"\s|go\.(mod|work):\d"),
    Report(r"go: "),
    # Bundler.
    Report(r"The dependencies in your gemfile changed", r".", r"Run `bundle install`"),
    Report(r"An error occurred while installing", r"\s|In Gemfile|Make sure", wanted="^$"),
    Report(r"Could not find (gem|compatible)", r"\s|The source contains|Because|So, because|and"),
    # Composer.
    Report(
        r"Your (requirements could not|lock file does not)",
        r"\s|To enable extensions|You can also run|Alternatively|Potential causes|Read <",
        r"To enable extensions|Potential causes",
        wanted=r"^\s+- ",
    ),
    Report(r"In \w+\.php line \d+:", r"\s|\w+ \[--", r"\w+ \[--"),
    # apt.
    Report(r"The following packages have unmet dependencies", r"\s|E: "),
]
DECORATION = re.compile(r"^\s*[×│]?\s*")
CAUSE = re.compile(r"^(?:[├╰]─▶|cause:|Caused by:)")
YARN = re.compile(r"➤ YN(\d{4}): [│·┌└]? ?(.*)")
# Yarn's codes for progress and for warnings about peers, builds and deprecations.
YARN_CHATTER = {"0000", "0002", "0004", "0007", "0013", "0032", "0060", "0061", "0085", "0086"}
POETRY_BUILD = re.compile(r"Note: This error originates from the build backend.* with (.+)")


def report_in(lines: list[str]) -> list[str]:
    """Return the lines of the report that the output ends in, without their decoration."""
    found = _yarn(lines) or _poetry(lines) or _mise(lines)
    found = found or next(filter(None, (report.read(lines) for report in REPORTS)), [])
    return [CAUSE.sub("→", DECORATION.sub("", line)).strip() for line in found]


def _yarn(lines: list[str]) -> list[str]:
    if not (YARN.match(lines[-1]) and "Failed with errors" in lines[-1]):
        return []
    # An error that Yarn did not expect has a stack below it, on lines without a code.
    coded = filter(None, map(YARN.match, lines))
    return [found[2] for found in coded if found[1] not in YARN_CHATTER][-1:]


def _poetry(lines: list[str]) -> list[str]:
    for index in range(max(len(lines) - 8, 1), len(lines)):
        if found := POETRY_BUILD.match(lines[index]):
            output = [line.lstrip(" |") for line in lines[:index]]
            errors = [line for line in output if re.search(r"[Ee]rror: ", line)]
            compiler = [line for line in errors if re.search(r":\d+: (fatal )?error", line)]
            return [f"Could not build {found[1]}:", (compiler[:1] or errors or output)[-1]]
    # Its other errors are in a box, whose last paragraph is advice.
    if "run your poetry command with -v" not in lines[-1]:
        return []
    box = list(takewhile(lambda line: line.lstrip().startswith("|"), reversed(lines)))
    return list(takewhile(bool, (line.strip(" |") for line in reversed(box))))


def _mise(lines: list[str]) -> list[str]:
    errors = list(takewhile(lambda line: line.startswith("mise ERROR"), reversed(lines)))
    return errors[-1:]
