"""What a repository's manifests, lock files and version files suggest."""

import pytest

from tasks.detection.files import LARGEST_FILE, MOST_FILES, Files
from tasks.detection.projects import suggest
from tests.tasks.detection.conftest import encoded, suggested

PYPROJECT = """\
[project]
name = "app"
dependencies = ["httpx>=0.27"]
optional-dependencies = { test = ["pytest"], postgres = ["psycopg"] }
[dependency-groups]
dev = ["ruff"]
tests = ["freezegun"]
docs = ["sphinx"]
"""
DJANGO = {"manage.py": "", "requirements.txt": "Django==5.2\npsycopg[binary]>=3\n"}
VITE = {"scripts": {"dev": "vite --port 3333 --open", "test": "vitest"}}
NODE = {"package.json": {}}


@pytest.mark.parametrize(
    ("files", "commands"),
    [
        (NODE, ["npm install --no-package-lock"]),
        (NODE | {"package-lock.json": "{}"}, ["npm ci"]),
        (NODE | {"pnpm-lock.yaml": "lockfileVersion: '6.0'"}, ["pnpm@8\n", "--frozen-lockfile"]),
        (NODE | {"yarn.lock": "# v1"}, ["yarn@1\n", "yarn install --frozen-lockfile"]),
        (NODE | {"yarn.lock": "__metadata:\n  version: 8"}, ["cli-dist@4\n", "--immutable"]),
        (NODE | {"bun.lockb": b"\0\xff"}, ["bun install --frozen-lockfile"]),
        (
            {"package.json": {"packageManager": "pnpm@9.1.0+sha512.ab"}, "yarn.lock": ""},
            ["pnpm@9.1.0\n", "pnpm install --no-lockfile"],
        ),
        (
            {"pyproject.toml": PYPROJECT, "uv.lock": ""},
            ["from_pypi uv", "uv sync --frozen --group tests --extra test\n", "bin/activate"],
        ),
        ({"pyproject.toml": PYPROJECT, "poetry.lock": ""}, ["poetry install", "--extras test"]),
        ({"pyproject.toml": PYPROJECT, "pdm.lock": ""}, ["pdm sync --group test"]),
        ({"Pipfile": "", "Pipfile.lock": "{}"}, ["pipenv sync --dev"]),
        ({"pyproject.toml": PYPROJECT}, ["-e '.[test]'", "install --group dev --group tests\n"]),
        (
            {"requirements.txt": "", "requirements-dev.txt": "", "requirements-gpu.txt": ""},
            ["-r requirements.txt", "-r requirements-dev.txt\nsource"],
        ),
        ({"requirements/base.txt": "", "requirements/test.txt": ""}, ["base.txt", "test.txt"]),
        ({"go.mod": "module app"}, ["go mod download"]),
        ({"Cargo.toml": "", "Cargo.lock": ""}, ["cargo fetch --locked"]),
        ({"Gemfile": "", "Gemfile.lock": ""}, ["BUNDLE_FROZEN=true bundle install"]),
        ({"composer.json": {}, "composer.lock": "{}"}, ["composer install"]),
        ({".pre-commit-config.yaml": ""}, ["from_pypi pre-commit", "pre-commit install"]),
        ({".husky/pre-commit": "", ".pre-commit-config.yaml": ""}, ["core.hooksPath .husky"]),
        ({".nvmrc": "v20.11\n"}, ["use_version node 20.11 "]),
        ({".nvmrc": "18", "mise.toml": "[tools]\nnode = ['22', '20']"}, ["use_version node 22 "]),
        ({".tool-versions": "golang 1.22\nnodejs system"}, ["use_version go 1.22 go version"]),
    ],
)
def test_each_file_suggests_its_commands_in_order(files, commands):
    suggestion = suggested(files)
    rest = suggestion.setup_script
    for command in commands:
        assert command in rest
        rest = rest.partition(command)[2]
    assert suggestion.keep_exports
    assert not suggestion.notes


def test_a_linters_settings_are_no_project():
    assert suggested({"pyproject.toml": "[tool.ruff]\nline-length = 100"}).setup_script == ""


def test_projects_in_folders_are_installed_there_and_members_by_their_workspace(clone):
    app = clone(
        {
            "package.json": {"workspaces": ["apps/*"]},
            "package-lock.json": "{}",
            "apps/web/package.json": VITE,
            "examples/todo/package-lock.json": "{}",
            "backend/pyproject.toml": PYPROJECT,
            "backend/uv.lock": "",
        }
    )
    uv = "mkdir -p .venv/bin; echo 'export ACTIVE=backend' >.venv/bin/activate"
    app.install(uv=uv, npm="mkdir -p node_modules; touch node_modules/a")
    suggestion = app.suggested()
    assert app.bash(f"{suggestion.setup_script}\necho $ACTIVE; git status --short") == "backend"
    app.bash(f"PORT=4000; {suggestion.services[0].command}")
    assert app.calls() == [
        "/backend uv sync --frozen --group tests --extra test",
        "npm ci",
        "/apps/web npm run dev -- --port 4000 --strictPort",
    ]
    assert suggestion.services[0].port == 3333
    assert suggestion.check_command == "(cd ./backend/ && .venv/bin/python -m pytest)"


def test_names_and_versions_from_the_repository_stay_text(clone):
    folder = "-x $(touch run); `touch run` 'é"
    app = clone(
        {
            f"{folder}/package.json": {"packageManager": "pnpm@1;touch run"} | VITE,
            "line\nbreak/package.json": {},
            "turned\u202e/package.json": {},
            ".nvmrc": "20; touch run",
            ".tool-versions": "$(touch) 1",
            "mise.toml": '[tools]\n"--help" = "1"',
        }
    )
    app.install(npm="")
    suggestion = app.suggested()
    for script in (suggestion.setup_script, suggestion.services[0].command):
        app.bash(script)
    app.bash(suggestion.check_command)
    assert [call.partition(" npm ")[0] for call in app.calls()] == [f"/{folder}"] * 3
    assert not list(app.path.rglob("run"))
    assert len(suggestion.notes) == 4


@pytest.mark.parametrize(("asked", "downloads"), [("20", False), ("20.1", True), ("2", True)])
def test_a_version_is_downloaded_only_if_the_sandbox_lacks_it(clone, asked, downloads):
    app = clone({".nvmrc": asked})
    app.install(node="echo v20.11.1", mise='[ "$3" = install ] || echo /from/mise')
    path = app.bash(f"{app.suggested().setup_script}\necho $PATH")
    assert path.startswith("/from/mise:") is downloads


def test_a_version_that_cannot_be_downloaded_is_a_warning(clone):
    app = clone({".nvmrc": "18"})
    app.install(node="echo v20.11.1", mise="exit 1")
    assert "could not be installed. Going on with 20.11.1" in app.bash(app.suggested().setup_script)


def test_django_waits_for_its_postgresql_and_collects_what_its_tests_need():
    settings = """
STATIC_ROOT = BASE_DIR / "collected"
STORAGE = "whitenoise.storage.CompressedManifestStaticFilesStorage"
DATABASE = {"HOST": env("DB_HOST"), "NAME": env("DB_NAME")}
"""
    suggestion = suggested(DJANGO | {"shop/settings.py": settings})
    postgres, django = suggestion.services
    assert (postgres.name, postgres.port, django.port) == ("postgres", None, 8000)
    assert django.command.index("pg_isready") < django.command.index("migrate")
    assert "collectstatic" in suggestion.check_command.partition("pg_isready")[2]
    assert " /collected/\n" in suggestion.setup_script
    assert 'DB_HOST="${DB_HOST:-$TMPDIR}"' in suggestion.setup_script
    assert suggestion.variables["DB_NAME"] == "app"


def test_a_postgresql_that_cannot_be_had_is_a_note():
    suggestion = suggested(DJANGO, has_postgresql=False)
    assert ([each.name for each in suggestion.services], suggestion.variables) == (["django"], {})
    assert "have no PostgreSQL" in suggestion.notes[0]


def test_redis_is_suggested_for_its_driver_on_no_port():
    (redis,) = suggested({"package.json": {"dependencies": {"ioredis": "5"}}}).services
    assert "--port 0" in redis.command


@pytest.mark.parametrize("dev", ["concurrently vite api", "vite build --watch", "vite & api"])
def test_a_dev_script_that_is_not_plainly_a_server_is_no_service(dev):
    assert not suggested({"package.json": {"scripts": {"dev": dev}}}).services


CLEAN = {
    "package.json": '{\n"packageManager": "yarn@4.1.0",\n"scripts": {"dev": "next dev"}\n}\n',
    "pyproject.toml": PYPROJECT,
    "mise.toml": '[tools]\ngo = "1.22"\n',
    ".nvmrc": "20\n",
    ".tool-versions": "ruby 3.3.0\n",
    ".python-version": "3.11\n",
    ".devcontainer.json": '{\n"postCreateCommand": "make"\n}\n',
    "shop/settings.py": "URL = env('DATABASE_URL')\n",
} | DJANGO


def commented(path, text):
    mark = "//" if path.endswith(".json") else "#"
    return f"{mark} redis\n" + text.replace("\n", f" {mark} a remark\n")


@pytest.mark.parametrize(
    "saved",
    [
        lambda path, text: text.replace("\n", "\r\n"),
        lambda path, text: f"\ufeff{text}",
        lambda path, text: text.encode("utf-16"),
        lambda path, text: "\n  " + text.replace("\n", " \t\n\n  "),
        commented,
    ],
    ids=["crlf", "bom", "utf-16", "spaces", "comments"],
)
def test_files_give_the_same_however_they_were_saved(saved):
    assert suggested({path: saved(path, text) for path, text in CLEAN.items()}) == suggested(CLEAN)


@pytest.mark.parametrize(
    ("path", "content", "note"),
    [
        ("package.json", '{\n/* a\n*/ "name" 1}', "line 3"),
        ("package.json", "[" * 100_000, "nested too deeply"),
        ("package.json", "[]", "does not hold an object"),
        ("package.json", '"' + '\\"' * 50_000 + "/*" * 10_000, "not valid JSON"),
        ("pyproject.toml", "[project", "not valid TOML"),
    ],
    ids=range(5),
)
def test_a_broken_file_is_a_note_and_the_rest_is_still_suggested(path, content, note):
    suggestion = suggested({path: content, "go.mod": ""})
    assert note in suggestion.notes[0]
    assert "go mod download" in suggestion.setup_script


@pytest.mark.parametrize("odd", ["1", '"x"', "[1, [2]]", "true"])
def test_values_of_the_wrong_type_are_passed_over(odd):
    keys = "scripts dependencies packageManager remoteEnv forwardPorts image postStartCommand"
    manifest = "{" + ",".join(f'"{key}": {odd}' for key in keys.split()) + "}"
    toml = f"project = {odd}\ntools = {odd}\ntool.poetry = {odd}\ndependency-groups.dev = {odd}"
    files = dict.fromkeys(["package.json", ".devcontainer.json", "composer.json"], manifest)
    files |= dict.fromkeys(["pyproject.toml", "mise.toml", "Pipfile"], toml)
    assert "npm install" in suggested(files).setup_script


def test_reading_is_bounded_and_keeps_the_outermost_files(clone):
    many = {f"a/{number}/package.json": {} for number in range(MOST_FILES)}
    large = {"package.json": " " * LARGEST_FILE + "{}", "yarn.lock": "__metadata:" + "x" * 200_000}
    suggestion = clone(many | large | {"z/go.mod": ""}).suggested()
    assert "--immutable" in suggestion.setup_script
    assert "go mod download" in suggestion.setup_script
    notes = " ".join(suggestion.notes)
    assert all(words in notes for words in ("first 150 project", "over 128 KB", "Only 4 projects"))


@pytest.mark.parametrize(
    ("files", "note"),
    [
        ({"mise.toml": "[tools]\nnode = 0x" + "f" * 5_000}, "not a tool and its version"),
        ({"pyproject.toml": "a." * 30 + "a = 1"}, "a key has more than 20 parts"),
        ({"pyproject.toml": "[" + '"\\"" . \'b\'.' * 15 + "a]"}, "more than 20 parts"),
        ({"pyproject.toml": "x = {y = 1, " + "a." * 30 + "a = 1}"}, "more than 20 parts"),
        ({"pyproject.toml": f"[{'a' * 9_000}]\n" * 2}, "Cannot declare"),
        ({f"{n}/pyproject.toml": "#" * LARGEST_FILE for n in range(9)}, "first 1 MB"),
    ],
    ids=range(6),
)
def test_a_file_that_would_fail_or_stall_the_reading_is_a_short_note(files, note):
    (said,) = suggested(files).notes
    assert note in said
    assert len(said) < 300


def test_a_file_is_parsed_once_and_its_notes_do_not_pile_up(monkeypatch):
    parsed = []
    monkeypatch.setattr("tomllib.loads", lambda text: parsed.append(text) or {})
    bad = "\n".join(f"${number}" for number in range(100))
    files = Files(encoded({"pyproject.toml": "", "uv.lock": "", ".tool-versions": bad}))
    suggest(files)
    assert (len(parsed), len(files.notes)) == (1, 20)


STORAGE = "X = 'ManifestStaticFilesStorage'\nSTATIC_ROOT = "


@pytest.mark.parametrize(
    ("files", "hidden", "shown"),
    [
        (
            {"Cargo.toml": ""},
            ["target/a", "Cargo.lock"],
            ["src/target/mod.rs", "tests/a/Cargo.lock"],
        ),
        ({"[a]*/Cargo.toml": ""}, ["[a]*/target/a"], ["target/a", "(a)b/target/a"]),
        ({"composer.json": {}, "vendor/own.php": ""}, [], ["vendor/new.php"]),
        (
            {"web/package.json": {"scripts": {"dev": "next"}}},
            ["web/node_modules/a", "web/.next/a"],
            ["web/tests/node_modules/a", ".next/a"],
        ),
        ({"package.json": {"workspaces": []}}, ["node_modules/a", "a/b/c/node_modules/a"], []),
        (
            DJANGO | {"s/settings.py": STORAGE + 'BASE_DIR / "public" / "static"'},
            ["public/static/a", "db.sqlite3", "s/__pycache__/a", ".venv/a"],
            ["static/a", "tests/db.sqlite3"],
        ),
        (
            DJANGO | {"s/settings.py": STORAGE + "os.path.join(BASE_DIR, 'a/', 'b')", "a/b/c": ""},
            [],
            ["a/b/new", "b/new"],
        ),
    ],
    ids=range(7),
)
def test_only_what_is_installed_is_hidden_from_git(clone, files, hidden, shown):
    app = clone(files)
    paragraphs = app.suggested().setup_script.split("\n\n")
    app.bash(next(each for each in paragraphs if "info/exclude" in each))
    for path in [*hidden, *shown]:
        (app.path / path).parent.mkdir(parents=True, exist_ok=True)
        (app.path / path).touch()
    assert app.bash("git ls-files --others --exclude-standard").split() == sorted(shown)


def test_a_lock_file_that_is_hidden_is_named():
    assert "api/Gemfile.lock" in suggested({"api/Gemfile": ""}).notes[0]


@pytest.mark.parametrize(
    ("text", "is_package"),
    [("def setup(): pass", False), ("from setuptools import setup\nsetup()", True)],
)
def test_a_setup_py_is_a_package_only_if_it_builds_one(text, is_package):
    assert ("-e ." in suggested({"scripts/setup.py": text}).setup_script) is is_package


def test_a_lock_file_without_its_manifest_is_named_and_installs_nothing(clone):
    locks = ["package-lock.json", "uv.lock", "Cargo.lock", "Gemfile.lock", "a/composer.lock"]
    app = clone(dict.fromkeys(locks, ""))
    app.install(**dict.fromkeys(["npm", "uv", "cargo", "bundle", "composer"], "exit 1"))
    suggestion = app.suggested()
    app.bash(suggestion.setup_script)
    assert (suggestion.check_command, len(suggestion.notes)) == ("", 5)
    app.install(npm="")
    app.bash(f"touch package.json\n{suggestion.setup_script}")
    assert app.calls() == ["npm ci"]


@pytest.mark.parametrize(
    ("lock", "project", "install"),
    [
        ("uv.lock", "dependency-groups = {unit = ['pytest'], a = ['b']}", "frozen --group unit\n"),
        ("uv.lock", "dependency-groups = {all = ['pytest'], dev = ['pytest']}", "--frozen\n"),
        ("uv.lock", "project.optional-dependencies.qa = ['pytest>8']", "--extra qa\n"),
        ("uv.lock", "dependency-groups = {'a;b' = ['pytest']}", "install --python .venv pytest"),
        (
            "poetry.lock",
            "tool.poetry.group.unit = {optional = true, dependencies.pytest = '*'}",
            "--with unit",
        ),
    ],
)
def test_the_pytest_that_the_check_needs_is_installed(lock, project, install):
    suggestion = suggested({lock: "", "pyproject.toml": project, "pytest.ini": ""})
    assert install in suggestion.setup_script
    assert "pytest" in suggestion.check_command


def test_databases_count_towards_the_limit_on_services():
    manifest = {"workspaces": [], "dependencies": {"pg": "8", "redis": "5"}}
    members = {f"app{number}/package.json": VITE for number in range(6)}
    suggestion = suggested({"package.json": manifest} | members)
    assert [each.name for each in suggestion.services][:2] == ["postgres", "redis"]
    assert len(suggestion.services) == 6
    assert "At most 6 services are suggested." in suggestion.notes
