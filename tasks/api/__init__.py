from ninja import Router

from tasks.api import attachments, environments, files, inbox, pulls, sessions, tasks, usage
from tasks.lifecycle import api as lifecycle

router = Router()
for module in (tasks, sessions, lifecycle, files, attachments, pulls, environments, inbox, usage):
    router.add_router("", module.router)
