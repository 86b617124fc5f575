"""What is done to Foundry: kills, long outages, and a laptop's sleep."""

import time
from collections import Counter
from contextlib import suppress

import psutil

from tests.chaos.deployments import PATIENCE, ROLES
from tests.support.waiting import until

LONGEST_CALM = 2
# The share of strikes that wait for a follow-up, for how long, and how soon after it they kill.
AIMED, LONGEST_AIM, WARM_PATH_SECONDS = 0.6, 6, 0.15
FIRST_SLEEP, SLEEP_EVERY = 4, 40


class Havoc:
    def __init__(self, site, model, chance, lease, follow_up):
        self.site, self.model, self.chance, self.lease = site, model, chance, lease
        self.follow_up = follow_up
        self.kills, self.sleeps, self.aimed = Counter(), 0, 0
        self.outages = []  # how many events an agent produced during each

    def strike(self, most):
        """Kill up to three times in a row, so that some kills land in the recovery from others."""
        if self.kills.total() >= FIRST_SLEEP + self.sleeps * SLEEP_EVERY:
            self.sleep()
        victims = []
        for _ in range(min(self.chance.randint(1, 3), most)):
            if not victims and self.chance.random() < AIMED and self.await_follow_up():
                victim = self.chance.choice(["runner", "runner", "web", "all"])
            else:
                time.sleep(self.chance.uniform(0, LONGEST_CALM))
                victim = self.chance.choice([*ROLES, "all"])
            victims.append(victim)
            self.kills[victim] += 1
            if victim == "all":
                self.site.kill_all()
                break
            self.site.kill(victim, self.chance)
        self.site.recover(victims)

    def await_follow_up(self):
        """Wait for a moment between the sending of a follow-up and its first words."""
        self.follow_up.clear()
        if not self.follow_up.wait(LONGEST_AIM):
            return False
        time.sleep(self.chance.uniform(0, WARM_PATH_SECONDS))
        self.aimed += 1
        return True

    def sleep(self):
        """Freeze every process, the sandboxes' too, until all leases have long run out."""
        frozen = sorted(self.site.leftovers(), key=lambda process: process.pid)
        try:
            for process in frozen:
                with suppress(psutil.NoSuchProcess):
                    process.suspend()
            time.sleep(2 * self.lease)
        finally:
            for process in reversed(frozen):
                with suppress(psutil.NoSuchProcess):
                    process.resume()
        self.sleeps += 1
        time.sleep(self.lease)

    def let_floods_through(self):
        """Keep everything down while the agents that wait at a flood finish their turns alone."""
        if self.model.floods.empty():
            return
        self.site.kill_all()
        while not self.model.floods.empty():
            script, released = self.model.floods.get()
            before = self._journals()
            released.set()
            last_words = script.rpartition("[[say ")[2].partition("]]")[0]
            self.outages.append(self._events_until(last_words, before))
        self.site.recover()

    def _events_until(self, words, before):
        def count():
            for path, lines in self._journals().items():
                if any(words in line for line in lines[len(before.get(path, [])) :]):
                    return len(lines) - len(before.get(path, []))

        return until(count, f"an agent to say “{words}”", PATIENCE, every=0.2)

    def _journals(self):
        journals = {}
        for path in self.site.home.glob(
            "sandboxes/*/home/.local/share/foundry/processes/*/journal"
        ):
            with suppress(FileNotFoundError):
                journals[path] = path.read_text(errors="replace").split("\n")
        return journals
