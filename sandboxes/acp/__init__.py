"""One client of the Agent Client Protocol for every agent, by way of the sandbox-agent daemon."""

from sandboxes.acp.conversation import Conversation, end_agent, prepare_agent
from sandboxes.acp.launching import Surroundings
from sandboxes.acp.values import Attachment, Batch, Happening, Prompt

__all__ = [
    "Attachment",
    "Batch",
    "Conversation",
    "Happening",
    "Prompt",
    "Surroundings",
    "end_agent",
    "prepare_agent",
]
