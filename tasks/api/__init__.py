from ninja import Router

from tasks.api import (
    attachments,
    environments,
    files,
    inbox,
    lifecycle,
    pulls,
    sessions,
    tasks,
    usage,
)

router = Router()
for module in (tasks, sessions, lifecycle, files, attachments, pulls, environments, inbox, usage):
    router.add_router("", module.router)
