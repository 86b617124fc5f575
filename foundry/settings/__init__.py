"""Imports all settings. docs/settings.md describes the environment variables behind them."""

from foundry.settings.apps import *  # noqa: F403
from foundry.settings.billing import *  # noqa: F403
from foundry.settings.docker import *  # noqa: F403
from foundry.settings.gateway import *  # noqa: F403
from foundry.settings.github import *  # noqa: F403
from foundry.settings.images import *  # noqa: F403
from foundry.settings.lifecycle import *  # noqa: F403
from foundry.settings.operations import *  # noqa: F403
from foundry.settings.previews import *  # noqa: F403
from foundry.settings.product import *  # noqa: F403
from foundry.settings.security import *  # noqa: F403
from foundry.settings.services import *  # noqa: F403
from foundry.settings.tools import *  # noqa: F403
from foundry.settings.usage import *  # noqa: F403
from foundry.settings.warm_start import *  # noqa: F403
