"""From timed rows to a price for each minute of a day."""

import datetime
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from ebus_gym._errors import InputError
from ebus_gym._readers.prices._cells import DAY_MIN, UNDATED, clock_text
from ebus_gym._readers.prices._clocks import ClockChange


class Entry(NamedTuple):
    start: int
    """Minutes after the day's midnight."""
    length: int | None
    price: float | None
    line: int
    fault: InputError | None = None
    """Why the price cannot be read, to raise if it is needed."""


def _is_clock_change(date: datetime.date | None, minute: int, months: tuple[int, ...]) -> bool:
    """In the small hours of a Sunday on which Europe or North America changes its clocks."""
    if date is None:
        return False
    day = date + datetime.timedelta(days=minute // DAY_MIN)
    week = {3: day.day >= 25 or 8 <= day.day <= 14, 10: day.day >= 25, 11: day.day <= 7}.get(day.month, False)
    return day.weekday() == 6 and week and day.month in months and 60 <= minute % DAY_MIN < 240


def _ends(entries: list[Entry], date: datetime.date | None) -> list[int]:
    """A row lasts as it says; else one step in a regular series, and until the next row in a tariff."""
    starts = sorted({entry.start for entry in entries})
    following = dict(pairwise(starts))
    steps = [Counter[int](), Counter[int](), Counter[int]()]  # by day, as exports change resolution at midnight
    for start, later in following.items():
        steps[min(max(start // DAY_MIN + 1, 0), 2)][later - start] += 1
    ends, all_steps = [], sum(steps, Counter[int]())
    for entry in entries:
        counts = steps[min(max(entry.start // DAY_MIN + 1, 0), 2)]
        if counts.total() < 5:  # a tariff, or the few hours by which a series reaches into a day
            counts = all_steps
        step, count = (counts or Counter({0: 0})).most_common(1)[0]
        regular = count >= 5 and 3 * count >= 2 * counts.total()
        until = following.get(entry.start, (entry.start // DAY_MIN + 1) * DAY_MIN)
        if entry.length is not None and not _is_clock_change(date, entry.start, (10, 11)):
            ends.append(entry.start + entry.length)
        else:
            ends.append(min(entry.start + step, following.get(entry.start, entry.start + step)) if regular else until)
    return ends


def _repeated(entries: list[Entry]) -> list[Entry]:
    """Rows without a date are a day that repeats."""
    if max(entry.start for entry in entries) < DAY_MIN:
        entries = [entry._replace(start=entry.start + shift) for entry in entries for shift in (0, DAY_MIN)]
    return entries + [e._replace(start=e.start - DAY_MIN) for e in entries if e.length and e.start < DAY_MIN]


def _prices(rows: list[Entry]) -> list[float]:
    return sorted({row.price for row in rows if row.price is not None})


@dataclass(frozen=True)
class DayPrices:
    """The price of a kWh on one day and around it. Minutes count from its midnight, and run on past 24:00."""

    source: str
    """The file, zone, date and column."""
    date: datetime.date | None
    entries: list[Entry]
    clock_changes: dict[datetime.date, ClockChange]
    """Those that the file shows, which may be outside Europe and North America."""
    error: Callable[[str, int | None], InputError]

    def _by_minute(self, minutes: range) -> dict[int, list[Entry]]:
        entries = self.entries if self.date else _repeated(self.entries)
        covering: dict[int, list[Entry]] = {minute: [] for minute in minutes}
        for entry, end in zip(entries, _ends(entries, self.date), strict=True):
            for minute in range(max(entry.start, minutes.start), min(end, minutes.stop)):
                covering[minute].append(entry)
        return covering

    def _clocks_change(self, minute: int, forward: bool) -> bool:
        day = self.date + datetime.timedelta(days=minute // DAY_MIN) if self.date else UNDATED
        change = self.clock_changes.get(day)
        if change is not None and change.forward == forward and 0 <= minute % DAY_MIN - change.minute < 60:
            return True
        return _is_clock_change(self.date, minute, (3,) if forward else (10, 11))

    def known(self, minutes: range) -> dict[int, float]:
        """The price in each of `minutes` for which the file gives just one. Clock changes count as in `steps`."""
        known: dict[int, float] = {}
        for minute, rows in self._by_minute(range(minutes.start - 60, minutes.stop)).items():
            prices = _prices(rows)
            if len(prices) == 1 or (prices and self._clocks_change(minute, forward=False)):
                known[minute] = sum(prices) / len(prices)
            elif minute - 1 in known and self._clocks_change(minute, forward=True):
                known[minute] = known[minute - 1]
        return {minute: price for minute, price in known.items() if minute in minutes}

    def _price(self, minute: int, rows: list[Entry], told: dict[str, int]) -> float | None:
        if fault := next((row.fault for row in rows if row.fault), None):
            raise fault
        prices = _prices(rows)
        if len(prices) > 1:
            if not self._clocks_change(minute, forward=False):
                lines = " and ".join(str(line) for line in sorted({row.line for row in rows})[:2])
                raise self.error(f"lines {lines} give different prices for {clock_text(minute)}.", None)
            told.setdefault("The clocks go back, so the repeated hour has its mean price", minute)
        return sum(prices) / len(prices) if prices else None

    def steps(self, minutes: range, fill_gaps: bool, notes: list[str]) -> list[tuple[int, float]]:
        """The first of `minutes` and each at which the price changes, with that price. None of them may lack one."""
        steps: list[tuple[int, float]] = []
        told: dict[str, int] = {}
        for minute, rows in self._by_minute(minutes).items():
            if (price := self._price(minute, rows, told)) is not None:
                if not steps or steps[-1][1] != price:
                    steps.append((minute, price))
            elif steps and self._clocks_change(minute, forward=True):
                told.setdefault("The clocks go forward, so the skipped hour keeps the price before it", minute)
            elif steps and fill_gaps:
                told.setdefault("Gaps keep the price before them", minute)
            else:
                when = f"{clock_text(minute)} on {self.date}" if self.date else clock_text(minute)
                raise self.error(
                    f"there is no price for {when}, and one is needed from {clock_text(minutes.start)} to "
                    f"{clock_text(minutes.stop)}.{' Give --fill-gaps to keep the price before it.' if steps else ''}",
                    rows[0].line if rows else None,
                )
        notes += [f"{what}, from {clock_text(minute)}." for what, minute in told.items()]
        return steps
