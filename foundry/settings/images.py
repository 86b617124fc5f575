"""How the sandbox image is built."""

import re
import shlex

from django.core.exceptions import ImproperlyConfigured

from foundry.settings import environment as env


def _assignments(name: str) -> dict[str, str]:
    try:
        words = [word for word in shlex.split(env.text(name)) if word != "--build-arg"]
    except ValueError as error:
        raise ImproperlyConfigured(f"{name} cannot be read: {error}.") from None
    if not all(re.match(r"\w+=", word) for word in words):
        raise ImproperlyConfigured(f"{name} must look like NAME=value OTHER=value.")
    return dict(word.split("=", 1) for word in words)


FOUNDRY_IMAGE_BUILD_ARGS = _assignments("FOUNDRY_IMAGE_BUILD_ARGS")
FOUNDRY_IMAGE_BUILD_NETWORK = env.text("FOUNDRY_IMAGE_BUILD_NETWORK")
