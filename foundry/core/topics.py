"""Tells open pages, after the commit, which of their regions to fetch again. See docs/live.md."""

from uuid import UUID

from foundry.core import live


def publish_to_organization(organization_id: int, topic: str, **about: str) -> None:
    """Publish a topic. Consumers use `about` to check access, and send browsers only the topic."""
    live.publish(live.group("org", organization_id), "changed", topic=topic, **about)


def publish_to_viewers(task_id: UUID, topic: str) -> None:
    live.publish(live.group("task", task_id), "changed", topic=topic)


def publish_to_user(user_id: int, topic: str) -> None:
    live.publish(live.group("user", user_id), "changed", topic=topic)
