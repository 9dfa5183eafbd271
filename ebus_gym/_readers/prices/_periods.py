"""Numbered periods, such as hours 1-24 or half hours 1-48, as times of day."""

import datetime
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from ebus_gym._readers.prices._cells import DAY_MIN, UNDATED
from ebus_gym._readers.prices._clocks import ClockChange, clock_change
from ebus_gym._readers.prices._period_names import named_length, names_hours
from ebus_gym._readers.prices._table import PriceTable

_LENGTHS_MIN = (60, 30, 15, 5)
_SHIFTS_MIN = (-60, 0, 60)
"""How much longer a day is than 24 hours."""


class Period(NamedTuple):
    line: int
    date: datetime.date
    number: int
    priced: bool


def _length_of(count: int) -> int | None:
    """The minutes of each period, if that many fill a day."""
    return next((length for length in _LENGTHS_MIN if count * length - DAY_MIN in _SHIFTS_MIN), None)


def counts_a_day(numbers: set[int]) -> bool:
    first = min(numbers, default=0)
    return first <= 1 and _length_of(len(numbers)) is not None and max(numbers) == first + len(numbers) - 1


@dataclass(frozen=True)
class Numbering:
    """What is known of a table's periods, apart from their numbers."""

    table: PriceTable
    name: str
    """Of their column."""
    edge: str | None
    """Whether an hour's number is its "start" or its "end"."""
    length_min: int | None
    zones: list[datetime.tzinfo]
    """The clocks that the file may keep, the likeliest first."""
    date: datetime.date | None
    """For rows that have none."""

    def first_number(self, days: dict[datetime.date, list[Period]]) -> int:
        """The number of the period that begins at midnight."""
        numbers = {period.number for periods in days.values() for period in periods}
        if min(numbers) <= 0:  # H0Q1 comes three before 0
            return min(numbers)
        if not names_hours(self.name) or max(numbers) >= 24:
            return 1
        if self.edge is not None:
            return int(self.edge == "end")
        if max(numbers) == 23 and min(numbers) == 1 and all(self.change(date, 60, -60) for date in days):
            return 1
        raise self.table.error(
            "its hours may count from 0 or from 1. Give --times start if hour 6 begins at 06:00, or --times end."
        )

    def lengths(self, counts: dict[datetime.date, int]) -> dict[datetime.date, int]:
        """Each day's period in minutes. Markets move to shorter ones, so fewer numbers mean a part of a day."""
        given = self.length_min or named_length(self.name)
        if given is None and names_hours(self.name) and (UNDATED in counts or max(counts.values()) <= 25):
            given = 60 if max(counts.values()) <= 25 else self._ask_length(max(counts.values()))
        if given is not None:
            return dict.fromkeys(counts, given)
        whole = [length for _, count in sorted(counts.items()) if (length := _length_of(count))]
        length, lengths = whole[0] if whole else self._ask_length(max(counts.values())), {}
        for date, count in sorted(counts.items()):
            lengths[date] = length = min(length, _length_of(count) or length)
        return lengths

    def _ask_length(self, count: int) -> int:
        raise self.table.error(
            f"its periods are numbered up to {count}, which does not tell how long each is. "
            "Give --period-min, such as 60, 30 or 15."
        )

    def change(self, date: datetime.date, length_min: int, shift_min: int) -> ClockChange | None:
        """The clock change that makes `date` longer by `shift_min`, if it has one."""
        day = self.date if date == UNDATED else date
        if day is not None:
            return clock_change(day, shift_min < 0, self.zones, half_hourly=length_min == 30)
        if shift_min < 0:
            raise self.table.error(
                "its periods are an hour short of a day: the clocks go forward, or the last hour is missing. "
                "Give the day with --date."
            )
        return ClockChange(60 if length_min == 30 else 120, forward=False)


def _late_repeat(periods: list[Period]) -> list[Period]:
    """Some markets call the repeated hour 25, and list it in its place: 1, 2, 25, 3."""
    numbers = [period.number for period in periods]
    at = numbers.index(25) if 25 in numbers else 0
    if 0 < at < len(numbers) - 1 and numbers[at - 1] + 1 == numbers[at + 1] <= 4:
        return [
            period._replace(number=numbers[at - 1] + 1 if period.number == 25 else period.number + (index > at))
            for index, period in enumerate(periods)
        ]
    return periods


def _day_s_starts(
    numbering: Numbering, periods: list[Period], first: int, length: int
) -> tuple[dict[int, int], ClockChange | None]:
    """By line, the minute at which each period of one day starts on the clock."""
    date, periods = periods[0].date, _late_repeat(periods) if length == 60 else periods
    last = max((period for period in periods if period.priced), key=lambda period: period.number, default=periods[0])
    shift = (last.number - first + 1) * length - DAY_MIN
    counts_on = abs(shift) == 60 and 2 * len(periods) * length > DAY_MIN  # a tariff lists only a few hours
    if counts_on and first == 0 and shift > 0 and date == UNDATED and numbering.date is None:
        raise numbering.table.error(
            f"its periods run from 0 to {last.number}: the clocks go back, or the last hour is the next day's. "
            "Give the day with --date."
        )
    change = numbering.change(date, length, shift) if counts_on else None
    runs_on = date == UNDATED and (numbering.length_min is not None or first == 0)  # into the next day
    if shift > 0 and change is None and not runs_on:
        raise numbering.table.error(
            f"period {last.number} lies beyond a day of {DAY_MIN // length} periods that count from {first}. "
            "If the clocks go back on that day, give its --timezone.",
            last.line,
        )
    starts = {}
    for period in periods:
        minute = (period.number - first) * length
        if change is not None and minute >= change.minute + max(shift, 0):
            minute -= shift
        if minute < DAY_MIN or period.priced:  # a form may have empty rows for the longest day
            starts[period.line] = minute
    return starts, change


def period_times(
    numbering: Numbering, periods: list[Period]
) -> tuple[dict[int, tuple[int, int]], dict[datetime.date, ClockChange]]:
    """By line, each period's minute of the day and its length; and the clock changes that the numbers count through."""
    days = defaultdict(list)
    for period in periods:
        days[period.date].append(period)
    first = numbering.first_number(days)
    lengths = numbering.lengths({date: max(p.number for p in own) - first + 1 for date, own in days.items()})
    times: dict[int, tuple[int, int]] = {}
    changes = {}
    for date, own in days.items():
        starts, change = _day_s_starts(numbering, own, first, lengths[date])
        times |= {line: (minute, lengths[date]) for line, minute in starts.items()}
        if change is not None:
            changes[date] = change
    return times, changes
