from organizations.models.access import RepositoryAccess
from organizations.models.billing import Customer, Invoice, Seat, Subscription
from organizations.models.keys import PersonalKey, Provider, ProviderKey
from organizations.models.members import Invitation, Membership, Organization
from organizations.models.network import Network
from organizations.models.repositories import Repository
from organizations.models.summaries import TaskStatus, TaskSummary

__all__ = [
    "Customer",
    "Invitation",
    "Invoice",
    "Membership",
    "Network",
    "Organization",
    "PersonalKey",
    "Provider",
    "ProviderKey",
    "Repository",
    "RepositoryAccess",
    "Seat",
    "Subscription",
    "TaskStatus",
    "TaskSummary",
]
