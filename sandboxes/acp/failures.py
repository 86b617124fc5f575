"""Says in plain words why a turn failed."""

import re

from foundry.core.text import one_line, shorten, strip_ansi
from sandboxes.agents import Retry
from sandboxes.agents.untrusted import dig, text

LONGEST_DETAIL = 500

WRONG_KEY = "The model provider did not accept the API key."
UNREACHABLE = "The model provider could not be reached. Check its base URL."
BUSY = "The model provider is limiting requests."
BROKEN = "The model provider is overloaded or failing."
CAUSES = {
    r"\b401\b|authenticat|unauthorized|api.key": WRONG_KEY,
    r"model.*(not exist|not found|not supported)|(unknown|invalid) model|selected model": (
        "The model provider does not know this model."
    ),
    r"\b429\b|rate.limit|too many requests": BUSY,
    r"\b(50[0234]|529)\b|overloaded|high demand": BROKEN,
    r"connect|ENOTFOUND|error sending request|fetch failed": UNREACHABLE,
    r"\b40[0234]\b": "The model provider refused the request.",
}


def explain(detail: str, otherwise: str) -> str:
    detail = shorten(one_line(strip_ansi(detail)), LONGEST_DETAIL)
    causes = (cause for sign, cause in CAUSES.items() if re.search(sign, detail, re.IGNORECASE))
    cause = next(causes, otherwise)
    return f"{cause} ({detail})" if detail else cause


def read_error(error: object) -> str:
    """The words of a JSON-RPC error, without the stderr that adapters attach or append."""
    message = text(dig(error, "message"), 2000).removeprefix("Internal error").lstrip(": ")
    details = dig(error, "data", "details") or dig(error, "data", "message")
    return (message or text(details, 2000)).strip().partition("\n")[0]


def cause_of(retry: Retry) -> str:
    causes = {0: UNREACHABLE, 401: WRONG_KEY, 429: BUSY}
    return causes.get(retry.status, BROKEN)
