"""Parses the options of `foundry task`, runs the command, and sets the exit status."""

import os
import re
import sys
from argparse import (
    SUPPRESS,
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    Namespace,
    RawDescriptionHelpFormatter,
)
from collections.abc import Callable, Sequence
from contextlib import suppress
from io import TextIOWrapper
from typing import NoReturn

from foundry.client.commands import Commands
from foundry.client.errors import Failure
from foundry.client.finding import UUID, Finder
from foundry.client.screen import Screens, flat
from foundry.client.server import Server

PIPE_CLOSED = 141
# Marks an operand that looks like an option. No argument can hold this character.
OPERAND = "\0"
SYNC_WAYS = {
    "merge": "by merging, whatever the repository prefers",
    "rebase": "by rebasing, whatever the repository prefers",
    "abort": "call off a merge or rebase that is half done",
}
EPILOG = """\
FOUNDRY_URL names the server, and FOUNDRY_TOKEN is an API token from its Account page.
A TASK is an id or its first characters, a URL or a branch; by default, the current branch.
With --follow, the exit status is the turn's outcome: 0 done, 1 failed, 3 stopped."""


class Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if re.match(r"unrecognized arguments: -|.*ignored explicit argument", message):
            message += ". Text that begins with - goes after --"
        elif message.endswith("expected one argument"):
            message += ". A value that begins with - is joined to its option by ="
        message = message.replace(OPERAND, "")
        self.exit(2, f"{self.prog}: {flat(message)}. See `{self.prog} --help`.\n")

    def parse_command(self, arguments: Sequence[str]) -> Namespace:
        """Options may stand between operands, and all that follows `--` is an operand.

        Argparse does either, but forgets the `--` when it does both.
        """
        end = arguments.index("--") if "--" in arguments else len(arguments)
        operands = [OPERAND + each if each[:1] == "-" else each for each in arguments[end + 1 :]]
        # This dummy option stops an option without a value from taking an operand as its value.
        self.add_argument(barrier := f"--{OPERAND}", action="store_true", help=SUPPRESS)
        options = self.parse_intermixed_args([*arguments[:end], barrier, *operands])
        return Namespace(**{name: _unmarked(value) for name, value in vars(options).items()})


def _unmarked(value: object) -> object:
    if isinstance(value, list):
        return [_unmarked(each) for each in value]
    return value.removeprefix(OPERAND) if isinstance(value, str) else value


def _count(text: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) < 10 and int(text)):
        raise ArgumentTypeError("must be a number above 0")
    return int(text)


def _pull_number(text: str) -> int:
    return _count(text.strip().removeprefix("#"))


def _shaped(pattern: str, described: str) -> Callable[[str], str]:
    """An argument type that must match `pattern`.

    An empty value is refused too, so that a script's unset variable cannot turn a check off.
    """

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text := text.strip().lower()):
            raise ArgumentTypeError(f"must be {described}")
        return text

    return check


def parsers() -> tuple[Parser, dict[str, Parser]]:
    root = Parser(
        prog="foundry task",
        description="Start, follow and finish tasks on a Foundry server.",
        epilog=EPILOG,
        formatter_class=RawDescriptionHelpFormatter,
    )
    commands = root.add_subparsers(title="commands", dest="command", metavar="COMMAND")

    def command(name: str, does: str, *, takes_task: bool = True) -> Parser:
        parser = commands.add_parser(name, help=does, description=f"{does[0].upper()}{does[1:]}.")
        if takes_task:
            about = (
                "an id or its first characters, a URL or a branch; by default the current branch"
            )
            parser.add_argument("task", nargs="?", default="", metavar="TASK", help=about)
        return parser

    new = command("new", "start a task in this clone's repository", takes_task=False)
    new.add_argument("description", nargs="*", help="by default, standard input")
    new.add_argument("--repo", default="", help="another repository: its name, URL or id")
    new.add_argument("--base", help="the branch to start from; by default the repository's own")
    new.add_argument("--branch", help="a name for the task's branch; by default one is made")
    new.add_argument("--agent", help="such as claude; an unknown name lists the choices")
    new.add_argument("--model", help="any that the agent or your gateway knows")
    new.add_argument("--mode", help="auto never asks, ask asks first, plan changes nothing")

    listing = command("list", "list tasks, the latest first", takes_task=False)
    listing.add_argument("words", nargs="*", help="only those with these in their title or branch")
    listing.add_argument("--repo", default="", help="only this repository's; . is this clone's")
    listing.add_argument("--mine", action="store_true", help="only those that you own")
    listing.add_argument("--status", help="such as working, needs_input, idle or merged")
    listing.add_argument("--all", action="store_true", help="archived ones too")
    listing.add_argument("--limit", type=_count, default=50, metavar="N", help="by default 50")

    command("show", "show a task's status, branch and sessions")
    logs = command("logs", "print what the agent said and did")
    send = command("send", "send the agent a message")
    send.add_argument("message", nargs="?", help="by default, standard input")
    stop = command("stop", "stop the agent's turn")

    diff = command("diff", "show what the task has changed")
    diff.add_argument("--stat", action="store_true", help="only the files and their sizes")
    diff.add_argument("--exact", action="store_true", help="byte for byte, to pipe into git apply")
    scope = diff.add_mutually_exclusive_group()
    sha = _shaped("[0-9a-f]{7,64}", "a commit's id, or at least its first 7 digits")
    scope.add_argument("--commit", type=sha, metavar="SHA", help="only what this commit changed")
    scope.add_argument("--merged", action="store_true", help="what the latest merge delivered")
    command("commits", "list the task's commits, and whether each is pushed")
    viewed = command("viewed", "mark a changed file as viewed, until it changes again")
    viewed.add_argument("--undo", action="store_true", help="take the mark off")
    edit = command("edit", "change a file in your editor, or replace it with standard input")
    revert = command("revert", "put a changed file back as it is on the base")
    for parser in (viewed, edit, revert):
        parser.add_argument("path", metavar="PATH", help="from the top of the repository")

    check = command("check", "run the repository's check, print its log, and exit with 0 or 1")
    check.add_argument("--last", action="store_true", help="report the last run, and start none")

    message = command("message", "print the commit message that Foundry proposes")
    message.add_argument("--merge", action="store_true", help="for all of the task's changes")
    checkout = command("checkout", "fetch the task's branch into this clone, and switch to it")
    checkout.add_argument("--push", action="store_true", help="push the task's work first")
    checkout.add_argument(
        "--remote", metavar="NAME", help="the remote that is the task's repository, if none matches"
    )
    push = command("push", "commit the task's work and push its branch")
    sync = command("sync", "take in the base branch, and what others pushed")
    ways = sync.add_mutually_exclusive_group()
    for way, does in SYNC_WAYS.items():
        ways.add_argument(f"--{way}", dest="way", action="store_const", const=way, help=does)
    resolve = command(
        "resolve", "hand a failed job's conflicts or output to the agent", takes_task=False
    )
    overrule = command("overrule", "do anyway what a job stopped to ask about", takes_task=False)
    undo = command("undo", "take back a revert or an edit", takes_task=False)
    job = _shaped(UUID, "a job's whole id")
    for parser in (resolve, overrule, undo):
        parser.add_argument("job", type=job, metavar="JOB", help="its id, as the command printed")

    pull = command("pr", "open a pull request on GitHub, or print the open one's URL")
    pull.add_argument("--title", help="by default, from the work, in the repository's style")
    pull.add_argument("--body", help="by default, from the work and the repository's template")
    pull.add_argument("--draft", action="store_true", help="open it as a draft")

    merge = command("merge", "merge the pull request or, outside GitHub, the branch")
    merge.add_argument("--method", help="merge, squash, rebase or, outside GitHub, fast-forward")
    tree = _shaped("[0-9a-f]{40}|[0-9a-f]{64}", "the whole id that `diff --stat` prints")
    merge.add_argument("--tree", type=tree, metavar="ID", help="only if the files are still these")
    merge.add_argument(
        "--allow-markers", action="store_true", help="also if files hold conflict markers"
    )
    merge.add_argument(
        "--below",
        type=_pull_number,
        action="append",
        metavar="NUMBER",
        help="a pull request under it in a stack, to merge with it; may be repeated",
    )
    archive = command("archive", "end the task and destroy its sandbox")
    archive.add_argument("--discard", action="store_true", help="do not keep unpushed work")
    _add_rules(command("rules", "show or change a repository's commit rules", takes_task=False))
    _add_identity(
        command("identity", "show or change your commits' address and signing", takes_task=False)
    )

    for parser in (push, pull, merge):
        _add_message(parser)
    for parser in (push, pull, merge, checkout):
        about = "run the repository's commit hooks; by default as its rules say"
        parser.add_argument("--hooks", action=BooleanOptionalAction, help=about)
    for parser in (new, send):
        parser.add_argument(
            "--attach",
            action="append",
            default=[],
            metavar="FILE",
            help="give the agent a file; may be repeated",
        )
    for parser in (logs, send, stop):
        parser.add_argument("--session", default="", help="its title or id, if there are several")
    for parser in (new, logs, send):
        parser.add_argument(
            "-f", "--follow", action="store_true", help="stream the turn, and exit with its outcome"
        )
        parser.add_argument(
            "-v", "--verbose", action="store_true", help="show thinking and tools' output too"
        )
        parser.add_argument(
            "--decline", action="store_true", help="while following, refuse the agent's requests"
        )
    for parser in commands.choices.values():
        parser.add_argument(
            "--org", default="", metavar="SLUG", help="look only in this organization"
        )
        parser.add_argument("--json", action="store_true", help="print JSON, one value a line")
    return root, commands.choices


def _add_message(parser: Parser) -> None:
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "-m",
        "--message",
        action="append",
        dest="paragraphs",
        metavar="TEXT",
        help="the commit message; several are its paragraphs",
    )
    source.add_argument("-F", "--file", help="read the message from this file, or - for input")
    parser.add_argument(
        "-e", "--edit", action="store_true", help="edit it, or the proposal, in $VISUAL or $EDITOR"
    )


def _add_rules(parser: Parser) -> None:
    add, switch = parser.add_argument, BooleanOptionalAction
    add("--repo", default="", help="by default this clone's; its name, URL or id")
    add("--hooks", action=switch, help="run its commit hooks")
    add("--sign-off", action=switch, help="add a Signed-off-by line")
    add("--sign", action=switch, help="sign commits with the key of whoever pushes")
    add("--co-author", choices=("keep", "add", "none"), help="the agent's Co-authored-by line")
    add("--branch-pattern", metavar="PATTERN", help="such as agent/{user}/{slug}; '' for none")
    add("--sync-method", choices=("merge", "rebase"), help="how Sync takes in the base")


def _add_identity(parser: Parser) -> None:
    add, switch = parser.add_argument, BooleanOptionalAction
    add("--email", dest="commit_email", metavar="ADDRESS", help="'' for the one you sign in with")
    add("--sign", dest="signs_commits", action=switch, help="sign in every repository")


def _run(arguments: Sequence[str]) -> int:
    root, commands = parsers()
    if not arguments or arguments[0] not in commands:
        root.parse_args(arguments[:1])
        root.print_help()
        return 0
    options = commands[arguments[0]].parse_command(arguments[1:])
    screens = Screens(as_json=options.json)
    server = Server(screens)
    try:
        runner = Commands(options, screens, server, Finder(server, options.org))
        status: int = getattr(runner, arguments[0])()
    except Failure:
        if screens.out.is_terminal:
            screens.out.end_line()
        raise
    sys.stdout.flush()
    return status


def main(arguments: Sequence[str]) -> int:
    for name in ("stdout", "stderr"):
        if isinstance(stream := getattr(sys, name), TextIOWrapper):
            stream.reconfigure(errors="replace")
        elif stream is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: PTH123, SIM115
    try:
        return _run(arguments)
    except Failure as failure:
        return _fail(str(failure))
    except OSError as error:
        # Otherwise Python would try to flush the rest at exit, and print a traceback.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return _fail("The output was closed before all of it was written.", PIPE_CLOSED)
        return _fail(f"{error.strerror or error}.")


def _fail(reason: str, status: int = 1) -> int:
    with suppress(OSError):
        os.write(sys.stderr.fileno(), f"foundry: {flat(reason)}\n".encode())
    return status
