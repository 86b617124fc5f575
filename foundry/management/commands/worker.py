from typing import Any

from django.core.management import BaseCommand

from foundry.core.schema import check_before_role_starts
from foundry.processes.valkey import require_redis
from foundry.processes.worker import work


class Command(BaseCommand):
    help = "Run queued jobs: one of the roles that `serve` starts."

    def handle(self, **options: Any) -> None:
        check_before_role_starts()
        require_redis()
        work()
