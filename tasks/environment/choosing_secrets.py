"""Decides which of the variables that a person saves are secrets."""

from collections.abc import Container, Mapping
from typing import Literal

from tasks.core.secrecy import guess_secret, holds_any, is_everyday
from tasks.environment.references import Value

# True and False are the person's word. With "guess" a value is plain unless it looks like a secret.
# With None it is a secret, but for an everyday word from a `.env` file.
Secrecy = bool | Literal["guess"] | None


def choose_secrets(
    values: Mapping[str, Value],
    secret: Secrecy,
    stored: Mapping[str, str],
    hidden: set[str],
    *,
    from_file: Container[str] = (),
) -> set[str]:
    """Return the names to store as secrets. `hidden` has those of `stored` that are secrets."""

    def seems_secret(name: str, text: str) -> bool:
        if secret is None and not (name in from_file and is_everyday(text)):
            return True
        # What a person has chosen for a name outlasts pasting the file again.
        if name in hidden or stored.get(name) == text:
            return name in hidden
        return bool(guess_secret(name, text))

    if isinstance(secret, bool):
        chosen = set(values) if secret else set()
    else:
        chosen = {name for name, value in values.items() if seems_secret(name, value.text)}
        secrets = [stored.get(name, "") for name in hidden] + [values[name].text for name in chosen]
        chosen |= {name for name, value in values.items() if holds_any(value.text, secrets)}
    # A stored secret counts even if it is replaced here, since `A=${A}` would otherwise show it.
    return chosen | {
        name
        for name, value in values.items()
        if value.sources & chosen or value.stored_sources & hidden
    }
