"""When each row of a price table starts, on the local clock."""

import datetime
import re
from dataclasses import dataclass
from functools import cache
from zoneinfo import ZoneInfo

from ebus_gym.scenario._prices._cells import Moment, day_or_month_first, is_date, length_min, parse_date, parse_moment
from ebus_gym.scenario._prices._columns import HOUR_HEADER, mostly
from ebus_gym.scenario._prices._table import PriceTable

_END_HEADER = re.compile(r"(?<![a-z])(end|to|until|till|bis|slut)(?![a-z])|endtime|ending")
UNDATED = datetime.date(2001, 1, 1)


@dataclass(frozen=True)
class TimeColumns:
    start: int
    date: int | None
    end: int | None
    first_hour: int | None
    """If `start` counts hours: the number of the one that begins at midnight."""
    all: set[int]


def time_columns(table: PriceTable) -> TimeColumns:
    header, columns = table.header, range(len(table.header))
    timed = [c for c in columns if mostly(table, c, parse_moment)]
    dates = [c for c in columns if c not in timed and mostly(table, c, is_date)]
    ends = [c for c in timed if _END_HEADER.search(header[c])]
    starts = sorted((c for c in timed if c not in ends), key=lambda c: "utc" in header[c])
    date = dates[0] if dates else None
    if starts:
        ends = [c for c in ends if ("utc" in header[c]) == ("utc" in header[starts[0]])]
        hours = {c for c in columns if HOUR_HEADER.fullmatch(header[c])}
        return TimeColumns(starts[0], date, ends[0] if ends else None, None, {*timed, *dates, *hours})
    for column in columns:
        if HOUR_HEADER.fullmatch(header[column]) and mostly(table, column, lambda cell: re.fullmatch(r"\d\d?", cell)):
            numbers = {cells[column].lstrip("0") for _, cells in table.rows}
            if ("" in numbers) == ("24" in numbers):
                raise table.error("its hours may count from 0 or from 1. Write them as times, such as 06:00.")
            return TimeColumns(column, date, None, int("24" in numbers), {column, *dates})
    raise table.error("found no column of start times, such as 06:00 or 2024-03-15 06:00.")


def _moment(table: PriceTable, columns: TimeColumns, line: int, cells: list[str]) -> Moment:
    cell = cells[columns.start]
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


def row_times(
    table: PriceTable, columns: TimeColumns, order: str | None, zone: ZoneInfo | None
) -> list[tuple[datetime.datetime, int | None]]:
    """Each row's local start, and its minutes if it gives them. Rows without a date fall on `UNDATED`."""
    moments = [_moment(table, columns, *row) for row in table.rows]
    day_first = _is_day_first(table, {moment.date for moment in moments}, order)
    read_date = cache(lambda text: parse_date(text, day_first) if text else UNDATED)
    in_utc = "utc" in table.header[columns.start] and "utc+" not in table.header[columns.start]
    if zone is None and (in_utc or all(moment.offset_min == 0 for moment in moments)):
        raise table.error("its times are in UTC. Give the buses' --timezone, such as Europe/Stockholm or UTC.")
    times = []
    for (line, _), moment in zip(table.rows, moments, strict=True):
        if bool(moment.date) != bool(moments[0].date):
            raise table.error("some rows have a date and some have none.", line)
        try:
            start = datetime.datetime.combine(read_date(moment.date), datetime.time())
            start += datetime.timedelta(minutes=moment.minute)
        except (ValueError, OverflowError) as error:
            raise table.error(f"there is no date {moment.date!r}.", line) from error
        if zone is not None and (in_utc or moment.offset_min is not None):
            if not moment.date:
                raise table.error("times in UTC need a date.", line)
            written = datetime.timezone(datetime.timedelta(minutes=moment.offset_min or 0))
            start = start.replace(tzinfo=written).astimezone(zone).replace(tzinfo=None)
        times.append((start, moment.length_min))
    return times
