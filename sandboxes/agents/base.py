from dataclasses import dataclass, field


@dataclass(frozen=True)
class ModelAccess:
    """A key and the address it is for. Anthropic's has no `/v1`; OpenAI's has."""

    provider: str
    key: str = field(repr=False)
    base_url: str = ""


@dataclass(frozen=True)
class Agent:
    name: str
    label: str
    providers: tuple[str, ...]
