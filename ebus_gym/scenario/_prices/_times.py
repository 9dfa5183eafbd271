"""When each row of a price table starts, on the local clock."""

import datetime
import re
from collections import Counter
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from zoneinfo import ZoneInfo

from ebus_gym.scenario._prices._cells import Moment, day_or_month_first, is_date, length_min, parse_date, parse_moment
from ebus_gym.scenario._prices._clocks import named_zone
from ebus_gym.scenario._prices._table import PriceTable

_HOUR_HEADER = re.compile(r"hours?|time|timme|stunde|hour of day|he|(hour|hr)[ _.-]*(end|ending|beginning)")
_END_HEADER = re.compile(r"(?<![a-z])(end|to|until|till|bis|slut|he)(?![a-z])|endtime|ending|(?<=[a-z]{4})end$")
_START_HEADER = re.compile(r"start|begin|(?<![a-z])(from|von|fra|från)(?![a-z])")
_MINUTE = datetime.timedelta(minutes=1)
UNDATED = datetime.date(2001, 1, 1)
Times = list[tuple[datetime.datetime, int | None]]
"""Each row's start, and its minutes if they are known."""


@dataclass(frozen=True)
class TimeColumns:
    stamp: int
    """The row's start, or its end if the file gives no other time."""
    date: int | None
    end: int | None
    first_hour: int | None
    """If `stamp` counts hours: the number of the one that begins at midnight."""
    all: set[int]


def _is_utc(name: str) -> bool:
    return named_zone(name.replace("utc", " utc")) == datetime.UTC


def time_columns(table: PriceTable, prefer_utc: bool) -> TimeColumns:
    header, columns = table.header, range(len(table.header))
    timed = [c for c in columns if table.mostly(c, parse_moment)]
    dates = [c for c in columns if c not in timed and table.mostly(c, is_date)]
    hours = [c for c in columns if _HOUR_HEADER.fullmatch(header[c])]
    ends = [c for c in timed if _END_HEADER.search(header[c]) and not _START_HEADER.search(header[c])]
    stamps = sorted(timed, key=lambda c: (c in ends, _is_utc(header[c]) != prefer_utc))
    date = dates[0] if dates else None
    if stamps:
        ends = [c for c in ends if stamps[0] not in ends and _is_utc(header[c]) == _is_utc(header[stamps[0]])]
        return TimeColumns(stamps[0], date, ends[0] if ends else None, None, {*timed, *dates, *hours})
    for column in hours:
        if table.mostly(column, lambda cell: re.fullmatch(r"\d\d?", cell)):
            numbers = {cells[column].lstrip("0") for _, cells in table.rows}
            from_one = "24" in numbers or _END_HEADER.search(header[column]) is not None
            if ("" in numbers) == from_one:
                raise table.error("its hours may count from 0 or from 1. Write them as times, such as 06:00.")
            return TimeColumns(column, date, None, int(from_one), {column, *dates})
    raise table.error("found no column of start times, such as 06:00 or 2024-03-15 06:00.")


def _moment(table: PriceTable, columns: TimeColumns, line: int, cells: list[str]) -> Moment:
    cell = cells[columns.stamp]
    if columns.first_hour is not None and re.fullmatch(r"\d\d?", cell):
        moment: Moment | None = Moment("", 60 * (int(cell) - columns.first_hour), None, 60)
    else:
        moment = Moment(cell, 0, None, None) if is_date(cell) else parse_moment(cell)  # spreadsheets drop 00:00
    if moment is None:
        raise table.error(f"{cell!r} is not a time.", line)
    if columns.date is not None and not moment.date:
        if not is_date(cells[columns.date]):
            raise table.error(f"{cells[columns.date]!r} is not a date.", line)
        moment = moment._replace(date=cells[columns.date])
    if columns.end is not None and (end := parse_moment(cells[columns.end])):
        moment = moment._replace(length_min=length_min(moment.minute, end.minute))
    return moment


def _is_day_first(table: PriceTable, dates: set[str], order: str | None) -> bool:
    pairs = {pair: date for date in sorted(dates) if (pair := day_or_month_first(date))}
    if order is not None:
        return order == "dmy"
    if any(first > 12 for first, _ in pairs) or any(second > 12 for _, second in pairs):
        return any(first > 12 for first, _ in pairs)
    unclear = [date for (first, second), date in pairs.items() if first != second]
    if unclear and not re.search(r"mtu|elspot|delivery start", table.titles):  # these exports put the day first
        raise table.error(f"in {unclear[0]}, the day or the month may come first. Give --date-order dmy or mdy.")
    return True


def _written_times(table: PriceTable, moments: list[Moment], order: str | None) -> list[datetime.datetime]:
    day_first = _is_day_first(table, {moment.date for moment in moments}, order)
    read_date = cache(lambda text: parse_date(text, day_first) if text else UNDATED)
    times = []
    for (line, _), moment in zip(table.rows, moments, strict=True):
        if bool(moment.date) != bool(moments[0].date):
            raise table.error("some rows have a date and some have none.", line)
        try:
            times.append(datetime.datetime.combine(read_date(moment.date), datetime.time()) + moment.minute * _MINUTE)
        except (ValueError, OverflowError) as error:
            raise table.error(f"there is no date {moment.date!r}.", line) from error
    return times


def _step_min(times: list[datetime.datetime]) -> int | None:
    """Of a regular series."""
    steps = Counter((later - earlier) // _MINUTE for earlier, later in pairwise(sorted(set(times))))
    step, count = (steps or Counter({0: 0})).most_common(1)[0]
    return step if count >= 5 and 3 * count >= 2 * steps.total() else None


def _are_ends(table: PriceTable, columns: TimeColumns, moments: list[Moment], times: list[datetime.datetime]) -> bool:
    """They say so, or they run from one step after midnight to 24:00."""
    name, step = table.header[columns.stamp], _step_min(times)
    if _START_HEADER.search(name) or _END_HEADER.search(name):
        return not _START_HEADER.search(name)
    minutes = {moment.minute for moment in moments}
    if step is not None and (min(minutes), max(minutes)) == (step, 1440):
        return True
    first, last = (moments[0], moments[-1]) if times[0] <= times[1 % len(times)] else (moments[-1], moments[0])
    if (first.minute, last.minute) == (step, 0) and first.offset_min is None and len(columns.all - {columns.date}) == 1:
        raise table.error(
            "its times run from just after midnight to midnight, so each may be the end of its period. "
            "Give --times end or start."
        )
    return False


def _starts(moments: list[Moment], ends: list[datetime.datetime]) -> Times:
    """A period reaches back one step, or in a tariff to the end before it."""
    for row in range(1, len(ends)):  # a day's last period may end at its own 00:00
        if moments[row].minute == 0 and moments[row - 1].date == moments[row].date and moments[row - 1].minute >= 720:
            ends[row] += 1440 * _MINUTE
    step, distinct = _step_min(ends), sorted(set(ends))
    midnight = datetime.datetime.combine((distinct[0] - _MINUTE).date(), datetime.time())
    lengths = {end: step or (end - before) // _MINUTE for before, end in pairwise([midnight, *distinct])}
    return [(end - lengths[end] * _MINUTE, lengths[end]) for end in ends]


def _local(
    table: PriceTable, column: int, moments: list[Moment], times: Times, zone: ZoneInfo, notes: list[str]
) -> Times:
    """On the buses' clock. The file's own is in each cell, or named in the column's name, its cells or a title."""
    name = table.header[column].replace("utc", " utc")
    cell_suffix = re.sub(r".*\d", "", table.rows[0][1][column])
    named = named_zone(name) or named_zone(cell_suffix) or named_zone(table.titles.replace(" ".join(table.header), ""))
    if named is None and all(moment.offset_min is None for moment in moments):
        notes.append(f"The file names no time zone, so --timezone had no effect: its times were taken as {zone}'s.")
        return times
    if not moments[0].date:
        raise table.error("times in another zone need a date. Leave out --timezone if they are local.")
    if named is not None and moments[0].offset_min is None:
        notes.append(f"Times were converted from {named} to {zone}.")
    local, seen = [], set[datetime.datetime]()
    for moment, (start, length) in zip(moments, times, strict=True):
        written = named if moment.offset_min is None else datetime.timezone(moment.offset_min * _MINUTE)
        aware = start.replace(tzinfo=written or zone, fold=int(start in seen))  # the autumn's repeated hour
        local.append((aware.astimezone(zone).replace(tzinfo=None, fold=0), length))
        seen.add(start)
    return local


def row_times(
    table: PriceTable,
    columns: TimeColumns,
    order: str | None,
    zone: ZoneInfo | None,
    stamps: str | None,
    notes: list[str],
) -> tuple[Times, set[datetime.date]]:
    """On the local clock, and the dates as the file has them. Rows without a date fall on `UNDATED`."""
    moments = [_moment(table, columns, *row) for row in table.rows]
    written = _written_times(table, moments, order)
    times: Times = [(time, moment.length_min) for time, moment in zip(written, moments, strict=True)]
    if all(moment.length_min is None for moment in moments) and (
        stamps == "end" if stamps else _are_ends(table, columns, moments, written)
    ):
        times = _starts(moments, written)
        notes.append("Each time was taken as the end of its period (--times).")
    dates = {start.date() for start, _ in times}
    if zone is not None:
        return _local(table, columns.stamp, moments, times, zone, notes), dates
    if _is_utc(table.header[columns.stamp]) or all(moment.offset_min == 0 for moment in moments):
        raise table.error("its times are in UTC. Give the buses' --timezone, such as Europe/Stockholm or UTC.")
    return times, dates
