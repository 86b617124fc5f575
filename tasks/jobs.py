"""Registers the jobs of each package. The job queue imports this module to find them."""

import tasks.checks.jobs
import tasks.core.grants
import tasks.detection.reading
import tasks.lifecycle.jobs
import tasks.operations.jobs
import tasks.pulls.jobs
import tasks.scheduling.jobs
import tasks.services.jobs
import tasks.terminal.jobs
import tasks.turns.disk_stops
import tasks.turns.finish
import tasks.turns.next_checkpoint
import tasks.turns.start
import tasks.usage.jobs
import tasks.workspace.jobs
import tasks.workspace.prewarm
import tasks.workspace.repository_check  # noqa: F401
