"""The Agent Client Protocol (ACP) client. It reaches every agent through a sandbox's daemon."""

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
