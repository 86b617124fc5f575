"""Guesses from a variable's name and value whether it is a secret."""

import re
from collections.abc import Iterable

from sandboxes.masking import parts_of

# Values that stand for "nothing", "yes" or "no", whatever the name is.
INERT = re.compile(r"|[01]|\(?(true|false|null|empty)\)?|nil|none|yes|no|on|off", re.IGNORECASE)
EVERYDAY = re.compile(
    r"dev(elopment)?|test(ing)?|staging|prod(uction)?|local|default|debug|info|warn(ing)?|error"
    r"|(en|dis)abled|utf-?8|utc|-?\d{1,5}(\.\d+)?|(\w+://)?(localhost|127\.0\.0\.1|0\.0\.0\.0)"
    r"(:\d+)?(/(?-i:[a-z_/]*)|/\d{1,2})?",
    re.IGNORECASE,
)
SECRET_NAME = re.compile(
    r"SECRET|PASSW|PASSPHRASE|PASSCODE|TOKEN|CREDENTIAL|(API|ACCESS|PRIVATE|AUTH)KEY"
    r"|(^|_)(KEYS?|(DB|PG)?PASS|PWD?|PIN|PAT|SALT|PEPPER|AUTH|PRIVATE|BEARER|COOKIE|SIGNATURE)(_|$)"
)
# These endings say what a value is, even after a word like "TOKEN", as in TOKEN_TTL.
SETTING_NAME = re.compile(
    r"(^|_)(ENV|ENVIRONMENT|HOSTS?|HOSTNAME|PORT|NAME|DOMAINS?|REGION|LOCALE|LANG|TZ|TIME_?ZONE"
    r"|LEVEL|MODE|DRIVER|CONNECTION|CHANNEL|BACKEND|ADAPTER|MAILER|STORE|DISK|MODULE|MODEL|VERSION"
    r"|PATH|FILE|DIR|ROOT|HOME|PREFIX|TTL|TIMEOUT|LIFETIME|EXPIRY|LENGTH|ALGORITHM|SCHEME|SOCK"
    r"|MAX_TOKENS|SECONDS|MINUTES|DAYS|STACK|CLIENT|ENGINE|PROVIDER|CLUSTER|ADDRESS|DATABASE|DB)$"
)
# Frameworks build these into the pages that they serve.
PUBLIC_NAME = re.compile(r"((NEXT|NUXT|EXPO)_)?PUBLIC_|(VITE|REACT_APP|GATSBY)_(?!.*(KEY|TOKEN))")
NEVER_PUBLIC = re.compile(r"SECRET|PASSW|PRIVATE|(^|_)PASS(_|$)|BASIC_AUTH")
CREDENTIAL = re.compile(
    r"://[^/\s:@]*:[^\s@]{1,1000}@"  # a URL with a password
    r"|^(?!mailto:|git@)[\w.-]*[:/][^\s@/]{4,200}@[\w(\[]"  # the same without a scheme
    r"|(?i:(password|passwd|pwd|secret|token|key|sig|signature)\"?\s*[=:]\s*\"?[^\s&;\"]{4})"
    r"|(?i:\b(bearer|basic) [\w+/=.-]{12})|PRIVATE KEY-----"
    r"|\b(sk-|[sr]k_(live|test)_|whsec_|gh[opsur]_|github_pat_|glpat-|xox[a-z]-|npm_(?!config)"
    r"|pypi-|hf_|SG\.|A[KS]IA|base64:)[\w+/.-]{8}"
)
RUN = re.compile(r"[A-Za-z0-9+]{12,}")
UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
# These have hashes in them that are no secrets.
FOLDER = re.compile(r"/[A-Za-z][a-z]+/")
COMMIT_NAME = re.compile(r"(^|_)(SHA|COMMIT|REVISION)$")
CHARACTER_KIND = re.compile(r"[A-Z]?[a-z]+|[A-Z]+|\d+")
# One word of letters and digits that is no address, path or option, such as "hunter2-hunter2".
PASSWORD_LIKE = re.compile(r"(?=.*\d)(?=.*[A-Za-z])(?![-.~])[^\s/]{6,}")
SITE = re.compile(r"\w+://[\w.-]+(:\d+)?(/\d{0,2})?")
ADDRESS = re.compile(r"([\w.+-]+@)?[\w-]+(\.[\w-]+)*(\.[a-z]{2,}|:\d+)|v?\d+\.\d[\w.-]*")


def guess_secret(name: str, value: str) -> bool | None:
    """Return whether the variable is a secret, or None if nothing about it tells."""
    if (verdict := clear_verdict(name, value)) is not None:
        return verdict
    return True if PASSWORD_LIKE.fullmatch(value) and not ADDRESS.fullmatch(value) else None


def clear_verdict(name: str, value: str) -> bool | None:
    """Like `guess_secret`, but a value that only might be a password gives None."""
    name = name.upper()
    if INERT.fullmatch(value):
        return False
    if CREDENTIAL.search(value):
        return True
    if PUBLIC_NAME.match(name) and not NEVER_PUBLIC.search(name):
        return False
    is_setting, names_secret = SETTING_NAME.search(name), SECRET_NAME.search(name)
    if names_secret and not is_setting:
        return True
    if EVERYDAY.fullmatch(value):
        return False
    if _looks_random(value) and not (FOLDER.match(value) or COMMIT_NAME.search(name)):
        return True
    return False if (is_setting and not names_secret) or SITE.fullmatch(value) else None


def is_everyday(value: str) -> bool:
    return bool(INERT.fullmatch(value) or EVERYDAY.fullmatch(value))


def holds_any(value: str, secrets: Iterable[str]) -> bool:
    """Whether one of the secrets is in the value. An everyday word may be there by chance."""
    parts = (part for secret in secrets for part in parts_of(secret))
    return any(part in value and not EVERYDAY.fullmatch(part) for part in parts)


def _looks_random(value: str) -> bool:
    """Random text changes between capitals, small letters and digits far more often than words."""
    runs = RUN.findall(value)
    return bool(UUID.search(value)) or any(
        len(CHARACTER_KIND.findall(run)) * 4 > len(run) or len(run) >= 32 for run in runs
    )
