"""Reads a repository's address as people paste it. Messages never quote it: it may hold a token."""

import re
import shlex
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from urllib.parse import quote, unquote, urlsplit

from django.core.exceptions import ValidationError

from foundry.core.text import shorten
from organizations.hosts import clean_host, split_url
from organizations.models import Repository

Kind = Repository.Kind

LONGEST_URL = 2_000
LONGEST_USERNAME = 200
EXAMPLE = "Enter a URL such as https://github.com/owner/name or git@github.com:owner/name.git."

SCHEME = re.compile(r"(?:git\+)?([a-z][a-z0-9+.-]*)://(.*)", re.IGNORECASE)
WITHOUT_SCHEME = re.compile(r"(?:[^/@]+@)?\w[\w-]*(?:\.[\w-]+)+/.+|[\w.-]+:\d+/.+")
SCP_STYLE = re.compile(r"(?:(?P<user>[^/@]+)@)?(?P<host>\[[^/]+\]|[^/:@]+):(?P<path>.*)")
# What precedes "@", with a scheme or without, unless it is just a login; and any query.
CREDENTIAL = re.compile(
    r"(://)(?!(?<=ssh://)[\w.+-]+@).*@|(^|\s)(?!git@)[^\s/]+@(?=[^:]+/)|\?.*", re.DOTALL
)
SSH_USER = re.compile(r"\w[\w.+-]*", re.ASCII)
SSH_PATH = re.compile(r"/?[\w~.][\w~./+@%=, -]*")
CLONE_OPTIONS_WITH_VALUE = {"-b", "--branch", "--depth", "-o", "--origin", "-c", "--config"}
CLONE_OPTIONS_WITH_VALUE |= {"--filter", "-j", "--jobs", "-u", "--upload-pack", "--reference"}

# On these hosts a repository is /owner/name in any case, and what follows is one of its pages.
TWO_SEGMENT_HOSTS = {"github.com", "bitbucket.org", "codeberg.org"}
PAGE = re.compile(
    r"(/.+?)/-(?:/.*)?|(/[^/]+/[^/]+)/(?:tree|blob|commits?|pulls?|src/branch)/.+(?<!\.git)"
)
# These put the account's name before the "@" of the URLs that they offer for cloning.
HOSTS_THAT_NAME_THE_USER = {"bitbucket.org", "dev.azure.com"}
SHORTEST_LIKELY_TOKEN = 32


@dataclass(frozen=True)
class RepositoryAddress:
    kind: Repository.Kind
    url: str
    host: str = ""
    path: str = ""
    username: str = ""
    token: str = field(default="", repr=False)

    @property
    def name(self) -> str:
        last = PurePosixPath(self.path or self.url).name
        return shorten(last.removesuffix(".git") or last or self.host, 200)

    @property
    def ignores_case(self) -> bool:
        return self.host in TWO_SEGMENT_HOSTS

    @property
    def spellings(self) -> list[str]:
        """Every stored URL that means this repository."""
        if self.kind == Kind.PATH:
            return [self.url]
        urls = [self.url]
        scp, full = f"git@{self.host}:", f"ssh://git@{self.host}/"
        if self.url.startswith((scp, full)):
            urls = [prefix + self.path.lstrip("/") for prefix in (scp, full)] + urls
        return [url.removesuffix(".git") + suffix for url in urls for suffix in ("", ".git")]

    @property
    def other_protocols(self) -> list[str]:
        """The URLs under which a git host offers the same repository, whatever the protocol."""
        if self.kind == Kind.PATH:
            return []
        path = self.path.lstrip("/").removesuffix(".git")
        forms = ("https://{}/{}", "http://{}/{}", "ssh://git@{}/{}", "git@{}:{}")
        return [form.format(self.host, path) + suffix for form in forms for suffix in ("", ".git")]


def server_of(url: str) -> tuple[str, str | None, int | None]:
    """The protocol, host and port of a stored URL: the server that receives its credential."""
    if "://" not in url and (found := SCP_STYLE.fullmatch(url)):
        return "ssh", found["host"].strip("[]"), None
    parts = urlsplit(url)
    return parts.scheme, parts.hostname, parts.port


def parse_remote(typed: str, token: str = "") -> RepositoryAddress:
    """Parse a typed address. This touches neither the disk nor the network."""
    _require_short(typed)
    text = _unwrap(typed)
    if not text or not text.isprintable() or re.search(r"^-|^[\w+.-]*::|\ufffd", text):
        raise ValidationError(f"That is not a repository's address. {EXAMPLE}")
    remote = _classify(text, token)
    _require_short(remote.url)
    if token and remote.kind != Kind.HTTP:
        raise ValidationError("A token goes with an HTTPS URL only. Leave it empty for this one.")
    return remote


def without_credential(typed: str) -> str:
    """The typed address without its credential, so that it can be shown again."""
    return "" if len(typed) > LONGEST_URL else CREDENTIAL.sub(r"\1\2", typed)


def _require_short(url: str) -> None:
    if len(url) > LONGEST_URL:
        raise ValidationError(f"A repository's address has at most {LONGEST_URL:,} characters.")


def _unwrap(typed: str) -> str:
    """Take the address out of quotes, or out of a whole clone command."""
    text = typed.strip().strip("\ufeff\u200b`").removeprefix("$ ").strip()
    if command := re.fullmatch(r"(git|gh\s+repo)\s+clone(\s.*)?", text, re.DOTALL):
        text = _first_operand(command[2] or "")
        if command[1] != "git" and re.fullmatch(r"[\w-]+/[\w.-]+", text):
            return f"https://github.com/{text}"
    return text[1:-1].strip() if text[:1] + text[-1:] in ('""', "''", "<>", "“”") else text


def _first_operand(arguments: str) -> str:
    try:
        words = iter(shlex.split(arguments))
    except ValueError:
        return ""
    for word in words:
        if word in CLONE_OPTIONS_WITH_VALUE:
            next(words, None)
        elif not word.startswith("-"):
            return word
    return ""


def _classify(text: str, token: str) -> RepositoryAddress:
    if found := SCHEME.fullmatch(text):
        scheme, rest = found[1].lower(), found[2]
        if scheme in ("http", "https"):
            return _http(f"{scheme}://{rest}", token)
        if scheme == "ssh":
            return _ssh(f"ssh://{rest}")
        if scheme == "file":
            return _file(rest)
        raise ValidationError(f"Foundry reaches repositories over HTTPS or SSH only. {EXAMPLE}")
    if re.match(r"(https?|ssh|file):", text, re.IGNORECASE):
        raise ValidationError(f"The URL lacks the two slashes after its colon. {EXAMPLE}")
    if WITHOUT_SCHEME.fullmatch(text):
        return _ssh(f"ssh://{text}") if text.startswith("git@") else _http(f"https://{text}", token)
    if found := SCP_STYLE.fullmatch(text):
        host, path = clean_host(found["host"].strip("[]")), _ssh_path(found["path"])
        authority = f"[{host}]" if ":" in host else host
        return RepositoryAddress(
            Kind.SSH, f"{_ssh_login(found['user'])}{authority}:{path}", host, path
        )
    return RepositoryAddress(Kind.PATH, text)


def _file(location: str) -> RepositoryAddress:
    if not location:
        raise ValidationError(f"That is not a repository's address. {EXAMPLE}")
    return RepositoryAddress(Kind.PATH, unquote(re.sub("^localhost/", "/", location)))


def _http(url: str, token: str) -> RepositoryAddress:
    parts, host, authority = split_url(url)
    if host.removeprefix("www.") in TWO_SEGMENT_HOSTS:
        host, authority = host.removeprefix("www."), authority.removeprefix("www.")
    path = _without_page(host, parts.path.rstrip("/"))
    if "@" in path or (not path and "@" in parts.query + parts.fragment):
        raise ValidationError("Take the token out of the URL and enter it on its own.")
    if not path:
        raise ValidationError(f"The URL names a host but no repository. {EXAMPLE}")
    username, embedded = _credential(host, parts.username, parts.password, has_token=bool(token))
    path = quote(path, safe="/%~+,=:")
    url = f"{parts.scheme}://{authority}{path}"
    return RepositoryAddress(Kind.HTTP, url, host, _readable(path), username, token or embedded)


def _without_page(host: str, path: str) -> str:
    if host in TWO_SEGMENT_HOSTS:
        segments = [segment for segment in path.split("/") if segment]
        return "/" + "/".join(segments[:2]) if len(segments) >= 2 else ""
    page = PAGE.fullmatch(path)
    return page[1] or page[2] if page else path


def _credential(
    host: str, user: str | None, password: str | None, *, has_token: bool
) -> tuple[str, str]:
    """The user name and the token in a URL. Either may stand alone before the "@"."""
    user, password = unquote(user or ""), unquote(password or "")
    if password in ("", "x-oauth-basic"):
        expects_name = has_token or host in HOSTS_THAT_NAME_THE_USER
        if not expects_name or len(user) >= SHORTEST_LIKELY_TOKEN:
            return "", user
    if len(user) > LONGEST_USERNAME or not user.isprintable():
        raise ValidationError("The user name in the URL is not valid.")
    return user, password


def _ssh(url: str) -> RepositoryAddress:
    parts, host, authority = split_url(url)
    if parts.password is not None:
        raise ValidationError("Take the password out of the URL: over SSH, Foundry uses a key.")
    path = _ssh_path(parts.path)
    url = f"ssh://{_ssh_login(parts.username)}{authority}{path}"
    return RepositoryAddress(Kind.SSH, url, host, path)


def _ssh_login(user: str | None) -> str:
    if user and not SSH_USER.fullmatch(user):
        raise ValidationError("The user name in the URL is not valid.")
    return f"{user}@" if user else ""


def _ssh_path(typed: str) -> str:
    path = typed.rstrip("/")
    if not SSH_PATH.fullmatch(path) or not SSH_PATH.fullmatch(unquote(path)):
        raise ValidationError(f"The URL has no valid path to a repository. {EXAMPLE}")
    return path


def _readable(path: str) -> str:
    return unquote(path) if unquote(path).isprintable() else path
