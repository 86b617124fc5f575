"""Finds the projects among a repository's files, and makes one suggestion for all of them."""

from collections.abc import Callable

from tasks.detection import node, others, python
from tasks.detection.databases import suggest_databases
from tasks.detection.devcontainer import suggest_devcontainer
from tasks.detection.draft import Draft
from tasks.detection.files import Files
from tasks.detection.versions import suggest_versions
from tasks.shapes.suggestions import Suggested

MOST_PROJECTS = 4
LONGEST_SCRIPT = 20_000
# For each: its manifest, and the lock file that makes a folder below it a project of its own.
OTHERS = {
    ("go.mod", "go.mod"): others.suggest_go,
    ("Cargo.toml", "Cargo.lock"): others.suggest_cargo,
    ("Gemfile", "Gemfile.lock"): others.suggest_bundler,
    ("composer.json", "composer.lock"): others.suggest_composer,
}


def suggest(files: Files) -> Suggested:
    """A folder is "" or ends in a slash, here and in the modules that this calls."""
    draft = Draft(files)
    pythons = _projects(
        files,
        lambda folder: python.is_project(files, folder),
        lambda folder, outer: (
            python.has_lock(files, folder) or not python.is_workspace(files, outer)
        ),
    )
    nodes = _projects(
        files,
        lambda folder: f"{folder}package.json" in files or node.has_lock(files, folder),
        lambda folder, outer: node.has_lock(files, folder) or not node.is_workspace(files, outer),
    )
    rest = [(names, folder) for names in OTHERS for folder in _having(files, *names)]

    suggest_versions(draft, [*pythons, *nodes, *(folder for _, folder in rest)])
    manifests = {folder: python.manifest_of(files, folder) for folder in pythons}
    active = min(pythons, key=lambda folder: manifests[folder] not in files, default="")
    for folder, manifest in manifests.items():
        with draft.only_with(manifest):
            python.suggest_python(draft, folder, activate=folder == active)
    for folder in nodes:
        below = [each for each in _folders(files) if each.startswith(folder) and each not in nodes]
        with draft.only_with(f"{folder}package.json"):
            node.suggest_node(draft, folder, [x for x in below if f"{x}package.json" in files])
    for names, folder in rest:
        with draft.only_with(folder + names[0]):
            OTHERS[names](draft, folder)
    suggest_databases(draft)
    others.suggest_hooks(draft)
    suggest_devcontainer(draft)
    return _finished(draft)


def _finished(draft: Draft) -> Suggested:
    files, script = draft.files, draft.script()
    if len(script) > LONGEST_SCRIPT:
        return Suggested(notes=[f"The script would have over {LONGEST_SCRIPT:,} characters."])
    return Suggested(
        setup_script=script,
        keep_exports=bool(script),
        services=draft.services,
        variables=draft.variables,
        check_command=" && ".join(draft.checks),
        image=draft.image,
        ports=draft.ports,
        sources=files.used,
        notes=files.notes,
    )


def _folders(files: Files) -> list[str]:
    """The root, and the folders up to two below it. The outer ones come first."""
    paths = [path.split("/")[:-1] for path in files.contents]
    found = {"".join(f"{part}/" for part in path[:depth]) for path in paths for depth in range(3)}
    return sorted(found, key=lambda folder: (folder.count("/"), folder))


def _projects(
    files: Files, is_project: Callable[[str], bool], stands_alone: Callable[[str, str], bool]
) -> list[str]:
    """Return one language's projects, less those that the project around them installs."""
    found: list[str] = []
    for folder in filter(is_project, _folders(files)):
        # `requirements/` holds the files of the project around it.
        is_part = folder.endswith("requirements/")
        outer = [each for each in found if folder.startswith(each)]
        if not is_part and all(stands_alone(folder, each) for each in outer):
            found.append(folder)
    if len(found) > MOST_PROJECTS:
        files.note(f"Only {MOST_PROJECTS} projects of one language are set up, of {len(found)}.")
    return found[:MOST_PROJECTS]


def _having(files: Files, manifest: str, lock: str) -> list[str]:
    return _projects(
        files,
        lambda folder: folder + manifest in files or folder + lock in files,
        lambda folder, outer: folder + lock in files or outer + manifest not in files,
    )
