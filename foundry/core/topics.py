"""Tells open pages, after the commit, which of their regions to fetch again. See docs/live.md."""

from uuid import UUID

from foundry.core import live


def tell_organization(organization_id: int, topic: str, **about: str) -> None:
    """Publish a topic. Consumers use `about` to check access, and send browsers only the topic."""
    live.publish(live.group("org", organization_id), "changed", topic=topic, **about)


def tell_viewers(task_id: UUID, topic: str) -> None:
    live.publish(live.group("task", task_id), "changed", topic=topic)


def tell_person(user_id: int, topic: str) -> None:
    live.publish(live.group("user", user_id), "changed", topic=topic)
