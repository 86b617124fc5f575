from tests.sandboxes.test_contract import *  # noqa: F403
