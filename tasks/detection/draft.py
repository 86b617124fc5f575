"""Collects the parts of a suggestion, and puts its script together."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from shlex import quote
from textwrap import indent

from sandboxes.providers.gateways import RESERVED_PORTS
from sandboxes.scripts import read_script
from tasks.detection.files import Files
from tasks.shapes.environment import Service

MOST_SERVICES = 6
# `tasks.workspace.setup_errors` reads what this prints. Inside a function, it names the call.
NAME_FAILING_LINE = (
    """set -E; trap 'if [ "${FUNCNAME-}" ]; then echo "Line $BASH_LINENO failed: $FUNCNAME $*";"""
    """ else echo "Line $LINENO failed: ${BASH_COMMAND%%[[:cntrl:]]*}"; fi >&2' ERR"""
)
HIDE = read_script(__file__, "hide").strip()
# Shell functions that a script gets if it calls them.
FUNCTIONS = {
    name: read_script(__file__, name).strip() for name in ("from_apt", "from_pypi", "use_version")
}


@dataclass
class Draft:
    files: Files
    # What the script does, for the comment that it begins with.
    purposes: list[str] = field(default_factory=list)
    # The script's paragraphs, in three stages.
    tools: list[str] = field(default_factory=list)
    installs: list[str] = field(default_factory=list)
    afterwards: list[str] = field(default_factory=list)
    functions: set[str] = field(default_factory=set)
    # What the script and the services leave in the work tree, as patterns for git.
    ignored: list[str] = field(default_factory=list)
    # The tools whose version a file gives.
    pinned: set[str] = field(default_factory=set)
    # Whether the project's packages include one, by lower-case name.
    packages: set[str] = field(default_factory=set)
    services: list[Service] = field(default_factory=list)
    variables: dict[str, str] = field(default_factory=dict)
    checks: list[str] = field(default_factory=list)
    image: str = ""
    ports: list[int] = field(default_factory=list)

    def call(self, function: str, *arguments: str) -> str:
        """Return a call of one of `FUNCTIONS`, which the script then defines."""
        self.functions.add(function)
        return " ".join([function, *map(quote, arguments)])

    def need(self, command: str) -> None:
        if command not in self.tools:
            self.tools.append(command)

    def need_from_pypi(self, tool: str) -> None:
        # PDM breaks with some of the versions that it admits, and this extra pins them.
        getting = self.call("from_pypi", tool, *(["[locked]"] if tool == "pdm" else []))
        self.need(f"command -v {tool} >/dev/null || {getting}")

    def ignore(self, folder: str, *patterns: str) -> None:
        """Patterns start at the project's folder, or `target/` would hide a new `src/target/`."""
        place = re.sub(r"[][*?\\]", r"\\\g<0>", folder)
        self.ignored += [f"/{place}{pattern}" for pattern in patterns]

    def ignore_lock(self, folder: str, name: str) -> None:
        self.ignore(folder, name)
        self.files.note(
            f"The install writes {folder}{name}, which the script hides from a task’s changes. "
            "To commit it, use git add --force."
        )

    @contextmanager
    def only_with(self, manifest: str) -> Iterator[None]:
        """A lock file may be a stray one. What is suggested for it then waits for its manifest."""
        tools, installs, checks = len(self.tools), len(self.installs), len(self.checks)
        yield
        if manifest not in self.files:
            body = indent("\n".join([*self.tools[tools:], *self.installs[installs:]]), "  ")
            del self.tools[tools:], self.checks[checks:]
            self.installs[installs:] = [f"if [ -f {quote(f'./{manifest}')} ]; then\n{body}\nfi"]
            self.files.note(f"A lock file has no {manifest}, so its install is left out for now.")

    def install(self, folder: str, *commands: str, using: str) -> None:
        place = f" in {folder}" if folder else ""
        self.purposes.append(f"Installs the dependencies{place} with {using}")
        if folder:
            # In a subshell of its own, and not after `&&`, where `bash -e` would ignore a failure.
            body = "".join(f"  {line}\n" for line in [f"cd {quote(f'./{folder}')}", *commands])
            self.installs.append(f"(\n{body})")
        else:
            self.installs.append("\n".join(commands))

    def serve(self, name: str, folder: str, command: str, port: int | None = None) -> None:
        names = [name, *(f"{name}-{number}" for number in range(2, MOST_SERVICES + 2))]
        name = next(each for each in names if all(each != other.name for other in self.services))
        while port and port in (*RESERVED_PORTS, *(other.port for other in self.services)):
            port = port % 65535 + 1
        command = f"cd {quote(f'./{folder}')} && {command}" if folder else command
        self.add_service(Service(name=name, command=command, port=port))

    def add_service(self, service: Service, *, first: bool = False) -> None:
        self.services.insert(0 if first else len(self.services), service)
        if len(self.services) > MOST_SERVICES:
            self.services.pop()
            self.files.note(f"At most {MOST_SERVICES} services are suggested.")

    def check(self, folder: str, command: str) -> None:
        self.checks.append(f"(cd {quote(f'./{folder}')} && {command})" if folder else command)

    def script(self) -> str:
        if not (
            parts := list(filter(None, ["\n".join(self.tools), *self.installs, *self.afterwards]))
        ):
            return ""
        for name in sorted(self.functions):
            # Each is defined just ahead of its first call, where a reader needs it.
            first = next(index for index, part in enumerate(parts) if f"{name} " in part)
            parts.insert(first, FUNCTIONS[name])
        opening = [f"# {purpose}." for purpose in dict.fromkeys(self.purposes)]
        if patterns := " ".join(map(quote, dict.fromkeys(self.ignored))):
            parts.insert(0, f"{HIDE}\nhide {patterns}")
        return "\n\n".join(["\n".join(opening), NAME_FAILING_LINE, *parts])
