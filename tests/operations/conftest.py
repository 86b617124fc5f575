from contextlib import suppress

import pytest
from redis import RedisError

from foundry.core.presence import redis
from foundry.settings.operations import _storage


@pytest.fixture
def use_storage(settings):
    def use(kind, **options):
        settings.STORAGES = settings.STORAGES | {"default": _storage(kind, options)}

    return use


@pytest.fixture
def home(settings, tmp_path, use_storage):
    """A home and a storage of the test's own, and no role that another test has left at work."""
    settings.FOUNDRY_HOME = tmp_path / "home"
    settings.FOUNDRY_HOME.mkdir(mode=0o700)
    settings.MEDIA_ROOT = settings.FOUNDRY_HOME / "storage"
    use_storage("folder")
    forget_roles()
    yield settings.FOUNDRY_HOME
    forget_roles()


def forget_roles():
    with suppress(RedisError):
        for key in redis().keys("foundry:present:*"):
            redis().delete(key)
