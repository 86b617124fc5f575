"""Learns the style of a repository's commit subjects, and applies it to a new subject."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from tasks.commits import kinds
from tasks.commits.prefixes import KEY, PULL_NUMBER, Prefix, split_subject
from tasks.commits.scopes import scope_of
from tasks.commits.verbs import Mood, mood_of
from tasks.commits.wording import capitalized, conjugated
from tasks.git.conventions import Conventions

Value = TypeVar("Value", bound=Hashable)

# Habits change, so only the latest subjects set the form. All subjects supply types and scopes.
RECENT_SUBJECTS = 30
FEWEST_SAMPLES = 3
SHORTEST_LIMIT, LONGEST_LIMIT = 50, 72
SHORTEST_TEXT_LIMIT = 30
# Subjects that a tool wrote, or that predate any style.
ATYPICAL = re.compile(r'(Merge|Revert "|fixup!|squash!|[Ii]nitial commit|v?\d+\.\d+\S*$)')
CONVENTIONAL_TEMPLATE = re.compile(r"<type>(\(|\[|:)|\btype\(scope\)", re.I)
ALWAYS_ALLOWED = ("feat", "fix")


@dataclass(frozen=True)
class Sample:
    prefixes: list[Prefix]
    text: str
    paths: list[str]

    def prefix(self, shape: str) -> Prefix | None:
        return next((each for each in self.prefixes if each.shape == shape), None)


@dataclass(frozen=True)
class Change:
    """The facts about a change from which its subject's prefixes are chosen."""

    paths: Sequence[str]
    request: str = ""
    answer: str = ""
    branch: str = ""


@dataclass(frozen=True)
class Style:
    samples: list[Sample]
    slots: list[Prefix]  # one example of each prefix that a subject gets, in order
    types: list[str]  # the types that the linter allows, or empty for any
    scopes: list[str]
    mood: Mood
    is_lower: bool
    has_stop: bool
    has_backticks: bool
    limit: int

    def affixes(self, text: str, change: Change, given: Sequence[Prefix] = ()) -> tuple[str, str]:
        """The text before and after an imperative `text`. The `given` prefixes take priority."""
        kind = next((each.kind for each in given if each.kind), "")
        kind = kind or kinds.kind_of(change.paths, text, change.request, change.answer)
        start = end = ""
        for slot in self.slots:
            value = self._value(slot, kind, change, given)
            part = f"{slot.before}{value}{slot.after}" if value else ""
            start, end = (start, part) if slot.shape == "last ticket" else (start + part, end)
        return start, end + "." * self.has_stop

    def text_limit(self, around: tuple[str, str]) -> int:
        return max(self.limit - len("".join(around)), SHORTEST_TEXT_LIMIT)

    def format_text(self, text: str) -> str:
        first = text.partition(" ")[0]
        is_plain_word = re.fullmatch("[A-Za-z][a-z]*", first)
        text = conjugated(text, self.mood)
        if is_plain_word:
            text = text[:1].lower() + text[1:] if self.is_lower else capitalized(text)
        return text if self.has_backticks else text.replace("`", "")

    def adapt_subject(self, subject: str, change: Change) -> str:
        """Adapts a subject that somebody wrote. It changes only if its prefixes do not fit."""
        given, text = split_subject(subject)
        has, wants = ({_role(each) for each in group} for group in (given, self.slots))
        is_known = len(self.samples) >= FEWEST_SAMPLES
        used = {_role(prefix) for sample in self.samples for prefix in sample.prefixes}
        is_foreign = is_known and ("label", True) in has - used and mood_of(text.partition(" ")[0])
        missing = [slot for slot in self.slots if _role(slot) in wants - has]
        if not text or not (is_foreign or any(self._value(s, "fix", change, ()) for s in missing)):
            return subject
        text = (
            conjugated(text.removesuffix("."), "imperative") if mood_of(text.split()[0]) else text
        )
        # The author's ticket key is kept even if the style has no place for one.
        keys = [p for p in given if "ticket" in p.shape and _role(p) not in wants]
        start, end = self.affixes(text, change, given)
        kept = "".join(f" ({key.value})" for key in keys)
        return start + self.format_text(text.removesuffix(".")) + kept + end

    def ticket(self, change: Change) -> str:
        """The ticket key in the request or the branch's name, or "".

        Words such as UTF-8 look like keys. So a key must belong to a known project, or start the
        request or a part of the branch's name.
        """
        found = (p.value for s in self.samples for p in s.prefixes if "ticket" in p.shape)
        projects = {key.partition("-")[0] for key in found if not key.startswith("#")}
        for key in re.findall(rf"\b{KEY}\b", f"{change.request} {change.branch}".upper()):
            if key.partition("-")[0] in projects:
                return str(key)
        leading = re.match(rf"\W*({KEY})\b", change.request)
        named = leading or re.search(rf"(?:^|/)({KEY})\b", change.branch)
        return named[1] if named else ""

    def _value(self, slot: Prefix, kind: str, change: Change, given: Sequence[Prefix]) -> str:
        own = next((each for each in given if _role(each) == _role(slot)), None)
        if own:
            return f"{own.value}({own.scope})" if own.scope else own.value
        if slot.shape == "emoji":
            return self._emoji(slot, kind)
        if slot.value.startswith("#"):
            return next(iter(re.findall(r"(?<![\w&])#\d{1,7}\b", change.request)), "")
        if "ticket" in slot.shape:
            return self.ticket(change)
        seen = [(p, s.paths) for s in self.samples if (p := s.prefix(slot.shape))]
        if not slot.kind:
            examples = [(prefix.value, paths) for prefix, paths in seen]
            return scope_of(change.paths, examples, required=True, kind=kind)
        name = self._type(slot, kind, [prefix.value for prefix, _ in seen])
        scope = self._scope(change, [(p.scope, paths) for p, paths in seen])
        return f"{name}({scope})" if scope and scope.lower() not in (name, kind) else name

    def _emoji(self, slot: Prefix, kind: str) -> str:
        picture, code = kinds.GITMOJI[kind]
        if slot.value.startswith(":"):
            return code
        # The emoji is spelled as in the repository: with a variation selector or without.
        used = (p.value for sample in self.samples if (p := sample.prefix("emoji")))
        return _commonest((each for each in used if each[0] == picture[0]), picture)

    def _type(self, slot: Prefix, kind: str, used: Sequence[str]) -> str:
        names = [name for name in used if not self.types or name in self.types] + self.types
        for wanted in (kind, "chore"):
            fitting = [name for name in names if kinds.KIND_NAMED.get(name.lower()) == wanted]
            if fitting:
                return _commonest(fitting, "")
            if wanted in ALWAYS_ALLOWED and slot.value in kinds.NAMES and not self.types:
                return wanted
        # A short history has not used most types yet, so any conventional type is allowed.
        is_open = slot.value in kinds.NAMES and not self.types and len(used) < RECENT_SUBJECTS
        return kind if is_open else _commonest(names, kind)

    def _scope(self, change: Change, examples: Sequence[tuple[str, Sequence[str]]]) -> str:
        recent = [scope for scope, _ in examples[:RECENT_SUBJECTS]]
        required = len(recent) >= FEWEST_SAMPLES and all(recent) and not self.scopes
        listed: list[tuple[str, Sequence[str]]] = [(scope, []) for scope in self.scopes]
        scope = scope_of(change.paths, [*examples, *listed], required=required)
        return scope if not self.scopes or scope in self.scopes else ""


def style_of(conventions: Conventions) -> Style:
    history = [each for each in conventions.history if not ATYPICAL.match(each.subject)]
    samples = [Sample(*split_subject(each.subject), each.paths) for each in history]
    recent = samples[:RECENT_SUBJECTS]
    slots = _slots(recent)
    linting = conventions.linting
    is_linted = bool(linting) and "gitmoji" not in linting
    is_asked_for = is_linted or CONVENTIONAL_TEMPLATE.search(conventions.template)
    # A linter can be configured for any style, so a style in the history takes priority.
    is_new_rule = bool(is_asked_for) and all("ticket" in slot.shape for slot in slots)
    if is_new_rule:
        slots = [Prefix("label", "feat"), *slots]
        recent = [sample for sample in recent if sample.prefix("label")]
    is_conventional = any(slot.shape == "label" and slot.value in kinds.NAMES for slot in slots)
    texts = [sample.text for sample in recent if sample.text]
    texts = texts if len(texts) >= FEWEST_SAMPLES else []
    cased = [text[0].islower() for text in texts if re.match(r"[A-Za-z][a-z]+\b", text)]
    moods = (mood for text in texts if (mood := mood_of(text.split()[0])))
    types = _listed("type-enum", linting) or [*kinds.NAMES] * ("config-conventional" in linting)
    return Style(
        samples=samples,
        slots=slots,
        types=types,
        scopes=_listed("scope-enum", linting),
        mood=_commonest(moods, "imperative"),
        is_lower=_commonest(cased, is_conventional),
        has_stop=_commonest((text.endswith(".") for text in texts), False),
        has_backticks=sum("`" in text for text in texts) > len(texts) / 10,
        limit=_limit([each.subject for each in history], linting),
    )


def _role(prefix: Prefix) -> tuple[str, bool]:
    """The prefix's shape, and whether it names a kind of change rather than a scope."""
    return prefix.shape, bool(prefix.kind)


def _slots(recent: Sequence[Sample]) -> list[Prefix]:
    slots = []
    for shape in dict.fromkeys(p.shape for sample in recent for p in sample.prefixes):
        having = [(s.prefixes.index(p), p) for s in recent if (p := s.prefix(shape))]
        # Tickets have a lower threshold, because some work has no ticket even under such a rule.
        is_usual = len(having) >= len(recent) / (4 if "ticket" in shape else 2)
        names_kinds = sum(bool(prefix.kind) for _, prefix in having) > len(having) * 2 / 3
        if is_usual and (len(having) > 1 or names_kinds):
            alike = [p for _, p in having if bool(p.kind) == names_kinds]
            form = _commonest(((p.before, p.after) for p in alike), ("", ""))
            example = next(p for p in alike if (p.before, p.after) == form)
            slots.append((_commonest((at for at, _ in having), 0), replace(example, scope="")))
    return [slot for _, slot in sorted(slots, key=lambda placed: placed[0])]


def _limit(subjects: Sequence[str], linting: str) -> int:
    lengths = sorted(len(PULL_NUMBER.sub("", subject)) for subject in subjects)
    usual = lengths[len(lengths) * 19 // 20] if len(lengths) >= 10 else LONGEST_LIMIT
    limit = min(max(usual, SHORTEST_LIMIT), LONGEST_LIMIT)
    ruled = re.search(r"header-max-length\W+2\W+always\W+(\d{2,3})", linting)
    return min(limit, int(ruled[1])) if ruled else limit


def _listed(rule: str, linting: str) -> list[str]:
    """The names that a commitlint rule allows. The settings may be JavaScript, JSON or YAML."""
    found = re.search(rf"{rule}\W[^a-z]*?[\w.]*\W+always\W*?(\[[^\]]*\]|(?:\s+- .*)+)", linting)
    names = re.sub(r"(//|#).*", "", found[1]) if found else ""
    return re.findall(r"\w[\w./-]{0,40}", names)


def _commonest(values: Iterable[Value], otherwise: Value) -> Value:
    counted = Counter(values).most_common(1)
    return counted[0][0] if counted else otherwise
