"""Checks the services that a person has entered."""

import re
from collections.abc import Mapping, Sequence

from django.core.exceptions import ValidationError

from foundry.core.text import one_line, shorten, storable
from sandboxes.providers.gateways import RESERVED_PORTS
from tasks.shapes.environment import Service

MOST_SERVICES = 10
LONGEST_COMMAND = 10_000
NAME = re.compile(r"[A-Za-z0-9][\w.:-]{0,39}", re.ASCII)


def clean_services(entered: Sequence[Mapping[str, object]]) -> list[Service]:
    if len(entered) > MOST_SERVICES:
        raise ValidationError(f"A repository has at most {MOST_SERVICES} services.")
    services = [_clean(each) for each in entered]
    for index, service in enumerate(services):
        for earlier in services[:index]:
            if earlier.name.lower() == service.name.lower():
                raise ValidationError(f"Two services are named {service.name}.")
            if service.port and earlier.port == service.port:
                raise ValidationError(f"{earlier.name} and {service.name} have the same port.")
    return services


def _clean(entered: Mapping[str, object]) -> Service:
    name = one_line(_text(entered.get("name"))).replace(" ", "-")
    if not NAME.fullmatch(name):
        raise ValidationError(
            "A service’s name has up to 40 letters, digits, hyphens, underscores, dots or colons, "
            f"and begins with a letter or digit{f': not “{shorten(name, 50)}”' if name else ''}."
        )
    command = re.sub(r"\r\n?", "\n", _text(entered.get("command")))
    if not command:
        raise ValidationError(f"The service {name} has no command.")
    if len(command) > LONGEST_COMMAND:
        raise ValidationError(f"A service’s command has at most {LONGEST_COMMAND:,} characters.")
    return Service(name=name, command=command, port=_port(_text(entered.get("port")), name))


def _port(text: str, name: str) -> int | None:
    if not (text := text.removeprefix(":")):
        return None
    if not (re.fullmatch("[0-9]{1,5}", text) and 1 <= int(text) <= 65535):
        raise ValidationError(f"The port of {name} must be a number from 1 to 65535.")
    if int(text) in RESERVED_PORTS:
        raise ValidationError(f"Foundry itself uses port {text} in a sandbox. Choose another.")
    return int(text)


def _text(value: object) -> str:
    return "" if value is None else storable(str(value)).strip().lstrip("\ufeff").strip()
