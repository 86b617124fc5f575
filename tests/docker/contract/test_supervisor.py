from tests.sandboxes.test_supervisor import (
    pytestmark,
    supervisor,
    test_a_service_is_restarted_after_a_failure_and_on_request,
    test_only_the_sandbox_s_own_ports_are_listed_and_reached,
)

__all__ = [
    "pytestmark",
    "supervisor",
    "test_a_service_is_restarted_after_a_failure_and_on_request",
    "test_only_the_sandbox_s_own_ports_are_listed_and_reached",
]
