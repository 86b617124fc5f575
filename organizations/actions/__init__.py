from organizations.actions.organizations import create_personal_organization
from organizations.actions.repositories import (
    add_repository,
    record_repository_check,
    register_repository,
)

__all__ = [
    "add_repository",
    "create_personal_organization",
    "record_repository_check",
    "register_repository",
]
