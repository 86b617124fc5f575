"""The model calls and the contacts with hosts that Foundry has yet to collect.

Each record is written to a file before the gateway goes on, so a kill loses none. After one,
Foundry may be given a record again, and tells by its number that it has it.
"""

import asyncio
import json
import logging
import secrets
import time
from collections import Counter, deque
from contextlib import suppress
from pathlib import Path

from sandboxes.gateway import limits
from sandboxes.gateway.grants import Json

logger = logging.getLogger(__name__)

# An install makes hundreds of contacts a second, so they are summed for this long.
CONTACT_SECONDS = 0.1
REWRITE_AFTER = 1000


class Journal:
    def __init__(self, path: Path) -> None:
        self.path, self.run = path, secrets.token_hex(8)
        self.records = deque(_read(path))
        self.has_records = asyncio.Event()
        self._counts = Counter((each["sandbox"], each["kind"]) for each in self.records)
        self._contacts: Counter[tuple[str, str, int, str]] = Counter()
        self._seq = max((each["seq"] for each in self.records), default=0)
        self._dropped = 0
        self._rewrite()
        if self.records:
            self.has_records.set()

    def has_room(self, sandbox: str, kind: str) -> bool:
        return self._counts[sandbox, kind] < limits.MOST_RECORDS.get(kind, 1000)

    def add(self, sandbox: str, kind: str, data: Json) -> None:
        # Numbers follow the clock, so that they still rise after a restart with an empty file.
        self._seq = max(self._seq + 1, time.time_ns() // 1000)
        record = {"seq": self._seq, "sandbox": sandbox, "kind": kind, **data}
        self.records.append(record)
        self._counts[sandbox, kind] += 1
        self.has_records.set()
        try:
            with self.path.open("ab", buffering=0) as file:
                # The line break comes first, to end a line that a full disk has cut short.
                file.write(b"\n" + json.dumps(record).encode())
        except OSError as error:
            logger.warning("A record is kept in memory only: %s", error)

    def note_contact(self, sandbox: str, host: str, port: int, refusal: str) -> None:
        if not self._contacts:
            asyncio.get_running_loop().call_later(CONTACT_SECONDS, self.add_contacts)
        self._contacts[sandbox, host, port, refusal] += 1

    def add_contacts(self) -> None:
        contacts, self._contacts = self._contacts, Counter()
        for (sandbox, host, port, refusal), count in contacts.items():
            if self.has_room(sandbox, "contact"):
                contact = {"host": host, "port": port, "refusal": refusal, "count": count}
                self.add(sandbox, "contact", contact)

    def calls_of(self, account: str) -> list[Json]:
        """The latest record of each of the account's calls."""
        calls = (each for each in self.records if each.get("account") == account)
        return list({each["id"]: each for each in calls}.values())

    def drop_through(self, seq: int) -> None:
        while self.records and self.records[0]["seq"] <= seq:
            record = self.records.popleft()
            self._counts[record["sandbox"], record["kind"]] -= 1
            self._dropped += 1
        self._counts = +self._counts
        if not self.records:
            self.has_records.clear()
        if self._dropped and (not self.records or self._dropped >= REWRITE_AFTER):
            self._rewrite()

    def _rewrite(self) -> None:
        with suppress(OSError):
            draft = self.path.with_suffix(".new")
            draft.write_text("\n".join(map(json.dumps, self.records)))
            draft.replace(self.path)
            self._dropped = 0


def _read(path: Path) -> list[Json]:
    records = []
    with suppress(FileNotFoundError):
        for line in path.read_bytes().splitlines():
            with suppress(ValueError, RecursionError):
                match record := json.loads(line):
                    case {"seq": int(), "sandbox": str(), "kind": str()}:
                        records.append(record)
    return records
