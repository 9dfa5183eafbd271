"""When each row of a price table starts, on the local clock."""

import datetime
import re
from collections import Counter
from functools import cache
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ebus_gym._readers.prices._cells import (
    MISSING,
    UNDATED,
    Moment,
    day_or_month_first,
    is_date,
    length_min,
    parse_date,
    parse_moment,
    period_number,
)
from ebus_gym._readers.prices._clocks import ClockChange, is_utc, named_zone
from ebus_gym._readers.prices._headings import title_days
from ebus_gym._readers.prices._options import ReadOptions
from ebus_gym._readers.prices._periods import Numbering, Period, period_times
from ebus_gym._readers.prices._table import PriceTable
from ebus_gym._readers.prices._time_columns import TimeColumns, named_edge

_MINUTE = datetime.timedelta(minutes=1)


class Span(NamedTuple):
    start: datetime.datetime
    length_min: int | None
    """If it is known."""


class RowTimes(NamedTuple):
    spans: dict[int, Span]
    """By line, on the local clock. Rows without a date fall on `UNDATED`."""
    written_dates: set[datetime.date]
    """On the file's clock."""
    clock_changes: dict[datetime.date, ClockChange]
    """Those that numbered periods count through."""


def _dates(table: PriceTable, column: int | None) -> list[str]:
    """Each row's cell in the column of dates. A blank one continues the day above."""
    dates, date = [], ""
    for _, cells in table.rows:
        if column is not None and cells[column]:
            date = moment.date if (moment := parse_moment(cells[column])) else cells[column]
        dates.append(date)
    return dates


def _moment(table: PriceTable, columns: TimeColumns, line: int, cells: list[str], date: str) -> Moment:
    """A numbered period has only its date as yet."""
    cell = cells[columns.stamp]
    if columns.numbered:
        moment: Moment | None = Moment("", 0, None, None)
    else:
        moment = Moment(cell, 0, None, None) if is_date(cell) else parse_moment(cell)  # spreadsheets drop 00:00
    if moment is None:
        raise table.error(f"{cell!r} is not a time.", line)
    if columns.date is not None and not moment.date:
        if not is_date(date):
            raise table.error(f"{date!r} is not a date.", line)
        moment = moment._replace(date=date)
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
    edge, step = named_edge(table.header[columns.stamp]), _step_min(times)
    if edge is not None:
        return edge == "end"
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


def _starts(moments: list[Moment], ends: list[datetime.datetime]) -> list[Span]:
    """A period reaches back one step, or in a tariff to the end before it."""
    for row in range(1, len(ends)):  # a day's last period may end at its own 00:00
        if moments[row].minute == 0 and moments[row - 1].date == moments[row].date and moments[row - 1].minute >= 720:
            ends[row] += 1440 * _MINUTE
    step, distinct = _step_min(ends), sorted(set(ends))
    midnight = datetime.datetime.combine((distinct[0] - _MINUTE).date(), datetime.time())
    lengths = {end: step or (end - before) // _MINUTE for before, end in pairwise([midnight, *distinct])}
    return [Span(end - lengths[end] * _MINUTE, lengths[end]) for end in ends]


def _file_s_zone(table: PriceTable, column: int) -> datetime.tzinfo | None:
    """As named in the column's name, its cells or a title."""
    name = table.header[column].replace("utc", " utc")
    cell_suffix = re.sub(r".*\d", "", table.rows[0][1][column])
    return named_zone(name) or named_zone(cell_suffix) or named_zone(table.titles.replace(" ".join(table.header), ""))


def _local(
    table: PriceTable, column: int, moments: list[Moment], times: RowTimes, zone: ZoneInfo, notes: list[str]
) -> RowTimes:
    """On the buses' clock. The file's own is in each cell, or named."""
    named = _file_s_zone(table, column)
    if named is None and all(moment.offset_min is None for moment in moments):
        effect = "" if times.clock_changes else "--timezone had no effect: "
        notes.append(f"The file names no time zone, so {effect}its times were taken as {zone}'s.")
        return times
    if not moments[0].date:
        raise table.error("times in another zone need a date. Leave out --timezone if they are local.")
    if named is not None and moments[0].offset_min is None:
        notes.append(f"Times were converted from {named} to {zone}.")
    offsets = {line: moment.offset_min for (line, _), moment in zip(table.rows, moments, strict=True)}
    local, seen = {}, set[datetime.datetime]()
    for line, (start, length) in times.spans.items():
        written = named if (offset := offsets[line]) is None else datetime.timezone(offset * _MINUTE)
        aware = start.replace(tzinfo=written or zone, fold=int(start in seen))  # the autumn's repeated hour
        local[line] = Span(aware.astimezone(zone).replace(tzinfo=None, fold=0), length)
        seen.add(start)
    return times._replace(spans=local)


def _stamped_times(
    table: PriceTable, columns: TimeColumns, moments: list[Moment], options: ReadOptions, notes: list[str]
) -> RowTimes:
    written = _written_times(table, moments, options.date_order)
    spans = [Span(time, moment.length_min) for time, moment in zip(written, moments, strict=True)]
    if all(moment.length_min is None for moment in moments) and (
        options.times == "end" if options.times else _are_ends(table, columns, moments, written)
    ):
        spans = _starts(moments, written)
        notes.append("Each time was taken as the end of its period (--times).")
    by_line = {line: span for (line, _), span in zip(table.rows, spans, strict=True)}
    return RowTimes(by_line, {span.start.date() for span in spans}, {})


def _numbers(table: PriceTable, column: int) -> list[int]:
    numbers = []
    for line, cells in table.rows:
        if (number := period_number(cells[column])) is None:
            raise table.error(f"{cells[column]!r} is not the number of a period.", line)
        numbers.append(number)
    return numbers


def _numbered_times(
    table: PriceTable,
    columns: TimeColumns,
    periods: list[Period],
    date: datetime.date | None,
    options: ReadOptions,
    notes: list[str],
) -> RowTimes:
    name, titled = table.header[columns.stamp], title_days(table.titles)
    numbering = Numbering(
        table,
        name,
        edge=options.times or named_edge(name),
        length_min=options.period_min if columns.part is None else 60,
        zones=list(filter(None, (_file_s_zone(table, columns.stamp), options.timezone))),
        date=date or (min(titled) if len(titled) == 1 else None),
    )
    times, changes = period_times(numbering, periods)
    parts = [1] * len(periods) if columns.part is None else _numbers(table, columns.part)
    spans, part_count = {}, max(parts)
    for period, part in zip(periods, parts, strict=True):
        if period.line in times:
            minute, length = times[period.line]
            midnight, length = datetime.datetime.combine(period.date, datetime.time()), length // part_count
            spans[period.line] = Span(midnight + (minute + (part - 1) * length) * _MINUTE, length)
    lengths = " or ".join(map(str, sorted({span.length_min or 0 for span in spans.values()})))
    notes.append(f"The numbered periods were taken as {lengths} minutes each, from midnight (--period-min).")
    return RowTimes(spans, {span.start.date() for span in spans.values()}, changes)


def row_times(
    table: PriceTable,
    columns: TimeColumns,
    price_column: int,
    date: datetime.date | None,
    options: ReadOptions,
    notes: list[str],
) -> RowTimes:
    """`date` tells rows without one whether the clocks change."""
    dates = _dates(table, columns.date)
    moments = [_moment(table, columns, *row, date) for row, date in zip(table.rows, dates, strict=True)]
    if columns.numbered:
        days, numbers = _written_times(table, moments, options.date_order), _numbers(table, columns.stamp)
        periods = [
            Period(line, day.date(), number, cells[price_column] not in MISSING)
            for (line, cells), day, number in zip(table.rows, days, numbers, strict=True)
        ]
        times = _numbered_times(table, columns, periods, date, options, notes)
    else:
        times = _stamped_times(table, columns, moments, options, notes)
    if options.timezone is not None:
        return _local(table, columns.stamp, moments, times, options.timezone, notes)
    if is_utc(table.header[columns.stamp]) or all(moment.offset_min == 0 for moment in moments):
        raise table.error("its times are in UTC. Give the buses' --timezone, such as Europe/Stockholm or UTC.")
    return times
