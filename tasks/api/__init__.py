from ninja import Router

from tasks.api import attachments, files, inbox, pulls, sessions, tasks, usage

router = Router()
for module in (tasks, sessions, files, attachments, pulls, inbox, usage):
    router.add_router("", module.router)
