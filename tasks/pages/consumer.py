"""A browser tab's WebSocket. It announces changed topics, and streams one transcript."""

import math
import re
import time
from collections.abc import Callable
from typing import Any
from uuid import UUID

from channels.db import database_sync_to_async
from django.http import Http404
from django.shortcuts import get_object_or_404
from pydantic import BaseModel, Field, ValidationError

from foundry.core import live
from organizations.access import access_organization, can_read, readable_tasks
from organizations.models import Organization, TaskSummary
from tasks.core.access import access_session
from tasks.core.consumers import GuardedConsumer
from tasks.core.selectors import notifications_of
from tasks.models import Session
from tasks.pages import viewers
from tasks.services import watching
from tasks.transcript.frames import frame_since

TASK_TOPIC = re.compile(r"\w+:([0-9a-f-]{36})")
STREAMING_SECONDS = 1


class Watch(BaseModel):
    """The only message that a browser sends: what it shows, and the last event that it has."""

    organization: str = Field(max_length=100)
    session: UUID | None = None
    after: int = Field(default=0, ge=0, lt=2**62)
    # A tab that was opened before an upgrade may have a script that ignores `append`.
    appends: bool = False
    # Whether it shows the task's ports and services, which are then watched in the sandbox.
    services: bool = False


class LiveConsumer(GuardedConsumer):
    kind = "page"
    organization: Organization | None = None
    session: Session | None = None
    seq = 0
    appends = False
    streamed_at = -math.inf
    stop_watching: Callable[[], None] | None = None

    async def opened(self) -> None:
        self.cleanup.callback(self._stop_watching)

    def check_access(self) -> None:
        # Caches which tasks and repositories the user cannot read. Each access check empties it.
        self.hidden: dict[str, bool] = {}
        # The browser may switch to another view while this runs.
        organization, session = self.organization, self.session
        if organization:
            get_object_or_404(self.user.memberships, organization=organization)
        if session and not can_read(self.user, session.task.repository_id):
            raise Http404

    async def receive(self, text_data: str | None = None, bytes_data: bytes | None = None) -> None:
        try:
            watch = Watch.model_validate_json(text_data or "")
            organization, session = await self._load(watch)
        except (ValidationError, Http404):
            await self.forbid()
            return
        if organization != self.organization:
            await self._switch("org", self.organization, organization)
            self.organization = organization
            await self.send_frame({"type": "subscribed"})
        if session != self.session:
            await self._switch("session", self.session, session)
            await self._switch("task", self.session and self.session.task, session and session.task)
            await self._depart()
            if session and watch.services:
                self.stop_watching = watching.watch(session.task, self._hear)
        self.session, self.seq, self.appends = session, watch.after, watch.appends
        self.registration.move(organization.pk, str(session.task_id) if session else None)
        await self._catch_up()

    async def recovered(self, frame: dict[str, Any]) -> None:
        """Make the page fetch everything, as it does on connecting, because frames may be lost."""
        await self.access_changed(frame)
        if self.is_open and self.organization:
            await self.send_frame({"type": "subscribed"})
            await self._catch_up()

    async def tick(self) -> None:
        await self.send_frame({"type": "heartbeat"})
        # While frames arrive, the next one shows a gap, and reading would only delay them.
        is_streaming = time.monotonic() - self.streamed_at < STREAMING_SECONDS
        await (self._arrive() if is_streaming else self._catch_up())

    async def closed(self) -> None:
        await self._depart()

    async def changed(self, frame: dict[str, Any]) -> None:
        if about := TASK_TOPIC.fullmatch(frame["topic"]):
            # Every socket of the organization gets this frame, so access is cached by repository.
            repository = frame.get("repository")
            if (key := repository or about[1]) not in (hidden := self.hidden):
                hidden[key] = await self._is_hidden(about[1], repository)
            if hidden[key]:
                return
        await self.send_frame({"type": "changed", "topic": frame["topic"]})

    async def entries(self, frame: dict[str, Any]) -> None:
        if not self.session or frame["session"] != str(self.session.pk):
            return
        if frame["after"] == self.seq and (self.appends or "append" not in frame):
            self.seq, self.streamed_at = frame["last"], time.monotonic()
            await self.send_frame(frame)
        elif frame["last"] > self.seq:
            await self._catch_up()

    async def notified(self, frame: dict[str, Any]) -> None:
        if shown := await self._notification(frame["notification"]):
            await self.send_frame({"type": "notified", **shown})

    async def _switch(self, kind: str, old: Any, new: Any) -> None:
        if old:
            await self.leave(live.group(kind, old.pk))
        if new:
            await self.join(live.group(kind, new.pk))

    async def _catch_up(self) -> None:
        if self.session is None:
            return
        if frame := await database_sync_to_async(frame_since)(self.session.pk, self.seq):
            self.seq = frame["last"]
            await self.send_frame({"type": "entries", **frame})
        await self._arrive()

    async def _arrive(self) -> None:
        if self.session:
            arrive = database_sync_to_async(viewers.arrive)
            await arrive(self.session.task, self.user, self.channel_name)

    def _stop_watching(self) -> None:
        if self.stop_watching:
            self.stop_watching()
        self.stop_watching = None

    async def _depart(self) -> None:
        self._stop_watching()
        if self.session:
            depart = database_sync_to_async(viewers.depart)
            await depart(self.session.task, self.user, self.channel_name)

    @database_sync_to_async
    def _load(self, watch: Watch) -> tuple[Organization, Session | None]:
        session = access_session(self.user, watch.session) if watch.session else None
        return access_organization(self.user, watch.organization), session

    @database_sync_to_async
    def _is_hidden(self, task_id: str, repository_id: str | None) -> bool:
        if repository_id:
            return not can_read(self.user, UUID(repository_id))
        return not readable_tasks(self.user).filter(pk=task_id).exists()

    @database_sync_to_async
    def _notification(self, notification_id: int) -> dict[str, str] | None:
        notification = notifications_of(self.user).filter(pk=notification_id).first()
        if notification is None:
            return None
        task = TaskSummary.objects.get(pk=notification.task_id)
        return {
            "title": f"{notification.get_kind_display()}: {task.title}",
            "text": notification.text,
            "session": str(notification.session_id),
            "url": Session(notification.session_id, task_id=task.pk).get_absolute_url(),
        }
