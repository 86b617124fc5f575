import argparse
import math
import os
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

import django


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos")
    parser.add_argument("--database", choices=["sqlite", "postgres"], default="sqlite")
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--lease", type=int, default=4, help="FOUNDRY_LEASE_SECONDS")
    parser.add_argument("--minutes", type=float, default=math.inf, help="no kills after this long")
    options = parser.parse_args()

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"
    django.setup()
    from tests.chaos.run import run, world_in

    folder, began = Path(tempfile.mkdtemp(prefix="foundry-chaos-")), time.monotonic()
    print(f"Seed {options.seed}. The log, serve.log, stays in {folder} if it fails.", flush=True)
    with world_in(folder, options.database, options.lease) as world:
        aftermath = run(world, options.seed, options.kills, options.lease, options.minutes)
        broken = list(aftermath.broken_promises())
        print(f"\n{world.site.title}: {time.monotonic() - began:.0f} s")
        for name, figure in aftermath.figures().items():
            print(f"  {name:18} {figure}")
    if broken:
        sys.exit("\n".join([f"\nBroken promises: {len(broken)}", *broken]))
    print("\nEvery promise held.")
    shutil.rmtree(folder)


main()
