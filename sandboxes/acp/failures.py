"""Says in plain words why a turn failed."""

import re

from foundry.core.text import one_line, shorten, strip_ansi
from sandboxes.acp.messages import RpcError
from sandboxes.agents import AGENTS, Agent
from sandboxes.agents.untrusted import accepts_json
from sandboxes.gateway import PREFIX

LONGEST_DETAIL = 500

WRONG_KEY = "The model provider did not accept the API key."
UNKNOWN_MODEL = "The model provider does not know this model."
BUSY = "The model provider is limiting requests."
BROKEN = "The model provider is overloaded or failing."
UNREACHABLE = "The model provider could not be reached."
REFUSED = "The model provider refused the request."
CAUSES = {
    # The gateway's own errors are final, unless their status says otherwise.
    rf"^(?!.*\b(429|50[23])\b).*{PREFIX}": REFUSED,
    r"\b401\b|authentication|unauthorized|(invalid|incorrect) (x-)?api.key": WRONG_KEY,
    # These errors look like an unknown model, but the model is only busy, so they match first.
    r"at capacity|capacity is unavailable|over capacity|model is (\w+ )?overloaded": BROKEN,
    r"model.*not (exist|found|supported)|(unknown|invalid|the selected) model": UNKNOWN_MODEL,
    r"\b429\b|rate.limit|too many requests": BUSY,
    r"\b(50[0234]|529)\b|overloaded|high demand": BROKEN,
    r"\bconnect(ion)?\b|error sending request|fetch failed": UNREACHABLE,
    r"\b40[0234]\b": REFUSED,
}
FROM_THE_GATEWAY = re.compile(rf'{PREFIX}(.+?\.)(?= ?[",\\}}]|$)')
JSON_MESSAGE = re.compile(r'\{.*"message": ?"((?:[^"\\]|\\.)+)".*\}')


def diagnose(complaint: str, otherwise: str = BROKEN) -> str:
    """Return the first cause whose pattern matches the agent's error text."""
    found = (cause for sign, cause in CAUSES.items() if re.search(sign, complaint, re.IGNORECASE))
    return next(found, otherwise)


def explain(complaint: str, otherwise: str = BROKEN) -> str:
    """Return the cause, followed by the agent's error text in brackets."""
    complaint = one_line(strip_ansi(complaint))
    if said := FROM_THE_GATEWAY.search(complaint):
        return shorten(said[1], LONGEST_DETAIL)
    cause = diagnose(complaint, otherwise)
    advice = " Check its base URL and the network." if cause == UNREACHABLE else ""
    detail = JSON_MESSAGE.sub(r"\1", shorten(complaint, LONGEST_DETAIL))
    return f"{cause}{advice} ({detail})" if detail else f"{cause}{advice}"


@accepts_json
def read_error(error: RpcError, agent: Agent | None = None) -> str:
    """Return the text of a JSON-RPC error, without the stderr that adapters attach or append.

    Without an `agent`, every agent gets a chance to recognize the error.
    """
    message = error.message.removeprefix("Internal error").lstrip(": ")
    for each in [agent] if agent else AGENTS.values():
        if clarified := each.clarify_error(message, error.stderr):
            return clarified
    details = shorten(error.details or error.inner_message, 2000)
    return (message or details).strip().partition("\n")[0]
