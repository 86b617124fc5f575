"""Finds a commit message that an agent wrote out in its answer."""

import re
import shlex
from contextlib import suppress

from tasks.commits import prose

LONGEST_SUBJECT = 120
MENTION = re.compile(r"\bcommit (?:message|msg)\b", re.I)
REQUESTS_MESSAGE = re.compile(
    r"\b(?:write|suggest|propose|draft|give|need|want)\b.{0,30}commit message", re.I
)
INTRODUCES_MESSAGE = re.compile(r"\bcommit(?: message| msg)?\b[^.\n]{0,60}$", re.I)
INLINE = re.compile(r"\bcommit message\b[^:.\n]{0,30}:\W{0,3} *[`\"“]([^\n]+)[`\"”]\W{0,3}$", re.I)
BARE = re.compile(r"^\W{0,3}(?:\w+ )?commit message\W{0,3}:\W{0,3} +(\w[^\n]+)$", re.I)
PLAIN_LANGUAGES = ("", "text", "txt", "plaintext")
COMMIT_LANGUAGES = ("commit", "gitcommit", "git-commit")


def proposed_message_in(answer: str, request: str) -> str:
    """The last commit message that the answer proposes, or ""."""
    offers, lead, lines = [], "", answer.split("\n")
    was_asked, tokens = bool(REQUESTS_MESSAGE.search(request)), prose.parse(answer)
    for token in tokens:
        is_announced = bool(MENTION.search(lead) and INTRODUCES_MESSAGE.search(lead))
        if token.type in ("fence", "code_block"):
            language = token.info.strip().lower()
            if language in COMMIT_LANGUAGES or (
                language in PLAIN_LANGUAGES and (is_announced or was_asked)
            ):
                offers.append(_from_command(token.content) or token.content)
            elif is_announced or was_asked:
                offers.append(_from_command(token.content))
            lead = ""
        elif token.type == "blockquote_open" and is_announced and token.map:
            quoted = lines[token.map[0] : token.map[1]]
            offers.append("\n".join(re.sub(r"^\s*> ?", "", line) for line in quoted))
        elif token.type == "inline":
            lead = token.content
            for line in lead.split("\n"):
                if found := INLINE.search(line) or BARE.search(line):
                    offers.append(found[1])
    # When asked only for a message, an agent may answer with the bare message.
    is_alone = was_asked and not any(lines[1:2]) and not lines[0].endswith((".", ":", "!"))
    if is_alone and not offers and prose.is_prose(lines[0]) and not prose.is_chat(lines[0]):
        offers.append(answer)
    fitting = [text for each in offers if _has_subject(text := each.strip())]
    return fitting[-1] if fitting else ""


def _has_subject(text: str) -> bool:
    subject = text.partition("\n")[0]
    return " " in subject and len(subject) <= LONGEST_SUBJECT and not subject.startswith("git ")


def _from_command(code: str) -> str:
    """The message in a `git commit -m …` command, or ""."""
    with suppress(ValueError):
        if "git commit" in code and "$(" not in code:
            words = shlex.split(code[code.index("git commit") :])
            return "\n\n".join(words[n + 1] for n, w in enumerate(words[:-1]) if w in ("-m", "-am"))
    return ""
