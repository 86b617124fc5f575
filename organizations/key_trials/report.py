from dataclasses import dataclass

from organizations.key_trials.dialects import ApiName


@dataclass(frozen=True)
class Report:
    """What came of testing a key. It holds no secret."""

    ok: bool
    summary: str
    advice: str = ""
    message: str = ""  # the provider's own words
    status: int | None = None
    api: ApiName | None = None
    model: str = ""
    input_tokens: int | None = None
    output_tokens: int | None = None
    milliseconds: int | None = None
