from ninja import Router

from organizations.api import audit, keys, members, organizations, repositories

router = Router()
for module in (organizations, members, repositories, keys, audit):
    router.add_router("", module.router)
