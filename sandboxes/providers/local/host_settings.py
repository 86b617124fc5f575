"""Copies the settings that Debian's programs keep in /etc, without the logins among them."""

import re
import stat
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

ETC = Path("/etc")
# `bubblewrap.CONFIGURATION` has those that never hold a login, and are mounted as they are.
PATTERNS = """
    chromium.d maven php php.ini php.d perl R ImageMagick-* groovy dotnet/install_location*
    postgresql-common/createcluster.conf postgresql-common/supported_versions gnutls/config
    debian_version lsb-release locale.alias magic magic.mime papersize shells
"""
MOST_FILES, LARGEST_FILE = 1000, 256 * 1024
WORDS = rb"pass(?:word|wd|phrase)|[_.]pass|[_.]pw|secret|token|key|licen[sc]e|credentials?|auth"
# A value given to a name that has one of the words, or a URL with a login.
LOGIN = re.compile(
    rb"(?:%s)(?:[_.-][\w.-]*)?[\"']?[ \t]*(?:=>?|<-|:)[ \t]*[\"']?[^\s\"'>]|://[^/\s]*@" % WORDS,
    re.IGNORECASE,
)
XML_COMMENT = re.compile(rb"<!--.*?-->", re.DOTALL)
# Maven's servers and proxies, and any other element that is named for a secret.
XML_LOGIN = re.compile(
    rb"<(server|proxy|[\w.-]*(?:%s)[\w.-]*)(?:\s[^>]*)?>.*?</\1\s*>" % WORDS,
    re.DOTALL | re.IGNORECASE,
)


def copy_into(folder: Path) -> list[str]:
    """Return the names of what was copied, each a file or folder of /etc."""
    names = set()
    for file in islice(_files(), MOST_FILES):
        with suppress(OSError):
            found = file.stat()
            # A file that the administrator hid from other users stays hidden.
            is_public = stat.S_ISREG(found.st_mode) and _is_public(file)
            if is_public and found.st_size <= LARGEST_FILE:
                copy = folder / file.relative_to(ETC)
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(_without_logins(file))
                names.add(file.relative_to(ETC).parts[0])
    return sorted(names)


def _files() -> Iterator[Path]:
    for pattern in PATTERNS.split():
        for path in ETC.glob(pattern):
            yield from (path, *path.rglob("*"))


def _is_public(file: Path) -> bool:
    real = file.resolve()
    folders = [each for each in real.parents if each not in ETC.parents and each != ETC]
    is_reached = all(each.stat().st_mode & stat.S_IXOTH for each in folders)
    return is_reached and bool(real.stat().st_mode & stat.S_IROTH)


def _without_logins(file: Path) -> bytes:
    content = file.read_bytes()
    if b"PRIVATE KEY-----" in content or b"\0" in content:
        return b""
    if file.suffix == ".xml":
        content = XML_LOGIN.sub(b"", XML_COMMENT.sub(b"", content))
        return re.sub(rb"://[^/\s]*@", b"://", content)
    lines = content.splitlines(keepends=True)
    # Comments go too: they are most of php.ini, and an old password is often left in one.
    kept = (line for line in lines if not line.lstrip().startswith((b"#", b";")))
    return b"".join(line for line in kept if not LOGIN.search(line))
