from tests.sandboxes.test_shell import *  # noqa: F403
