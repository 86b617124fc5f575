from tasks.models.checks import CheckRun
from tasks.models.commits import CommitRules
from tasks.models.environment import Environment, PreparedSandbox, Setup, SetupCache, Variable
from tasks.models.lifecycle import Archive, KeptPatch, Snapshot, SnapshotPart
from tasks.models.network import HostContact
from tasks.models.operations import Operation, OperationKey, OperationKind
from tasks.models.previews import PreviewSignIn
from tasks.models.pulls import FollowUp
from tasks.models.sessions import AgentRequest, Mode, Outcome, Session, Turn
from tasks.models.suggestions import SetupMend, SetupSuggestion
from tasks.models.tasks import Changeset, LastMerge, Task, TaskSandbox
from tasks.models.transcript import Entry, Event
from tasks.models.usage import Handover, ModelCall, TurnUsage, UsageLimits
from tasks.models.work_tree import Claim

__all__ = [
    "AgentRequest",
    "Archive",
    "Changeset",
    "CheckRun",
    "Claim",
    "CommitRules",
    "Entry",
    "Environment",
    "Event",
    "FollowUp",
    "Handover",
    "HostContact",
    "KeptPatch",
    "LastMerge",
    "Mode",
    "ModelCall",
    "Operation",
    "OperationKey",
    "OperationKind",
    "Outcome",
    "PreparedSandbox",
    "PreviewSignIn",
    "Session",
    "Setup",
    "SetupCache",
    "SetupMend",
    "SetupSuggestion",
    "Snapshot",
    "SnapshotPart",
    "Task",
    "TaskSandbox",
    "Turn",
    "TurnUsage",
    "UsageLimits",
    "Variable",
]
