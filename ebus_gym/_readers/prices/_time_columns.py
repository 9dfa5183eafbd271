"""Which columns of a price table tell the time."""

import re
from dataclasses import dataclass

from ebus_gym._readers.prices._cells import is_date, parse_moment, period_number
from ebus_gym._readers.prices._clocks import is_utc
from ebus_gym._readers.prices._period_names import names_hours, names_periods
from ebus_gym._readers.prices._periods import counts_a_day
from ebus_gym._readers.prices._table import PriceTable

_END_HEADER = re.compile(r"(?<![a-z])(end|to|until|till|bis|slut|he)(?![a-z])|endtime|ending|(?<=[a-z]{4})end$")
_START_HEADER = re.compile(r"start|begin|(?<![a-z])(from|von|fra|från)(?![a-z])")
_HOUR_HEADER = re.compile(r"hours?|time|timme|stunde|hour of day|he|(hour|hr)[ _.-]*(end|ending|beginning)")
_PARTS_OF_AN_HOUR = ({1, 2}, {1, 2, 3, 4}, set(range(1, 13)))


@dataclass(frozen=True)
class TimeColumns:
    stamp: int
    """The row's start, its end if the file gives no other time, or its period's number."""
    date: int | None
    all: set[int]
    end: int | None = None
    numbered: bool = False
    part: int | None = None
    """If `stamp` numbers hours: the column that numbers the quarters, or other parts, of each."""


def named_edge(name: str) -> str | None:
    """The end of its period that a column's name speaks of: "start" or "end"."""
    return "start" if _START_HEADER.search(name) else "end" if _END_HEADER.search(name) else None


def _only_midnights(table: PriceTable, column: int) -> bool:
    """Databases write a date as its first moment."""
    moments = (parse_moment(cells[column]) for _, cells in table.rows if cells[column])
    return all(moment and moment.date and moment.minute == 0 and moment.length_min is None for moment in moments)


def _has_dates(table: PriceTable, column: int) -> bool:
    return table.mostly(column, lambda cell: (moment := parse_moment(cell)) and moment.date)


def _near(table: PriceTable, columns: list[int], beside: int | None) -> list[int]:
    """Where tables stand side by side, those of the same table as `beside`."""
    if beside is None or len(columns) < 2:
        return columns
    gaps = [c for c, name in enumerate(table.header) if not name and not any(cells[c] for _, cells in table.rows)]
    return [c for c in columns if not any(min(c, beside) < gap < max(c, beside) for gap in gaps)] or columns


def _divides(table: PriceTable, hours: int, parts: int) -> bool:
    """Whether most hours have every part. A tariff's bands, also numbered from 1, each have hours of their own."""
    pairs = {(cells[hours], cells[parts]) for _, cells in table.rows}
    return len(pairs) > 0.9 * len({hour for hour, _ in pairs}) * len({part for _, part in pairs})


def _numbered(table: PriceTable, dates: list[int], beside: int | None) -> TimeColumns | None:
    """The finest numbering that says it is one, or else a column that counts through a whole day."""
    header, date = table.header, next(iter(_near(table, dates, beside)), None)
    numbers = {
        column: {number for _, cells in table.rows if (number := period_number(cells[column])) is not None}
        for column in range(len(header))
        if column != beside and table.mostly(column, lambda cell: period_number(cell) is not None)
    }
    named = [column for column in numbers if names_periods(header[column])]
    found = named or [column for column in numbers if counts_a_day(numbers[column])][:1]
    if not found:
        return None
    stamp = max(_near(table, found, beside), key=lambda column: len(numbers[column]))
    parts = [
        column
        for column in named
        if names_hours(header[stamp]) and numbers[column] in _PARTS_OF_AN_HOUR and _divides(table, stamp, column)
    ]
    return TimeColumns(stamp, date, {*found, *dates}, numbered=True, part=parts[0] if parts else None)


def time_columns(table: PriceTable, prefer_utc: bool, beside: int | None = None) -> TimeColumns:
    """`beside` is the column of prices, once it is known."""
    header, columns = table.header, range(len(table.header))
    timed = [c for c in columns if table.mostly(c, parse_moment)]
    dates = [c for c in columns if c not in timed and table.mostly(c, is_date)]
    midnights = [c for c in timed if _only_midnights(table, c)]
    if timed == midnights and (numbered := _numbered(table, dates + midnights, beside)):
        return numbered
    if not timed:
        raise table.error("found no column of start times, such as 06:00 or 2024-03-15 06:00, or of numbered periods.")
    if any(not _has_dates(table, c) for c in timed):
        timed, dates = [c for c in timed if c not in midnights], dates + midnights
    every = {*timed, *dates, *(c for c in columns if _HOUR_HEADER.fullmatch(header[c]))}
    timed, dates = _near(table, timed, beside), _near(table, dates, beside)
    ends = [c for c in timed if named_edge(header[c]) == "end"]
    stamp = min(timed, key=lambda c: (c in ends, is_utc(header[c]) != prefer_utc))
    ends = [c for c in ends if stamp not in ends and is_utc(header[c]) == is_utc(header[stamp])]
    return TimeColumns(stamp, dates[0] if dates else None, every, end=ends[0] if ends else None)
