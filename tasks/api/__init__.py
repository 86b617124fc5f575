from ninja import Router

from tasks.api import inbox, pulls, sessions, tasks

router = Router()
for module in (tasks, sessions, pulls, inbox):
    router.add_router("", module.router)
