"""Suggests the install, the dev server and the tests of a project that has a package.json."""

import re

from tasks.detection.draft import Draft
from tasks.detection.files import Files, Table, string, table

LOCKS = {
    "pnpm": ["pnpm-lock.yaml"],
    "bun": ["bun.lock", "bun.lockb"],
    "yarn": ["yarn.lock"],
    "npm": ["package-lock.json", "npm-shrinkwrap.json"],
}
PACKAGE_MANAGER = re.compile(
    r"(npm|pnpm|yarn|bun)(?:@\^?(\d{1,4}(?:\.\d{1,4}){0,2}(?:-[\w.]{1,30})?)(?:\+\S*)?)?", re.ASCII
)
# The pnpm that reads each major version of its lock file.
PNPM_FOR_LOCK = {"5": "7", "6": "8"}
BERRY_FILES = ("cache/", "unplugged/", "install-state.gz")
# Dev servers that take `--port`, and the port that each has without it.
DEV_SERVERS = {"vite": 5173, "next": 3000, "nuxt": 3000, "astro": 4321}
DEV_COMMAND = re.compile(rf"(?:cross-env +)?(?:\w+=\S* +)*({'|'.join(DEV_SERVERS)})(?: |$)")
PORT_OPTION = re.compile(r" (?:--port|-p)[ =]([1-9]\d{3})\b")


def has_lock(files: Files, folder: str) -> bool:
    return any(folder + name in files for names in LOCKS.values() for name in names)


def suggest_node(draft: Draft, folder: str, members: list[str]) -> None:
    """`members` are the folders below this one whose package.json has no lock file of its own."""
    files = draft.files
    manifest = files.json(files.use(f"{folder}package.json"))
    manager, version = _manager(files, folder, manifest)
    lock = files.use(*(folder + name for name in LOCKS[manager]))
    draft.ignore(folder, "node_modules/")
    draft.install(folder, *_install(draft, folder, manager, version, lock), using=manager)

    if is_workspace(files, folder):
        draft.ignore(folder, "**/node_modules/")
    else:
        members = []
    manifests = {folder: manifest} | {each: files.json(f"{each}package.json") for each in members}
    for each in manifests.values():
        draft.packages |= set(table(each, "dependencies")) | set(table(each, "devDependencies"))
    if not _serve(draft, folder, manifest, manager):
        for member in members:
            _serve(draft, member, manifests[member], manager)

    test = string(table(manifest, "scripts").get("test"))
    if re.match(r"vitest\b", last := _last_command(test)):
        # Otherwise it goes on to watch the files.
        is_once = re.search(r" (--)?run\b", last)
        draft.check(folder, _run(manager, "test", "" if is_once else "--run"))
    elif test and "no test specified" not in test:
        draft.check(folder, _run(manager, "test"))


def is_workspace(files: Files, folder: str) -> bool:
    manifest = files.json(f"{folder}package.json")
    return "workspaces" in manifest or f"{folder}pnpm-workspace.yaml" in files


def _manager(files: Files, folder: str, manifest: Table) -> tuple[str, str]:
    declared = string(manifest.get("packageManager"))
    if found := PACKAGE_MANAGER.fullmatch(declared):
        return found[1], found[2] or ""
    if declared:
        files.note(f"packageManager in {folder}package.json is not a known manager and version.")
    locked = (name for name, locks in LOCKS.items() if any(folder + x in files for x in locks))
    return next(locked, "pnpm" if f"{folder}pnpm-workspace.yaml" in files else "npm"), ""


def _install(draft: Draft, folder: str, manager: str, version: str, lock: str) -> list[str]:
    """Managers come from npm's registry, which has mirrors. Corepack gets Yarn from elsewhere."""
    locked = draft.files.start(lock)
    if manager == "npm":
        return ["npm ci" if lock else "npm install --no-package-lock"]
    package, frozen = manager, "--frozen-lockfile" if lock else "--no-lockfile"
    if manager == "pnpm":
        found = re.search(r"lockfileVersion: *['\"]?(\d)", locked)
        version = version or PNPM_FOR_LOCK.get(found[1] if found else "", "10")
        # pnpm keeps its store in the project if the home folder is another mount.
        draft.ignore(folder, ".pnpm-store/")
    elif manager == "bun":
        frozen = frozen if lock else "--no-save"
    elif _is_berry(draft.files, folder, version, locked):
        is_old = re.search(r"__metadata:\s+version: [4-6]\b", locked)
        package, version = "@yarnpkg/cli-dist", version or ("3" if is_old else "4")
        frozen = "--immutable" if lock else "--no-immutable"
        draft.ignore(folder, ".pnp.*", *(f".yarn/{name}" for name in BERRY_FILES))
        if not lock:
            draft.ignore_lock(folder, "yarn.lock")
    else:
        version = version or "1"
    # --force replaces the command of another version, or corepack's stand-in for it.
    getting = f"npm install --global --force --loglevel=error {package}@{version or 'latest'}"
    if not version or manager in draft.pinned:
        getting = f"command -v {manager} >/dev/null || {getting}"
    # With CI, pnpm does not ask before it replaces a node_modules that npm made.
    return [getting, f"{'CI=true ' if manager == 'pnpm' else ''}{manager} install {frozen}"]


def _is_berry(files: Files, folder: str, version: str, locked: str) -> bool:
    if version:
        return version.partition(".")[0] not in ("0", "1")
    return "__metadata:" in locked or f"{folder}.yarnrc.yml" in files


def _serve(draft: Draft, folder: str, manifest: Table, manager: str) -> bool:
    """Suggest the `dev` script if it plainly starts a dev server, and return whether it does."""
    last = _last_command(string(table(manifest, "scripts").get("dev")))
    found = DEV_COMMAND.match(last)
    if not found or re.search(r"[&|]| build\b", last):
        return False
    chosen = PORT_OPTION.search(last)
    options = '--port "$PORT" --strictPort' if found[1] == "vite" else '--port "$PORT"'
    command = f"BROWSER=none {_run(manager, 'dev', options)}"
    draft.files.use(f"{folder}package.json")
    if found[1] != "vite":
        draft.ignore(folder, f".{found[1]}/")
    draft.serve(found[1], folder, command, int(chosen[1]) if chosen else DEV_SERVERS[found[1]])
    return True


def _last_command(script: str) -> str:
    """The command that gets the options which are added to a script's name."""
    return re.split(r"&&|;", script)[-1].strip()[:500]


def _run(manager: str, script: str, options: str = "") -> str:
    separator = "-- " if options and manager == "npm" else ""
    return f"{manager} run {script} {separator}{options}".strip()
