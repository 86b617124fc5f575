"""Foundry follows no Docker context: `docker context use` would move it away from its sandboxes."""

import os
from contextlib import suppress

from docker.context import ContextAPI


def advice_on_context() -> str:
    """Advice for someone whose `docker` command uses another engine than Foundry does."""
    if os.environ.get("DOCKER_HOST", "").strip():
        return ""
    # A context's files can be damaged in any way, and Foundry does not depend on them.
    with suppress(Exception):
        context = ContextAPI.get_context(os.environ.get("DOCKER_CONTEXT"))
        if context and context.Name != "default" and context.Host:
            return (
                f"Foundry does not follow the Docker context “{context.Name}”. To use its engine, "
                f"set DOCKER_HOST={context.Host}"
            )
    return ""
