import pytest

from sandboxes.daemon import shell_of
from sandboxes.isolation import isolation
from sandboxes.providers.local.processes import marked
from sandboxes.providers.local.provider import disk_of


@pytest.fixture
def bubblewrap():
    if not isolation().isolated:
        pytest.skip(isolation().reason)


@pytest.fixture(params=["bubblewrap", "plain"])
def any_provider(request, settings):
    if request.param == "plain":
        settings.FOUNDRY_BUBBLEWRAP = "off"
    else:
        request.getfixturevalue("bubblewrap")


@pytest.fixture
def shell(sandbox):
    return shell_of(sandbox)


@pytest.fixture
def processes_of():
    return lambda sandbox: marked(disk_of(sandbox.provider_id).mark)


@pytest.fixture
def signal_daemon(processes_of):
    def send(sandbox, number):
        (daemon,) = (each for each in processes_of(sandbox) if each.name() == "sandbox-agent")
        daemon.send_signal(number)

    return send
