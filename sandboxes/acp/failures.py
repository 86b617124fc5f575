"""Says in plain words why a turn failed."""

import re

from foundry.core.text import one_line, shorten, strip_ansi
from sandboxes.agents.untrusted import dig, text

LONGEST_DETAIL = 500

WRONG_KEY = "The model provider did not accept the API key."
UNKNOWN_MODEL = "The model provider does not know this model."
BUSY = "The model provider is limiting requests."
BROKEN = "The model provider is overloaded or failing."
UNREACHABLE = "The model provider could not be reached."
REFUSED = "The model provider refused the request."
CAUSES = {
    r"\b401\b|authentication|unauthorized|(invalid|incorrect) (x-)?api.key": WRONG_KEY,
    # These speak of the model, and advise another, though it is only busy.
    r"at capacity|capacity is unavailable|over capacity|model is (\w+ )?overloaded": BROKEN,
    r"model.*not (exist|found|supported)|(unknown|invalid|the selected) model": UNKNOWN_MODEL,
    r"\b429\b|rate.limit|too many requests": BUSY,
    r"\b(50[0234]|529)\b|overloaded|high demand": BROKEN,
    r"\bconnect(ion)?\b|error sending request|fetch failed": UNREACHABLE,
    r"\b40[0234]\b": REFUSED,
}
JSON_MESSAGE = re.compile(r'\{.*"message": ?"((?:[^"\\]|\\.)+)".*\}')
OPENCODE_VAGUE = "OpenCode service failure"
OPENCODE_LOGGED = re.compile(r'message=failed .*? error="((?:[^"\\]|\\.)+)"')


def diagnose(complaint: str, otherwise: str = BROKEN) -> str:
    found = (cause for sign, cause in CAUSES.items() if re.search(sign, complaint, re.IGNORECASE))
    return next(found, otherwise)


def explain(complaint: str, otherwise: str = BROKEN) -> str:
    complaint = one_line(strip_ansi(complaint))
    cause = diagnose(complaint, otherwise)
    advice = " Check its base URL and the network." if cause == UNREACHABLE else ""
    detail = JSON_MESSAGE.sub(r"\1", shorten(complaint, LONGEST_DETAIL))
    return f"{cause}{advice} ({detail})" if detail else f"{cause}{advice}"


def read_error(error: object) -> str:
    """The words of a JSON-RPC error, without the stderr that adapters attach or append."""
    message = text(dig(error, "message"), 2000).removeprefix("Internal error").lstrip(": ")
    if message == OPENCODE_VAGUE:
        logged = OPENCODE_LOGGED.findall(text(dig(error, "data", "stderr"), 5000))
        cause = logged[-1].rstrip(".") if logged else message
        return f"{cause}. Check opencode.json and the files under .opencode/."
    details = dig(error, "data", "details") or dig(error, "data", "message")
    return (message or text(details, 2000)).strip().partition("\n")[0]
