"""Rewrites the headers that pass between a browser and a previewed app.

The app is to believe that it is reached at localhost, and is to learn nothing of Foundry.
"""

import re
from collections.abc import Iterable, Mapping
from urllib.parse import urlsplit

from tasks.previews.actions import COOKIE_LIFETIME
from tasks.previews.addresses import Preview

Headers = list[tuple[str, str]]

COOKIE = "foundry_preview"
# A frame on another site, as `*.localhost` is, can have only a cookie of this second kind. Safari
# refuses that kind over HTTP, so a window of its own goes by the first.
FRAMED_COOKIE = "foundry_preview_framed"
FOR_FRAMES = "SameSite=None; Secure; Partitioned"
FOUNDRYS_COOKIE = re.compile(r"\s*(__Host-)?foundry_(preview|preview_framed|session|csrf)\s*=")
ONE_HOP = r"connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|foundry-.*"
NOT_FOR_THE_APP = re.compile(
    rf"{ONE_HOP}|host|expect|content-length|forwarded|x-forwarded-.*|x-real-ip|sec-websocket-.*"
)
# Clear-Site-Data would also delete the cookies of sibling names, and so sign people out of Foundry.
NOT_FOR_THE_BROWSER = re.compile(
    rf"{ONE_HOP}|x-frame-options|clear-site-data|strict-transport-security|alt-svc|x-accel-.*"
)
LOOPBACK_URL = re.compile(
    r"(?:https?:)?//(?:localhost|127\.0\.0\.1|0\.0\.0\.0|\[::1?\]):([1-9][0-9]{0,4})(?=[/?#]|$)",
    re.IGNORECASE,
)
FRAME_ANCESTORS = re.compile(r"(?<![^;,])\s*frame-ancestors\b[^;,]*;?", re.IGNORECASE)


def cookie_name(preview: Preview, name: str) -> str:
    """With this prefix, no sibling name can set the cookie."""
    return f"__Host-{name}" if preview.is_secure else name


def sign_in_cookies(preview: Preview, value: str) -> Headers:
    common = f"={value}; Path=/; HttpOnly; Max-Age={COOKIE_LIFETIME.total_seconds():.0f}"
    for_windows = "SameSite=Lax; Secure" if preview.is_secure else "SameSite=Lax"
    return [
        ("set-cookie", f"{cookie_name(preview, COOKIE)}{common}; {for_windows}"),
        ("set-cookie", f"{cookie_name(preview, FRAMED_COOKIE)}{common}; {FOR_FRAMES}"),
    ]


def framing_policy(preview: Preview) -> str:
    return f"frame-ancestors 'self' {' '.join(preview.foundry_origins)}"


def is_from_elsewhere(preview: Preview, headers: Mapping[str, str]) -> bool:
    """Whether another site or another task's preview made the request, other than by a link.

    The app cannot tell, because its cookies are sent either way and its origin is rewritten.
    """
    site = headers.get("sec-fetch-site")
    if site in ("same-origin", "none"):
        return False
    if "origin" in headers:
        sender = _preview_of(headers["origin"])
        return not (sender and sender.task_id == preview.task_id)
    return site is not None and headers.get("sec-fetch-mode") != "navigate"


def for_app(
    preview: Preview, headers: Iterable[tuple[str, str]], *, loopback: str = "localhost"
) -> Headers:
    passed = [("host", f"{loopback}:{preview.port}")]
    for name, value in headers:
        if name == "cookie":
            pairs = [pair.strip() for pair in value.split(";") if not FOUNDRYS_COOKIE.match(pair)]
            passed += [(name, "; ".join(pairs))] if pairs else []
        elif name in ("origin", "referer"):
            sender = _preview_of(value)
            if sender and sender.task_id == preview.task_id:
                inner = value.replace(sender.origin, f"http://{loopback}:{sender.port}", 1)
                passed.append((name, inner))
            elif name == "origin":
                passed.append((name, value))
        elif not NOT_FOR_THE_APP.fullmatch(name):
            passed.append((name, value))
    return passed


def for_browser(preview: Preview, headers: Iterable[tuple[str, str]], *, framed: bool) -> Headers:
    # nginx would otherwise hold a stream back.
    passed = [("content-security-policy", framing_policy(preview)), ("x-accel-buffering", "no")]
    for written, value in headers:
        name = written.lower()
        if name in ("location", "access-control-allow-origin"):
            passed.append((name, _outer_url(preview, value)))
        elif name == "content-security-policy":
            passed.append((name, FRAME_ANCESTORS.sub("", value)))
        elif name == "set-cookie":
            if not FOUNDRYS_COOKIE.match(value.lstrip("= \t")):
                passed.append((name, _confined(value, framed=framed)))
        elif not NOT_FOR_THE_BROWSER.fullmatch(name):
            passed.append((name, value))
    return passed


def _preview_of(url: str) -> Preview | None:
    try:
        found = Preview.at(urlsplit(url).netloc)
    except ValueError:
        return None
    return found if found and url.startswith(found.origin) else None


def _outer_url(preview: Preview, url: str) -> str:
    found = LOOPBACK_URL.match(url)
    return preview.at_port(int(found[1])).origin + url[found.end() :] if found else url


def _confined(cookie: str, *, framed: bool) -> str:
    """Keep a cookie to this preview. In a frame on another site, make it one that works there."""
    pair, *attributes = (part.strip() for part in cookie.split(";"))
    dropped = ("domain", "samesite", "secure", "partitioned") if framed else ("domain",)
    kept = [each for each in attributes if each.partition("=")[0].strip().lower() not in dropped]
    return "; ".join([pair, *filter(None, kept), *([FOR_FRAMES] if framed else [])])
