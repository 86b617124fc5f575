"""Fills in a repository's commit template."""

import re

LABEL = re.compile(r"(?P<name>[A-Za-z][\w /'-]{0,50}[:?])\s*(?P<value>.*)")
PLACEHOLDER = re.compile(r"[<\[{(].*[>\]})]|\.\.\.|…|\bX{2,}|\bN{3,}|TODO|[-#]$|example\.", re.I)
# The first pattern that matches a label's name decides what goes under the label.
LABELS = {
    "ticket": r"^(refs?|references?|ticket|issue|jira|task|story|related)\b",
    "tests": r"\btest|verif",
    "reason": r"\bwhy\b|because|problem|motivation|reason|context|background",
    "body": r"\bwhat\b|\bhow\b|this commit|solution|description|summary|changes?\b|details|body",
}
# These labels are about one person or one commit, so the template's value is only an example.
NEVER_KEPT = re.compile(r"-by:|breaking|^(fix|clos|resolv)e[sd]|^(subject|title|type|scope)", re.I)


def fill_template(template: str, *, body: str, reason: str, tests: str, ticket: str) -> str:
    """Fills in the template's labels. Labels with no text and all placeholders are dropped."""
    values = {"body": body, "reason": reason, "tests": tests, "ticket": ticket}
    lines = [line.strip() for line in template.splitlines()]
    sections, trailers = [], []
    for number, line in enumerate(lines):
        found = LABEL.fullmatch(line)
        # The first line stands for the subject, and a comment matches no label.
        if not found or NEVER_KEPT.search(found["name"]) or (number == 0 and found["value"]):
            continue
        name, given = found["name"], found["value"]
        role = next((role for role, form in LABELS.items() if re.search(form, name, re.I)), "")
        if value := values.pop(role, ""):
            if role == "ticket":
                trailers.append(f"{name} {value}")
            else:
                sections.append(f"{name}\n{value}")
        elif not role and _is_fixed_trailer(name, given):
            trailers.append(line)
    return "\n\n".join(filter(None, [values.get("body"), *sections, "\n".join(trailers)]))


def _is_fixed_trailer(name: str, value: str) -> bool:
    """Whether this is a literal trailer such as “Changelog: skip”, and not advice or a blank."""
    is_single = bool(re.fullmatch(r"[\w.-]+", value)) and not PLACEHOLDER.search(value)
    return is_single and " " not in name and name.endswith(":")
