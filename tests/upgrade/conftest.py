import pytest

from tests.upgrade.releases import RELEASES, install


@pytest.fixture(scope="session", params=RELEASES, ids="format{}".format)
def release(request):
    return install(RELEASES[request.param])
