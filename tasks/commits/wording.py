"""Finds the words for a subject and a body in an answer, a request or a list of files."""

import re
from collections.abc import Sequence
from dataclasses import replace
from posixpath import basename, commonpath, dirname

from foundry.core.text import one_line, shorten
from tasks.commits import prose
from tasks.commits.prose import Block
from tasks.commits.verbs import Mood, in_mood, mood_of
from tasks.git.conventions import ChangedPath

LISTED_FILES = 10
FILE_VERBS = {"added": "Add", "deleted": "Remove", "renamed": "Rename", "modified": "Update"}

SPEAKER = re.compile(
    r"^(?:I|We)(?:['’]ve| have)? (?:(?:also|now|just|then|successfully) )*|^(?:Also|Successfully) "
)
THIS_CHANGE = re.compile(r"^(?:This|The) (?:change|commit|patch|PR|fix) ")
REQUEST_OPENING = re.compile(
    r"^(?:(?:hi|hey|ok|okay|please|now|also|next|then|and|just|(?:can|could|would) (?:you|we)|"
    r"let['’]s|(?:we|you) (?:need to|should|must)|I(?:['’]d like| want| need)(?: you)? to)[,!]? )+",
    re.I,
)
DETERMINER = r"(?:an?|the|its?|their|them|all|each|every|some|two|three)\b"
NOT_VERBS = re.compile(
    r"after|and|are|as|at|before|but|by|can|could|currently|describe|do|does|during|find|for|from"
    r"|given|has|have|how|if|in|inside|investigate|is|it|look|of|on|once|read|review|run|see|since"
    r"|so|sometimes|that|then|to|today|try|under|was|what|when|where|which|while|why|with|\w+ly"
    r"|\w+ing|\w+[^s]s",
    re.I,
)
# A subject that could stand on any commit.
VAGUE = re.compile(
    r"\w+(?: (?:it|this|that|them|these|those|both|all|everything|the|an?|some|few|two|three|"
    r"several|following|requested|small|changes?|fix(?:es)?|edits?|issues?|bugs?|problems?|"
    r"features?|behaviou?r|functionality|files?|code|things?|updates?|up|sure|as|too|again|now|please))*",
    re.I,
)
STATEMENT = re.compile(r"(?P<who>[^,:;]{2,50}?) (?P<when>now|no longer) (?P<verb>\w+)(?P<rest>.*)")
# The verbs that bug reports use for a symptom, each with its -ing form.
SYMPTOMS = {
    "are": "being",
    "breaks": "breaking",
    "crashes": "crashing",
    "drops": "dropping",
    "fails": "failing",
    "flickers": "flickering",
    "freezes": "freezing",
    "gets": "getting",
    "hangs": "hanging",
    "ignores": "ignoring",
    "is": "being",
    "leaks": "leaking",
    "loops": "looping",
    "loses": "losing",
    "panics": "panicking",
    "raises": "raising",
    "returns": "returning",
    "shows": "showing",
    "throws": "throwing",
}
REPORT = re.compile(rf"(?P<who>[^,:;]{{2,50}}?) (?P<verb>{'|'.join(SYMPTOMS)})\b(?P<rest>[^,?]*).*")
WISH = re.compile(
    r"(?P<who>[^,:;]{2,50}?) (?:should|must|do(?:es)?(?: not|n['’]t)) (?P<rest>(?!be )[^,?]+).*"
)
PRONOUN = re.compile(r"(?:it|we|this|that|they|both|there|here|what|why|how|when|if)\b", re.I)
A_FIX = re.compile(r"^(?:Implement|Add|Apply|Make) (?:a|the) fix (?:for|to) ")
JOINED_VERB = re.compile(rf"(,| and|, and) (\w+)(?= (?:{DETERMINER}|`|tests?\b|docs\b))")
ASIDE = re.compile(r" (?:\([^()]*\)|\[.*\])$")

# Where a long subject may end: first before a clause, and failing that before a phrase.
CLAUSE = re.compile(
    r"[:;] |, (?=\w+ing |so |which |and |with )| [—–-] | \("
    r"| (?:so|because|since|which|by (?:\w+ly )?\w+ing|instead of|rather than) "
)
PHRASE = re.compile(r", | (?:and|that|when|while|if|with|without|in|for|to|from|on|of|as|via|at) ")
DANGLING = re.compile(r"(?: (?:an?|the|and|or|of|to|in|on|for|with|that|is|are))+$")


def description_in(answer: str) -> list[Block]:
    """What an agent's answer says about the change, without the chat around it."""
    blocks = []
    for block in prose.blocks_of(answer):
        if prose.OFF_TOPIC.fullmatch(block.heading):
            continue
        parts = (part for each in block.sentences for part in _parts(each))
        sentences = (_impersonal(prose.PLEASANTRY.sub("", each)) for each in parts)
        kept = [each for each in sentences if each and not prose.is_chat(each)]
        text = " ".join(kept)
        if prose.is_prose(text) or (kept and mood_of(text.split()[0]) and not _is_vague(text)):
            blocks.append(replace(block, sentences=kept))
    return [_closed(block, blocks[at + 1 : at + 2]) for at, block in enumerate(blocks)]


def _parts(sentence: str) -> list[str]:
    """Splits “It waits, and I added a test”, so that one part can be dropped without the other."""
    first, *second = re.split(r"(?:,? and|;|, so|, but) (?=I\b)", sentence, maxsplit=1)
    if not second and prose.TESTING.search(sentence.rpartition(", and ")[2]):
        first, *second = sentence.rsplit(", and ", 1)
    return [f"{first}.", *second] if second else [sentence]


def _impersonal(sentence: str) -> str:
    """“I have added x” and “Added x” become “Add x”."""
    told = SPEAKER.sub("", sentence)
    first, _, rest = told.removesuffix(".").partition(" ")
    is_action = mood_of(first) == "past" or (told != sentence and first == in_mood(first, "past"))
    if not (is_action and mood_of(first)) or prose.TESTING.match(sentence) or _is_adjective(rest):
        return sentence
    if VAGUE.fullmatch(told.rstrip(".:!")):
        return ""
    return A_FIX.sub("Fix ", capitalized(conjugated(told, "imperative")))


def _is_adjective(rest: str) -> bool:
    """Whether the word before `rest` is an adjective, as in “Cached values are kept”."""
    return bool(re.match(r"[a-z]+s (?:are|were|now|no longer|stay|get|keep|remain)\b", rest))


def _closed(block: Block, following: Sequence[Block]) -> Block:
    """Replaces a final colon with a period if the code or table that followed was left out."""
    last = block.sentences[-1]
    if not last.endswith(":") or (following and following[0].is_item):
        return block
    return replace(block, sentences=[*block.sentences[:-1], f"{last[:-1]}."])


def _is_vague(sentence: str) -> bool:
    return bool(VAGUE.fullmatch(CLAUSE.split(sentence)[0].rstrip(".:!")))


def reason_in(request: str) -> list[Block]:
    """The sentences of a request's first paragraph that describe the problem and give no order."""
    for block in prose.blocks_of(request)[:1]:
        text = ASIDE.sub("", " ".join(block.sentences))
        sentences = prose.sentences_of(text) if prose.is_prose(text) else []
        told = [s for s in sentences if not prose.is_chat(s) and not _order(s)]
        if told := [s for s in told if prose.is_prose(s) and len(s.split()) > 3]:
            return [Block(told)]
    return []


def subjects(description: Sequence[Block], request: str, *, is_fix: bool) -> list[tuple[str, str]]:
    """Candidate subjects in the imperative, best first, each with its sentence of the answer."""
    opening = description[0].sentences[:3] if description and not description[0].is_item else []
    items = [block.sentences[0] for block in description if block.is_item][:3]
    later = [s for block in description[1:3] if not block.is_item for s in block.sentences[:1]]
    asked = [s for block in prose.blocks_of(request)[:2] for s in block.sentences[:3]]
    heading = re.match(r"\s*#+ (.{1,200})", request)
    asked = [heading[1], *asked] if heading else asked
    overall = [
        *((_action(each), each) for each in opening[:1]),
        *((_order(each), "") for each in asked),
        *((_outcome(each), each) for each in opening[:1]),
        *((_wish(each), "") for each in asked[:1]),
        *((_symptom(each), "") for each in asked[:1] if is_fix),
    ]
    # Later sentences of an answer are details, so they are only a fallback.
    details = [(_action(each) or _outcome(each), each) for each in (*opening, *later, *items)]
    details = [each for each in details if not re.match(r"\w+ (?:it|them|this)\b", each[0])]
    return _specific(overall) or _specific(details)[:1]


def _specific(found: Sequence[tuple[str, str]]) -> list[tuple[str, str]]:
    bare = ((ASIDE.sub("", subject.rstrip(".:!? ")), source) for subject, source in found)
    return [(subject, source) for subject, source in bare if subject and not _is_vague(subject)]


def _action(sentence: str) -> str:
    if (told := THIS_CHANGE.sub("", sentence)) != sentence and mood_of(told.split()[0]):
        return conjugated(told, "imperative")
    first, _, rest = sentence.partition(" ")
    mood = mood_of(first)
    if mood == "present" and re.match(DETERMINER, rest):
        return conjugated(sentence, "imperative")
    is_noun = re.match(r"(?:\S+ )?(?:is|are|was|were|now|no longer)\b", rest)
    return sentence if mood == "imperative" and not is_noun else ""


def _order(sentence: str) -> str:
    order = re.sub(r",? please[.!?]?$", "", REQUEST_OPENING.sub("", sentence))
    first, _, rest = order.partition(" ")
    if not re.fullmatch("[A-Za-z]+", first) or prose.PERSONAL.search(order):
        return ""
    if first.lower() in ("check", "read", "run", "test", "start"):
        return ""  # These verbs ask for an action, and not for a change.
    is_unknown_verb = re.match(DETERMINER, rest) and not NOT_VERBS.fullmatch(first)
    return order if _action(order) == order or is_unknown_verb else ""


def _outcome(sentence: str) -> str:
    """“The parser now accepts tabs” becomes “Make the parser accept tabs”."""
    found = STATEMENT.fullmatch(sentence)
    if not found or PRONOUN.match(sentence) or re.search(r" (?:is|are|and)\b", found["who"]):
        return ""
    verb = "have" if found["verb"] == "has" else in_mood(found["verb"], "imperative")
    if verb != "have" and not mood_of(verb):
        if not re.fullmatch(r"[a-z]{2,}[^saiue]s", verb):
            return ""
        verb = verb.removesuffix("s")
    who = _mid_sentence(found["who"])
    # A second verb would have to change too, so the subject ends before it.
    rest = re.split(r",? (?:and|but) (?=\w+s\b)", found["rest"])[0]
    return f"Make {who} {'' if found['when'] == 'now' else 'no longer '}{verb}{rest}"


def _wish(sentence: str) -> str:
    """“The menu should close” and “The menu does not close” become “Make the menu close”."""
    found = WISH.fullmatch(sentence)
    if not found or PRONOUN.match(sentence) or prose.PERSONAL.search(found["who"] + found["rest"]):
        return ""
    return f"Make {_mid_sentence(found['who'])} {found['rest']}"


def _symptom(sentence: str) -> str:
    """“The import hangs on empty files” becomes “Fix the import hanging on empty files”."""
    found = REPORT.fullmatch(sentence)
    if not found or PRONOUN.match(sentence) or prose.PERSONAL.search(found["who"] + found["rest"]):
        return ""
    return f"Fix {_mid_sentence(found['who'])} {SYMPTOMS[found['verb']]}{found['rest']}"


def _mid_sentence(text: str) -> str:
    return re.sub(r"^(?:The|An?|[A-Z][a-z]+s)\b", lambda word: word[0].lower(), text)


def conjugated(text: str, mood: Mood) -> str:
    """Puts the first verb, and verbs joined to it (“add x and update the y”), into `mood`."""
    first, space, rest = text.partition(" ")
    if (was := mood_of(first)) is None:
        return text

    def follow(found: re.Match[str]) -> str:
        return f"{found[1]} {in_mood(found[2], mood)}" if mood_of(found[2]) == was else found[0]

    return in_mood(first, mood) + space + JOINED_VERB.sub(follow, rest)


def capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


def fit_subject(subject: str, limit: int) -> tuple[str, int]:
    """Shortens a subject to `text_limit` characters.

    Also returns a penalty, from 0 if the result still reads as a whole, up to 2.
    """
    terse = re.sub(r" (?:an?|the)(?= )", "", subject)
    for penalty, breaks in enumerate((CLAUSE, PHRASE)):
        options = []
        for text in (subject, terse):
            ends = [len(text), *(found.start() for found in breaks.finditer(text))]
            cuts = [text[:end] for end in ends if end <= limit and _stands_alone(text[:end])]
            options += [max(cuts, key=len)] if cuts else []
        if options:
            # Articles are dropped only if that keeps more of the other words.
            cut = max(options, key=lambda cut: len(re.findall(r" (?!an? |the )", cut)))
            if penalty and len(cut) < limit * 2 / 3:
                return cut, 2
            return cut, penalty if subject.startswith(cut) else 1
    if len(subject) <= limit:
        return subject, 0
    words = DANGLING.sub("", terse[: limit + 1].rpartition(" ")[0]).rstrip(",;:")
    return (words if _stands_alone(words) else shorten(terse, limit)), 2


def _stands_alone(text: str) -> bool:
    is_whole = text.count("`") % 2 == 0 and text.count("(") == text.count(")")
    return is_whole and " " in text and not _is_vague(text) and not DANGLING.search(text)


def subject_for(files: Sequence[ChangedPath], limit: int) -> str:
    """A subject of at most `text_limit` characters, made from the changed files alone."""
    if not files:
        return "Update files"
    verbs = {FILE_VERBS.get(file.status, "Update") for file in files}
    verb = verbs.pop() if len(verbs) == 1 else "Update"
    paths = [one_line(file.path) for file in files]
    if len(files) == 1 and verb == "Rename" and len(line := _line_for(files[0])) <= limit:
        return line
    short = [path if path.count("/") < 3 else basename(path) for path in paths]
    for names in (short, [basename(path) for path in paths]):
        listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
        if len(named := f"{verb} {listed}") <= limit and len(set(names)) == len(names):
            return named
    counted = f"{verb} {len(files):,} files" if len(files) > 1 else f"{verb} a file"
    folder = commonpath([dirname(path.lstrip("/")) for path in paths])
    placed = f"{counted} in {folder}"
    return placed if folder and len(placed) <= limit else counted


def list_of(files: Sequence[ChangedPath]) -> list[Block]:
    lines = [shorten(_line_for(file), 300) for file in files[:LISTED_FILES]]
    if len(files) > LISTED_FILES:
        lines.append(f"and {len(files) - LISTED_FILES:,} more")
    return [Block([line], is_item=True) for line in lines]


def _line_for(file: ChangedPath) -> str:
    if file.status == "renamed" and file.old_path:
        return one_line(f"Rename {file.old_path} to {file.path}")
    return one_line(f"{FILE_VERBS.get(file.status, 'Update')} {file.path}")
