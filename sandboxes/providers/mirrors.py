"""Points package managers at the administrator's mirrors."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlsplit

from django.conf import settings

from foundry.settings.tools import MIRROR_KINDS


def mirror_variables() -> dict[str, str]:
    mirrors: dict[str, str] = settings.FOUNDRY_SANDBOX_MIRRORS
    variables = {name: url for kind, url in mirrors.items() for name in MIRROR_KINDS[kind]}
    if "npm" in mirrors:
        # Many mirrors drop npm's signatures, and corepack then installs nothing. A hash in
        # `packageManager` is still checked.
        variables["COREPACK_INTEGRITY_KEYS"] = "0"
    # These two clients refuse plain HTTP unless they are told the host.
    if (url := urlsplit(mirrors.get("pypi", ""))).scheme == "http":
        variables["PIP_TRUSTED_HOST"] = url.netloc
    if (url := urlsplit(mirrors.get("npm", ""))).scheme == "http":
        variables["YARN_UNSAFE_HTTP_WHITELIST"] = url.hostname or ""
    return variables


def identity_suffix(mounts: Sequence[Path] = ()) -> str:
    """Ends an `image_identity`, as a setup depends on these. Without any it is empty."""
    if not (mirrors := sorted(settings.FOUNDRY_SANDBOX_MIRRORS.items())) and not mounts:
        return ""
    return " " + hashlib.sha256(repr((mirrors, [*map(str, mounts)])).encode()).hexdigest()[:16]
