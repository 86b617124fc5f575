"""The English verbs that subjects begin with, in the three forms that repositories use."""

from typing import Literal, NamedTuple

Mood = Literal["imperative", "past", "present"]

REGULAR = """
accept add address adjust align allow annotate append apply avoid block bound bump cache call
centralize change check clamp clarify clean clear close collapse combine compare compute configure
consolidate convert copy correct count cover create declare decode decouple deduplicate default
defer define delete deprecate describe detect disable display document downgrade drop emit enable
encode enforce ensure escape exclude expand explain export expose extend extract fetch filter finish
fix flag format generate group guard handle harden ignore implement import improve include increase
initialize inline insert install integrate introduce limit list load lock log lower mark mask mend
mention merge migrate modify move normalize omit open optimize parse pass patch pin polish port
prefer preserve prevent print protect provide prune publish raise recognize record redirect reduce
refactor reformat refresh refuse regenerate register reject relax reload remove rename render
reorder reorganize repair replace report require resolve respect restore restrict restructure retry
return reuse revert revise reword rework round sanitize save separate ship shorten simplify skip
sort standardize start stop store streamline strip support switch sync test tidy tighten track
translate treat trim truncate tweak unify update upgrade use validate wait warn wire wrap
"""
IRREGULAR = """
bring:brought build:built catch:caught cut:cut give:gave hide:hid keep:kept leave:left let:let
make:made put:put read:read rebuild:rebuilt reset:reset rewrite:rewrote run:ran send:sent set:set
show:showed speed:sped split:split take:took teach:taught throw:threw undo:undid write:wrote
"""
PARTICIPLES = {"given": "gave", "hidden": "hid", "rewritten": "rewrote", "written": "wrote"}
DOUBLING = "defer drop emit flag log omit pin prefer ship skip stop strip trim wrap"


class Verb(NamedTuple):
    imperative: str
    past: str
    present: str


def _inflect(stem: str, past: str = "") -> Verb:
    root = stem[:-1] + "i" if stem[-1] == "y" and stem[-2] not in "aeou" else stem
    doubled = stem[-1] if stem in DOUBLING.split() else ""
    ending = "es" if root.endswith(("s", "x", "ch", "sh", "i", "o")) else "s"
    return Verb(stem, past or f"{root.removesuffix('e')}{doubled}ed", root + ending)


VERBS = [_inflect(*entry.split(":")) for entry in (REGULAR + IRREGULAR).split()]
MOODS: tuple[Mood, ...] = ("present", "past", "imperative")
# Where two forms are alike, as in "set", the later mood wins.
FORMS = {getattr(verb, mood): (verb, mood) for mood in MOODS for verb in VERBS}
FORMS |= {participle: FORMS[past] for participle, past in PARTICIPLES.items()}


def mood_of(word: str) -> Mood | None:
    return FORMS[word.lower()][1] if word.lower() in FORMS else None


def in_mood(word: str, mood: Mood) -> str:
    """A known verb in `mood`, in lower case. Any other word is returned unchanged."""
    return str(getattr(FORMS[word.lower()][0], mood)) if word.lower() in FORMS else word
