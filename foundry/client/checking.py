"""The command that runs a task's check."""

import time
from functools import partial

from foundry.client.base import Base
from foundry.client.errors import Failure, if_missing
from foundry.client.server import Json

ACTIVE = ("queued", "running")


class Checking(Base):
    def check(self) -> int:
        path = f"/tasks/{self._task()['id']}/check"
        with if_missing(self._too_old("`foundry task check`")):
            standing = self.server.get(path)
        if not self.options.last:
            run = self._ended(self.server.post(path))
        elif not (run := standing["run"]):
            raise Failure("No check has run in this task.")
        elif run["status"] in ACTIVE:
            run = self._ended(run)
        elif standing["stale"]:
            raise Failure("The files or the command have changed since the check last ran.")
        if self.screens.as_json:
            self.screens.out.json(run)
        else:
            self.screens.out.write(run["log"])
        if run["status"] != "passed":
            raise Failure(f"The check did not pass. {run['detail']}")
        self.screens.note("The check passed.", "green")
        return 0

    def _ended(self, run: Json) -> Json:
        look, pause, said = partial(self.server.get, f"/check-runs/{run['id']}"), 0.1, ""
        try:
            while run["status"] in ACTIVE:
                if run["detail"] not in ("", said):
                    self.screens.note(said := run["detail"])
                time.sleep(pause := min(1.5 * pause, 2))
                run = self.server.with_retries(look)
        except KeyboardInterrupt:
            self.screens.note("The server goes on with it. `--last` waits for it again.")
            raise
        return run
