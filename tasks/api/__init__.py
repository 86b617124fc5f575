"""The API's routes for tasks and sessions. Each feature's own routes are added here."""

from ninja import Router

from tasks.api import attachments, lifecycle, sessions, tasks
from tasks.checks import api as checks
from tasks.commit_rules import api as commit_rules
from tasks.environment import api as environment
from tasks.environment import setup_api as setup
from tasks.inbox import api as inbox
from tasks.network import api as network
from tasks.previews import api as previews
from tasks.pulls import api as pulls
from tasks.review import api as review
from tasks.services import api as services
from tasks.usage import api as usage

router = Router()
of_tasks = (tasks, sessions, lifecycle, review, attachments, pulls, checks)
for module in (
    *of_tasks,
    environment,
    setup,
    services,
    previews,
    network,
    commit_rules,
    inbox,
    usage,
):
    router.add_router("", module.router)
