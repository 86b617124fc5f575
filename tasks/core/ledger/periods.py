"""Stretches of whole days, in UTC."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Self

from django.core.exceptions import ValidationError
from django.utils import timezone

DAY = timedelta(days=1)
MOST_DAYS = 366
YEARS = range(2000, 3000)


@dataclass(frozen=True)
class Period:
    first: date
    last: date

    @classmethod
    def month_of(cls, day: date) -> Self:
        first = day.replace(day=1)
        return cls(first, (first + 31 * DAY).replace(day=1) - DAY)

    @classmethod
    def this_month(cls) -> Self:
        return cls.month_of(today())

    @classmethod
    def between(cls, first: date | None, last: date | None) -> Self:
        """As someone asks for it: this month, from a day until today, or a month up to a day."""
        if not (first or last):
            return cls.this_month()
        last = last or today()
        first = first or last.replace(day=1)
        if first > last:
            raise ValidationError("The period ends before it begins.")
        if first.year not in YEARS or last.year not in YEARS:
            raise ValidationError(f"A period lies between the years {YEARS[0]} and {YEARS[-1]}.")
        if (last - first).days >= MOST_DAYS:
            raise ValidationError(f"A period has at most {MOST_DAYS} days.")
        return cls(first, last)

    @property
    def start(self) -> datetime:
        return midnight(self.first)

    @property
    def end(self) -> datetime:
        """The first moment after it."""
        return midnight(self.last + DAY)

    @property
    def days(self) -> list[date]:
        return [self.first + number * DAY for number in range((self.last - self.first).days + 1)]

    @property
    def query(self) -> str:
        return f"since={self.first}&until={self.last}"


def today() -> date:
    return timezone.now().date()


def midnight(day: date) -> datetime:
    return datetime.combine(day, time(), UTC)


def seconds_by_day(start: datetime, end: datetime) -> Iterator[tuple[date, float]]:
    while start < end:
        cut = min(end, midnight(start.date() + DAY))
        yield start.date(), (cut - start).total_seconds()
        start = cut
