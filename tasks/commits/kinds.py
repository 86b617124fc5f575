"""Classifies a change as a feature, a fix and so on, and lists the usual names for each kind."""

import re
from collections.abc import Sequence

# The first name of each kind is the one that Conventional Commits uses.
NAMES = {
    "feat": ["feat", "feature", "add", "new", "enh", "enhancement", "imp"],
    "fix": ["fix", "bugfix", "bug fix", "bug", "hotfix"],
    "docs": ["docs", "doc", "documentation", "documentation update"],
    "test": ["test", "tests", "tst"],
    "ci": ["ci"],
    "build": ["build", "deps", "bld"],
    "perf": ["perf", "performance"],
    "refactor": ["refactor", "ref", "cleanup"],
    "style": ["style", "sty"],
    "revert": ["revert"],
    "chore": ["chore", "task", "maint", "mnt", "misc"],
}
KIND_NAMED = {name: kind for kind, names in NAMES.items() for name in names}
GITMOJI = {
    "feat": ("✨", ":sparkles:"),
    "fix": ("🐛", ":bug:"),
    "docs": ("📝", ":memo:"),
    "test": ("✅", ":white_check_mark:"),
    "ci": ("👷", ":construction_worker:"),
    "build": ("⬆️", ":arrow_up:"),
    "perf": ("⚡️", ":zap:"),
    "refactor": ("♻️", ":recycle:"),
    "style": ("🎨", ":art:"),
    "revert": ("⏪️", ":rewind:"),
    "chore": ("🔧", ":wrench:"),
}

# The paths decide the kind if every changed file matches one of these.
BY_PATH = {
    "ci": r"^\.(github/(workflows|actions)/|gitlab-ci|circleci/|ci/|travis)|^Jenkinsfile",
    "test": r"(^|/)(tests?|__tests__|spec|e2e|testdata)/|(^|/)test_|[._-](test|spec)\.\w+$",
    "docs": r"(^|/)docs?/|\.(md|mdx|rst|adoc)$|(^|/)(README|LICENSE|CHANGES|CHANGELOG)[^/]*$",
    "build": r"(^|/)(package(-lock)?\.json|pnpm-lock\.yaml|go\.(mod|sum)|requirements[^/]*\.txt"
    r"|pyproject\.toml|Cargo\.toml|pom\.xml|Makefile|Dockerfile)$|\.lock$",
    "chore": r"^\.[^/]+$",
}
# Otherwise the first pattern that matches the subject decides, or else the first for the request.
BY_WORDS = [
    ("revert", r"^(revert|undo)\b"),
    ("fix", r"^(fix|correct|repair|mend|resolve)\b"),
    ("perf", r"^(speed|optimi[sz]e)\b|\b(faster|performance)\b"),
    ("refactor", r"^(refactor|rename|move|extract|simplify|split|inline|re(organi|structur))"),
    ("refactor", r"^(clean|tidy|consolidate|deduplicate|unify)\b|\b(unused|dead code)\b"),
    ("style", r"^(reformat|format)\b"),
    ("build", r"^(bump|upgrade|downgrade|pin)\b"),
    ("feat", r"^(add|implement|introduce|support|create|allow|enable|expose|let|provide)\b"),
    ("fix", r"^(prevent|avoid|stop|guard|handle|preserve|keep|restore|escape)\b"),
]
BUG_WORDS = re.compile(
    r"\b(fix(e[ds])?|bugs?|(crash|panic|fail|leak|hang)\w*|broken|wrong|regression|no longer"
    r"|incorrect\w*|(root )?cause|does(n['’]t| not))\b",
    re.I,
)


def kind_of(paths: Sequence[str], subject: str, request: str, answer: str) -> str:
    kinds = {next((k for k, form in BY_PATH.items() if re.search(form, p)), "") for p in paths}
    if kinds and "" not in kinds:
        return next(kind for kind in ("build", *BY_PATH) if kind in kinds)
    # A change that was requested as a fix is a fix, even if it adds something.
    if re.match(r"\W*(please )?(fix|bug)\b", request, re.I):
        return "fix"
    for text in (subject, request):
        if kind := next((k for k, form in BY_WORDS if re.search(form, text, re.I)), ""):
            return kind
    if BUG_WORDS.search(f"{subject} {request} {answer}"):
        return "fix"
    return "feat" if re.match(r"(make|show|accept)\b", subject, re.I) else "chore"


def main_paths(paths: Sequence[str]) -> list[str]:
    """The paths without accompanying tests, docs and config, or all paths if none would remain."""
    return [p for p in paths if not any(re.search(f, p) for f in BY_PATH.values())] or [*paths]
