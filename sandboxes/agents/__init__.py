"""The coding agents that Foundry can run, and what is particular to each."""

from sandboxes.agents.base import Agent, ModelAccess

AGENTS: dict[str, Agent] = {
    agent.name: agent
    for agent in (
        Agent("claude", "Claude Code", ("anthropic",)),
        Agent("codex", "Codex", ("openai",)),
        Agent("opencode", "OpenCode", ("anthropic", "openai")),
    )
}

__all__ = ["AGENTS", "Agent", "ModelAccess"]
