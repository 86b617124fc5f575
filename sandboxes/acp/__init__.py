"""One client of the Agent Client Protocol for every agent, by way of the sandbox-agent daemon."""

from sandboxes.acp.conversation import Conversation, end_agent, prepare_agent
from sandboxes.acp.launching import AgentEnvironment
from sandboxes.acp.values import AgentEvent, Attachment, Batch, Prompt

__all__ = [
    "AgentEnvironment",
    "AgentEvent",
    "Attachment",
    "Batch",
    "Conversation",
    "Prompt",
    "end_agent",
    "prepare_agent",
]
