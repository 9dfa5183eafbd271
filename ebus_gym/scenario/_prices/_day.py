"""From timed rows to a price for each minute of the service day."""

import datetime
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from ebus_gym.scenario._prices._table import PriceTable
from ebus_gym.scenario._schema import clock_text

DAY_MIN = 1440


class Entry(NamedTuple):
    start: int
    """Minutes after the service date's midnight."""
    length: int | None
    price: float | None
    line: int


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
    ends = []
    for entry in entries:
        counts = steps[min(max(entry.start // DAY_MIN + 1, 0), 2)]
        step, count = (counts or steps[1] or Counter({0: 0})).most_common(1)[0]
        regular = count >= 5 and 3 * count >= 2 * counts.total()
        until = following.get(entry.start, (entry.start // DAY_MIN + 1) * DAY_MIN)
        if entry.length is not None and not _is_clock_change(date, entry.start, (10, 11)):
            ends.append(entry.start + entry.length)
        else:
            ends.append(min(entry.start + step, following.get(entry.start, entry.start + step)) if regular else until)
    return ends


def _by_minute(entries: list[Entry], date: datetime.date | None, minutes: range) -> dict[int, list[Entry]]:
    covering: dict[int, list[Entry]] = {minute: [] for minute in minutes}
    for entry, end in zip(entries, _ends(entries, date), strict=True):
        for minute in range(max(entry.start, minutes.start), min(end, minutes.stop)):
            covering[minute].append(entry)
    return covering


def day_prices(
    table: PriceTable, entries: list[Entry], date: datetime.date | None, minutes: range, fill: bool, notes: list[str]
) -> list[tuple[int, float]]:
    """The minutes at which the price changes. With no date, the rows are a day that repeats."""
    if date is None:
        last = max(entry.start for entry in entries)
        entries = (
            [entry._replace(start=entry.start + shift) for entry in entries for shift in (0, DAY_MIN)]
            if (last < DAY_MIN)
            else entries
        )
        entries += [e._replace(start=e.start - DAY_MIN) for e in entries if e.length and e.start < DAY_MIN]
    changes: list[tuple[int, float]] = []
    told: dict[str, int] = {}
    for minute, rows in _by_minute(entries, date, minutes).items():
        prices = sorted({row.price for row in rows if row.price is not None})
        if len(prices) > 1:
            if not _is_clock_change(date, minute, (10, 11)):
                lines = " and ".join(str(line) for line in sorted({row.line for row in rows})[:2])
                raise table.error(f"lines {lines} give different prices for {clock_text(minute)}.")
            told.setdefault("The clocks go back, so the repeated hour has its mean price", minute)
        if not prices:
            if changes and _is_clock_change(date, minute, (3,)):
                told.setdefault("The clocks go forward, so the skipped hour keeps the price before it", minute)
            elif changes and fill:
                told.setdefault("Gaps keep the price before them", minute)
            else:
                hint = " Give --fill-gaps to keep the price before it." if changes else ""
                raise table.error(
                    f"there is no price for {clock_text(minute)}{f' on {date}' if date else ''}, which is in the "
                    f"scenario's day.{hint}",
                    rows[0].line if rows else None,
                )
        elif not changes or changes[-1][1] != sum(prices) / len(prices):
            changes.append((minute, sum(prices) / len(prices)))
    notes += [f"{what}, from {clock_text(minute)}." for what, minute in told.items()]
    return changes
