"""Suggests the install and the tests of a Python project."""

import re
from collections.abc import Iterable
from shlex import quote

from tasks.detection.django import suggest_django
from tasks.detection.draft import Draft
from tasks.detection.files import Files, Table, is_showable, strings, table

LOCKS = {"uv": "uv.lock", "poetry": "poetry.lock", "pdm": "pdm.lock", "pipenv": "Pipfile.lock"}
# The usual names of the groups, extras and requirements files that development needs.
FOR_DEVELOPMENT = ("dev", "develop", "development", "local", "test", "tests", "testing")
REQUIREMENTS = re.compile(r"(?:([a-z]+)[-_])?requirements(?:[-_./]?([^/]+))?\.txt")
PACKAGE_NAME = re.compile(r"[A-Za-z0-9][\w.-]*", re.ASCII)
SETUP_TOOLS = re.compile(r"\b(setuptools|distutils|skbuild)")
IGNORED = [".venv/", "**/*.egg-info/", "**/__pycache__/"]
MAKE_VENV = "[ -x .venv/bin/pip ] || python3 -m venv .venv"
PIP = ".venv/bin/pip install"


def has_lock(files: Files, folder: str) -> bool:
    return any(folder + name in files for name in LOCKS.values())


def is_project(files: Files, folder: str) -> bool:
    """A pyproject.toml may hold nothing but a linter's settings."""
    if has_lock(files, folder) or _requirements(files, folder) or f"{folder}Pipfile" in files:
        return True
    project = files.toml(f"{folder}pyproject.toml")
    return _is_package(files, folder, project) or bool(table(project, "dependency-groups"))


def is_workspace(files: Files, folder: str) -> bool:
    return "workspace" in table(files.toml(f"{folder}pyproject.toml"), "tool", "uv")


def manifest_of(files: Files, folder: str) -> str:
    """The file that the install cannot do without. It is missing beside a stray lock file."""
    project = files.toml(f"{folder}pyproject.toml")
    if manager := _manager(files, folder, project):
        return _manifest(folder, manager)
    names = [*_requirements(files, folder), "pyproject.toml", "setup.py"]
    return next(folder + name for name in names if folder + name in files)


def suggest_python(draft: Draft, folder: str, *, activate: bool) -> None:
    files = draft.files
    project = files.toml(files.use(f"{folder}pyproject.toml"))
    packages = _packages(files, folder, project)
    has_settings = "pytest" in table(project, "tool") or any(
        folder + name in files for name in ("pytest.ini", "conftest.py")
    )
    if manager := _manager(files, folder, project):
        files.use(folder + LOCKS[manager], _manifest(folder, manager))
        draft.need_from_pypi(manager)
        commands = _managed(draft, folder, manager, project)
    else:
        commands = [MAKE_VENV, *_with_pip(files, folder, project)]
    if has_settings and "pytest" not in packages:
        commands.append(f"{'uv pip install --python .venv' if manager == 'uv' else PIP} pytest")
    draft.packages |= packages
    draft.ignore(folder, *IGNORED)
    draft.install(folder, *commands, using=manager or "pip")
    if activate:
        draft.installs[-1] += f"\nsource {quote(f'./{folder}.venv/bin/activate')}"

    tests = ".venv/bin/python -m pytest"
    if f"{folder}manage.py" in files and "django" in packages:
        suggest_django(draft, folder, tests if "pytest-django" in packages else "")
    elif has_settings or any(name.startswith("pytest") for name in packages):
        draft.check(folder, tests)


def _manager(files: Files, folder: str, project: Table) -> str:
    locked = [manager for manager, lock in LOCKS.items() if folder + lock in files]
    if whole := [manager for manager in locked if _manifest(folder, manager) in files]:
        return whole[0]
    if "poetry" in table(project, "tool"):
        return "poetry"
    if f"{folder}Pipfile" in files:
        return "pipenv"
    suits_pip = _requirements(files, folder) or _is_package(files, folder, project)
    return locked[0] if locked and not suits_pip else ""


def _manifest(folder: str, manager: str) -> str:
    return folder + ("Pipfile" if manager == "pipenv" else "pyproject.toml")


def _managed(draft: Draft, folder: str, manager: str, project: Table) -> list[str]:
    extras = _wanted(project, table(project, "project", "optional-dependencies"))
    groups = _wanted(project, table(project, "dependency-groups"))
    is_locked = folder + LOCKS[manager] in draft.files
    if manager == "uv":
        default = "" if "default-groups" in table(project, "tool", "uv") else "dev"
        options = [f"--group {name}" for name in groups if name != default]
        options += [f"--extra {name}" for name in extras]
        options += ["--all-packages"] if is_workspace(draft.files, folder) else []
        # Otherwise uv downloads the version itself, though `use_version` has found or tried it.
        options += ["--python python3"] if "python" in draft.pinned else []
        return [" ".join(["uv sync --frozen", *options])]
    # Each of the others installs into the virtual environment that is active.
    run = f'VIRTUAL_ENV="$PWD/.venv" {manager}'
    if manager == "pipenv":
        return [MAKE_VENV, f"{run} {'sync' if is_locked else 'install --skip-lock'} --dev"]
    if manager == "pdm":
        draft.ignore(folder, ".pdm-python", ".pdm-build/")
        return [MAKE_VENV, " ".join([f"{run} sync", *(f"--group {name}" for name in extras)])]
    poetry = table(project, "tool", "poetry")
    optional = [
        name for name, each in table(poetry, "group").items() if table(each).get("optional")
    ]
    options = [f"--with {name}" for name in _wanted(project, optional)]
    options += [f"--extras {name}" for name in extras or _wanted(project, table(poetry, "extras"))]
    if not is_locked:
        draft.ignore_lock(folder, LOCKS[manager])
    return [
        MAKE_VENV,
        " ".join([f"{run} install --no-interaction --no-root", *options]),
        f'{run} install --only-root || echo "Only its dependencies are installed."',
    ]


def _with_pip(files: Files, folder: str, project: Table) -> list[str]:
    # One command each, because hashes in one file make pip require them in all.
    commands = [
        f"{PIP} -r {quote(files.use(folder + name).removeprefix(folder))}"
        for name in _requirements(files, folder)
    ]
    optional = table(project, "project", "optional-dependencies")
    extras = _wanted(project, optional)
    if f"{folder}manage.py" in files and "build-system" not in project:
        # A site's apps lie side by side, which setuptools refuses to make into a package.
        listed = strings(table(project, "project").get("dependencies"))
        listed += [each for name in extras for each in strings(optional[name])]
        listed = [each for each in listed if PACKAGE_NAME.match(each) and _is_one_line(each)]
        commands += [" ".join([PIP, *map(quote, listed)])] if listed else []
    elif _is_package(files, folder, project):
        files.use(f"{folder}setup.py")
        target = f".[{','.join(extras)}]" if extras else "."
        commands.append(f"{PIP} -e {quote(target)}")
    if groups := _wanted(project, table(project, "dependency-groups")):
        commands.append(f"{PIP} --quiet 'pip>=25.1'")
        commands.append(" ".join([PIP, *(f"--group {name}" for name in groups)]))
    return commands


def _is_one_line(text: str) -> bool:
    return is_showable(text) and "\n" not in text


def _is_package(files: Files, folder: str, project: Table) -> bool:
    declared = "project" in project or "build-system" in project
    if declared or "poetry" in table(project, "tool"):
        return True
    # Any module may have that name.
    return bool(SETUP_TOOLS.search(files.text(f"{folder}setup.py")))


def _requirements(files: Files, folder: str) -> list[str]:
    """The main requirements file and those for development. Failing these, the first there is."""
    names = sorted(path.removeprefix(folder) for path in files.contents if path.startswith(folder))
    purposes = {
        name: found[1] or found[2] or ""
        for name in names
        if (found := REQUIREMENTS.fullmatch(name))
    }
    main = [name for name, purpose in purposes.items() if purpose in ("", "base", "common")]
    more = [name for name, purpose in purposes.items() if purpose in FOR_DEVELOPMENT]
    return main + more or list(purposes)[:1]


def _wanted(project: Table, names: Iterable[str]) -> list[str]:
    """The groups or extras for development, and the first with pytest if none of those has it."""
    with_pytest = [
        name
        for name, listed in _groups(project)
        if PACKAGE_NAME.fullmatch(name) and "pytest" in _names(listed)
    ]
    more = [] if set(with_pytest) & set(FOR_DEVELOPMENT) else with_pytest[:1]
    return [name for name in names if name in FOR_DEVELOPMENT or name in more]


def _groups(project: Table) -> list[tuple[str, list[str]]]:
    """Each group and extra, with its requirements."""
    tables = [
        table(project, "dependency-groups"),
        table(project, "tool", "pdm", "dev-dependencies"),
        table(project, "project", "optional-dependencies"),
    ]
    poetry = table(project, "tool", "poetry", "group")
    groups = [(name, list(table(each, "dependencies"))) for name, each in poetry.items()]
    return groups + [(name, strings(listed)) for each in tables for name, listed in each.items()]


def _packages(files: Files, folder: str, project: Table) -> set[str]:
    """The names of the packages that the suggested install asks for."""
    listed = strings(table(project, "project").get("dependencies"))
    groups = _groups(project)
    wanted = _wanted(project, dict(groups))
    listed += [each for name, group in groups if name in wanted for each in group]
    listed += strings(table(project, "tool", "uv").get("dev-dependencies"))
    poetry, pipfile = table(project, "tool", "poetry"), files.toml(f"{folder}Pipfile")
    required = table(poetry, "dependencies").items()
    listed += [name for name, each in required if not table(each).get("optional")]
    listed += table(poetry, "dev-dependencies")
    listed += [*table(pipfile, "packages"), *table(pipfile, "dev-packages")]
    for name in _requirements(files, folder):
        listed += files.lines(folder + name)
    return _names(listed)


def _names(requirements: list[str]) -> set[str]:
    found = (PACKAGE_NAME.match(each.strip()) for each in requirements)
    return {re.sub(r"[_.]", "-", each[0].lower()) for each in found if each}
