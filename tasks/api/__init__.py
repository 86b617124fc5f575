from ninja import Router

from tasks.api import inbox, sessions, tasks

router = Router()
for module in (tasks, sessions, inbox):
    router.add_router("", module.router)
