"""Suggests the downloads and tests of Go, Cargo, Bundler and Composer, and git hooks."""

import re

from tasks.detection.draft import Draft
from tasks.detection.files import string, table
from tasks.detection.versions import use_version


def suggest_go(draft: Draft, folder: str) -> None:
    module = "\n".join(draft.files.lines(draft.files.use(f"{folder}go.mod")))
    # Any Go since 1.21 gets a newer one by itself, if the module needs it.
    _need_from_mise(draft, "go", "go")
    draft.install(folder, "go mod download", using="Go")
    direct = (line for line in module.split("\n") if "indirect" not in line)
    for line in direct:
        draft.packages |= set(re.findall(r"github\.com/[\w-]+/[\w-]+", line))
    draft.check(folder, "go test ./...")


def suggest_cargo(draft: Draft, folder: str) -> None:
    is_locked = draft.files.use(f"{folder}Cargo.lock", f"{folder}Cargo.toml").endswith(".lock")
    _need_from_mise(draft, "cargo", "rust")
    draft.ignore(folder, "target/")
    if not is_locked:
        draft.ignore_lock(folder, "Cargo.lock")
    draft.install(folder, "cargo fetch --locked" if is_locked else "cargo fetch", using="Cargo")
    draft.check(folder, "cargo test")


def suggest_bundler(draft: Draft, folder: str) -> None:
    files = draft.files
    is_locked = files.use(f"{folder}Gemfile.lock", f"{folder}Gemfile").endswith(".lock")
    packages = draft.call("from_apt", "ruby-bundler", "ruby-dev", "build-essential")
    draft.need(f"command -v bundle >/dev/null || {packages}")
    draft.need("bundle config set --global path ~/.local/share/bundle")
    if not is_locked:
        draft.ignore_lock(folder, "Gemfile.lock")
    draft.install(
        folder,
        "BUNDLE_FROZEN=true bundle install" if is_locked else "bundle install",
        using="Bundler",
    )
    gems = (re.match(r"gem +[\"']([\w-]+)", line) for line in files.lines(f"{folder}Gemfile"))
    draft.packages |= {gem[1] for gem in gems if gem}
    if f"{folder}.rspec" in files:
        draft.check(folder, "bundle exec rspec")


def suggest_composer(draft: Draft, folder: str) -> None:
    files = draft.files
    is_locked = files.use(f"{folder}composer.lock", f"{folder}composer.json").endswith(".lock")
    packages = draft.call("from_apt", "composer", "php-curl", "php-mbstring", "php-xml")
    draft.need(f"command -v composer >/dev/null || {packages}")
    draft.ignore(folder, "vendor/")
    if not is_locked:
        draft.ignore_lock(folder, "composer.lock")
    draft.install(folder, "composer install --no-interaction", using="Composer")
    manifest = files.json(f"{folder}composer.json")
    if "test" in table(manifest, "scripts"):
        draft.check(folder, "composer run-script test")
    elif "phpunit/phpunit" in table(manifest, "require-dev"):
        draft.check(folder, "vendor/bin/phpunit")


def suggest_hooks(draft: Draft) -> None:
    """pre-commit refuses to install beside Husky, so a project that has both gets Husky."""
    files = draft.files
    if files.use(*(path for path in files.contents if path.startswith(".husky/"))):
        husky = string(table(files.json("package.json"), "devDependencies").get("husky"))
        subcommand = " install" if re.match(r"\D*[5-8]\b", husky) else ""
        command = f"npx --yes husky{subcommand}" if husky else "git config core.hooksPath .husky"
        draft.purposes.append("Installs Husky's hooks")
        # The install has done it already if the project has a `prepare` script for it.
        draft.afterwards.append(f"git config core.hooksPath >/dev/null || {command}")
    elif files.use(".pre-commit-config.yaml"):
        getting = f"command -v pre-commit >/dev/null || {draft.call('from_pypi', 'pre-commit')}"
        draft.purposes.append("Installs pre-commit's hook")
        draft.afterwards.append(f"{getting}\npre-commit install")


def _need_from_mise(draft: Draft, program: str, tool: str) -> None:
    if tool not in draft.pinned:
        draft.need(f"command -v {program} >/dev/null || {use_version(draft, tool, 'latest')}")
