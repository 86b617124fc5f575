"""One first sync in a fresh process, so that its peak memory is its own."""

import json
import os
import re
import sys
import time
from io import StringIO
from pathlib import Path

import django
from django.core.management import call_command


def main(installation_id: int) -> None:
    from foundry.core.migrating import migrate_if_needed
    from organizations.models import Organization, TaskSummary

    Organization.objects.get().installations.create(id=installation_id, account_id=0)
    migrate_if_needed()  # Loads what the command would, off the clock.

    print("begun", flush=True)
    began, used = time.perf_counter(), time.process_time()
    call_command("sync_github", stdout=StringIO())
    # Not `getrusage`, whose peak starts at that of the parent process.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    figures = {
        "time, s": time.perf_counter() - began,
        "processor time, s": time.process_time() - used,
        "peak memory, MB": int(peak) / 1024,
        "summaries": TaskSummary.objects.count(),
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    os.environ["DJANGO_SETTINGS_MODULE"] = "foundry.settings"
    django.setup()
    main(int(sys.argv[1]))
