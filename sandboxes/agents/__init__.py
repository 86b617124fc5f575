"""The coding agents that Foundry can run, and what is particular to each."""

from sandboxes.agents.base import Agent, ModelAccess
from sandboxes.agents.claude import Claude
from sandboxes.agents.codex import Codex
from sandboxes.agents.opencode import OpenCode

AGENTS: dict[str, Agent] = {agent.name: agent for agent in (Claude(), Codex(), OpenCode())}

__all__ = ["AGENTS", "Agent", "ModelAccess"]
