from ninja import Router

from tasks.api import (
    attachments,
    commit_rules,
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
of_tasks = (tasks, sessions, lifecycle, files, attachments, pulls)
for module in (*of_tasks, environments, commit_rules, inbox, usage):
    router.add_router("", module.router)
