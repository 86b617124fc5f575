from tests.sandboxes.test_terminal import (
    terminal_id,
    test_terminal_gets_exports_after_its_profile,
    test_terminal_is_a_login_shell_in_the_workspace,
)

__all__ = [
    "terminal_id",
    "test_terminal_gets_exports_after_its_profile",
    "test_terminal_is_a_login_shell_in_the_workspace",
]
