from datetime import datetime, timedelta


class LeaseGrace:
    """Decides when a lease counts as expired. The caller must ask at short intervals.

    A long gap between calls means that this machine was suspended or lost the database. The lease
    holders were affected too, so they first get time to renew.
    """

    def __init__(self, lease: timedelta, now: datetime) -> None:
        self.grace = lease / 2
        self.asked_at = self.cutoff = self.doubts_until = now

    def expiry_cutoff(self, now: datetime) -> datetime:
        if now - self.asked_at > self.grace:
            self.doubts_until = now + self.grace
        self.asked_at = now
        if now >= self.doubts_until:
            self.cutoff = now
        return self.cutoff
