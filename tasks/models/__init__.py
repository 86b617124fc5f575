from tasks.models.pulls import FollowUp
from tasks.models.sessions import AgentRequest, Mode, Outcome, Session, Turn
from tasks.models.tasks import Changeset, Task, TaskSandbox
from tasks.models.transcript import Entry, Event
from tasks.models.work_tree import Claim, Operation

__all__ = [
    "AgentRequest",
    "Changeset",
    "Claim",
    "Entry",
    "Event",
    "FollowUp",
    "Mode",
    "Operation",
    "Outcome",
    "Session",
    "Task",
    "TaskSandbox",
    "Turn",
]
