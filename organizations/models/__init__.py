from organizations.models.members import Membership, Organization
from organizations.models.repositories import Repository
from organizations.models.summaries import TaskStatus, TaskSummary

__all__ = ["Membership", "Organization", "Repository", "TaskStatus", "TaskSummary"]
