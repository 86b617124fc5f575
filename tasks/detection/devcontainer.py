"""Suggests what a devcontainer.json says, as far as it concerns the inside of a sandbox."""

import re
from shlex import quote

from tasks.core.reserved import NAME, RESERVED
from tasks.detection.draft import Draft
from tasks.detection.files import Files, Table, is_showable, string, strings, table

CREATE_COMMANDS = ("onCreateCommand", "updateContentCommand", "postCreateCommand")
FOR_THE_HOST = ("initializeCommand", "privileged", "mounts", "runArgs")
LONGEST_COMMAND = 2_000
MOST_ENTRIES = 50
REFERENCE = re.compile(
    r"\$\{(?:(?:container|local)WorkspaceFolder(?P<base>Basename)?"
    r"|(?P<side>containerEnv|localEnv|env):(?P<name>[A-Za-z_]\w{0,99})(?::(?P<default>[^}]{0,200}))?)\}",
    re.ASCII,
)
BARE_REFERENCE = re.compile(r"\$(?:([A-Za-z_]\w*)|\{([A-Za-z_]\w*)\})", re.ASCII)
# Matches the start of a command if that ends inside single quotes.
IN_SINGLE_QUOTES = re.compile(
    r"""(?:\\.|(?<!\S)#[^\n]*\n|(?<=\S)#|"(?:\\.|[^"\\])*"|'[^']*'|[^'"\\#])*'[^']*""", re.DOTALL
)
IMAGE = re.compile(r"[A-Za-z0-9][\w.:/@-]{0,299}", re.ASCII)
WORK_TREE = "work_tree=$PWD"


def suggest_devcontainer(draft: Draft) -> None:
    files = draft.files
    named = sorted(path for path in files.contents if path.startswith(".devcontainer/"))
    if not (path := files.use(".devcontainer/devcontainer.json", ".devcontainer.json", *named)):
        return
    container = files.json(path)
    _note_unused(files, path, container)
    if IMAGE.fullmatch(image := string(container.get("image"))):
        draft.image = image
        files.note(f"The image {image} is not used: a sandbox’s image must be built on Foundry’s.")
    draft.ports = _ports(container.get("forwardPorts"))

    # They were written for another image. Where the lock files have given an install, their
    # failure is no reason to keep a task from starting.
    otherwise = 'echo "Warning: {} failed. Going on."' if draft.installs else "exit"
    lines = _environment(draft, path, container)
    for key in CREATE_COMMANDS:
        for command in _commands(files, path, key, container.get(key)):
            lines.append(f"# {key}\n(\n{command}\n) || {otherwise.format(key)}")
    if lines:
        draft.purposes.append("Ends with the commands of devcontainer.json, as they are written")
        draft.afterwards.append(_with_work_tree("\n".join(lines)))

    starting = _commands(files, path, "postStartCommand", container.get("postStartCommand"))
    free = [port for port in draft.ports if all(port != each.port for each in draft.services)]
    for command in starting:
        # Which command listens on which port is known only if there is one of each.
        port = free[0] if len(starting) == len(free) == 1 else None
        draft.serve("post-start", "", _with_work_tree(command), port)


def _note_unused(files: Files, path: str, container: Table) -> None:
    if ignored := [key for key in FOR_THE_HOST if container.get(key)]:
        files.note(f"{path} has {', '.join(ignored)}, which would act on the host. Never used.")
    if container.get("features"):
        files.note(f"{path} has Features, which are not installed.")
    if container.get("dockerComposeFile"):
        files.note(f"{path} uses Docker Compose, whose containers are not started.")
    if container.get("build") or container.get("dockerFile"):
        files.note(f"{path} has a Dockerfile, which is not built.")


def _ports(listed: object) -> list[int]:
    """An entry such as "db:5432" is another container's."""
    entries = listed[:MOST_ENTRIES] if isinstance(listed, list) else []
    texts = (str(each) for each in entries if isinstance(each, int | str))
    found = (re.fullmatch(r"(?:localhost:)?([0-9]{1,5})", text.strip()) for text in texts)
    return list(dict.fromkeys(int(each[1]) for each in found if each and 0 < int(each[1]) < 65536))


def _environment(draft: Draft, path: str, container: Table) -> list[str]:
    """Suggest fixed values as variables, and return `export` lines for the others."""
    exports = []
    values = table(container, "containerEnv") | table(container, "remoteEnv")
    if len(values) > MOST_ENTRIES:
        draft.files.note(f"Only the first {MOST_ENTRIES} variables of {path} were read.")
    for name, value in list(values.items())[:MOST_ENTRIES]:
        if value is None:
            continue
        value = str(value).lower() if isinstance(value, int) else value
        if not (NAME.fullmatch(name) and isinstance(value, str) and _fits(value)):
            draft.files.note(f"{path} has a variable whose name or value cannot be used.")
            continue
        value = _with_references(name, value)
        if RESERVED.fullmatch(name) and name != "PATH":
            draft.files.note(f"{name} is left out, because Foundry or an agent depends on it.")
        elif any(_needs_the_host(each) for each in REFERENCE.finditer(value)):
            draft.files.note(f"{name} comes from a developer’s own machine. Add it as a variable.")
        elif name == "PATH" and "Env:PATH}" not in value:
            exports.append(f'export PATH={_word(value)}:"$PATH"')
        elif REFERENCE.search(value):
            exports.append(f"export {name}={_word(value)}")
        else:
            # One that points at a suggested database wins over one that names a container.
            draft.variables.setdefault(name, value)
    return exports


def _with_references(name: str, value: str) -> str:
    """People write `$PATH` for `${containerEnv:PATH}`. But `pa$word` is no reference."""

    def rewritten(found: re.Match[str]) -> str:
        other = found[1] or found[2]
        is_meant = name.endswith("PATH") or other in (name, "HOME", "PATH")
        is_bare = not REFERENCE.fullmatch(found[0])
        return f"${{containerEnv:{other}}}" if is_meant and is_bare else found[0]

    return BARE_REFERENCE.sub(rewritten, value)


def _commands(files: Files, path: str, key: str, value: object) -> list[str]:
    """A command is a string for a shell, an array of arguments, or an object of several."""
    commands = []
    for each in list(value.values())[:MOST_ENTRIES] if isinstance(value, dict) else [value]:
        if isinstance(each, str):
            command = each.replace("\r\n", "\n").strip()
            command = REFERENCE.sub(_in_command, command) if _fits(command) else command
        elif isinstance(each, list) and each == strings(each):
            command = " ".join(map(_word, each))
        else:
            command = ""
            if each is not None:
                files.note(f"{key} in {path} is not a string, an array or an object of them.")
        if not _fits(command):
            files.note(
                f"{key} in {path} is left out: it has invisible characters, or more than "
                f"{LONGEST_COMMAND:,}."
            )
        elif command:
            commands.append(command)
    return commands


def _word(text: str) -> str:
    """Quote the text as one word for bash, in which only devcontainer's references expand."""
    parts, at = [], 0
    for found in REFERENCE.finditer(text):
        parts += [quote(text[at : found.start()])] if found.start() > at else []
        parts.append(f'"{_for_bash(found)}"')
        at = found.end()
    return "".join([*parts, quote(text[at:]) if text[at:] or not parts else ""])


def _in_command(reference: re.Match[str]) -> str:
    """A devcontainer's references are replaced before the shell runs, so in single quotes too."""
    is_quoted = IN_SINGLE_QUOTES.fullmatch(reference.string, 0, reference.start())
    return f"'\"{_for_bash(reference)}\"'" if is_quoted else _for_bash(reference)


def _for_bash(reference: re.Match[str]) -> str:
    if not reference["side"]:
        return "${work_tree##*/}" if reference["base"] else "${work_tree}"
    # Only double quotes around a default mean the same inside and outside other double quotes.
    default = re.sub(r'[$`"\\]', r"\\\g<0>", reference["default"] or "")
    return f'${{{reference["name"]}:-"{default}"}}' if default else f"${{{reference['name']}}}"


def _needs_the_host(reference: re.Match[str]) -> bool:
    return reference["side"] in ("localEnv", "env") and reference["default"] is None


def _with_work_tree(text: str) -> str:
    return f"{WORK_TREE}\n{text}" if "${work_tree" in text else text


def _fits(text: str) -> bool:
    return len(text) <= LONGEST_COMMAND and is_showable(text)
