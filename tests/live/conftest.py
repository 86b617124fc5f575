import pytest

from tests.live.teams import Team
from tests.sandboxes.model_servers import model_server


@pytest.fixture
def team(site):
    with model_server() as provider:
        yield Team(site, provider)
