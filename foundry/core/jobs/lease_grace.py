from datetime import datetime, timedelta


class LeaseGrace:
    """Says up to what time leases may be taken as run out, to someone who asks all the while.

    A gap in the asking means that this machine slept, or lost the database. The holders will have
    too, so they get time to renew before their leases are held against them.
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
