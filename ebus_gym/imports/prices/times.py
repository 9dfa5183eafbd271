"""When each row of a price table starts, on the local clock."""

import datetime
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from ebus_gym.imports.prices.cells import (
    DAY_MIN,
    MISSING,
    UNDATED,
    Moment,
    ReadOptions,
    day_or_month_first,
    is_date,
    length_min,
    named_length,
    names_hours,
    names_periods,
    parse_date,
    parse_moment,
    period_number,
)
from ebus_gym.imports.prices.table import PriceTable, title_days

# PART: The time zone that a price file names, and the days on which clocks change.

_PREVAILING = {
    "cet|cest|mez|mesz": "Europe/Berlin",
    "eet|eest": "Europe/Athens",
    "wet": "Europe/Lisbon",
    "bst": "Europe/London",
    "edt|ept": "America/New_York",
    "cdt|cpt": "America/Chicago",
    "mdt|mpt": "America/Denver",
    "pdt|ppt": "America/Los_Angeles",
    "aedt": "Australia/Sydney",
}
"""Clocks with summer time. Europe's markets write CET all year."""
_FIXED_HOURS = {"est": -5, "pst": -8, "mst": -7, "aest": 10, "jst": 9, "utc|gmt": 0}
_MARKETS = ("Europe/Berlin", "America/New_York", "Pacific/Auckland", "Australia/Sydney")
"""Clocks to try for a file that names none."""
_HOUR = datetime.timedelta(hours=1)


class ClockChange(NamedTuple):
    minute: int
    """The start of the hour that is skipped or repeated."""
    forward: bool


def _has(names: str, text: str) -> bool:
    return re.search(rf"(?<![a-z])({names})(?![a-z])", text) is not None


def named_zone(text: str) -> datetime.tzinfo | None:
    """`text` is in lower case. An abbreviation that several zones share, such as CST, names none."""
    if "/" in text and (names := [name for name in available_timezones() if "/" in name and name.lower() in text]):
        return ZoneInfo(max(names, key=len))
    for abbreviations, name in _PREVAILING.items():
        if _has(abbreviations, text):
            return ZoneInfo(name)
    if offset := re.search(r"(?:utc|gmt) ?([-+])(\d\d?)(?::?([0-5]\d))?", text):
        minutes = min(60 * int(offset[2]) + int(offset[3] or 0), 14 * 60)
        return datetime.timezone(datetime.timedelta(minutes=-minutes if offset[1] == "-" else minutes))
    for abbreviations, hours in _FIXED_HOURS.items():
        if _has(abbreviations, text):
            return datetime.timezone(datetime.timedelta(hours=hours))
    return None


def is_utc(name: str) -> bool:
    return named_zone(name.replace("utc", " utc")) == datetime.UTC


def clock_change(
    day: datetime.date, forward: bool, zones: list[datetime.tzinfo], half_hourly: bool
) -> ClockChange | None:
    """In the first of `zones` that changes so on `day`, or else in a market. Europe's half hours are Britain's."""
    markets = ("Europe/London", *_MARKETS) if half_hourly else _MARKETS
    for zone in (*zones, *map(ZoneInfo, markets)):
        for hour in range(24):
            time = datetime.datetime.combine(day, datetime.time(hour), zone)
            before, after = time.utcoffset(), time.replace(fold=1).utcoffset()
            if before is not None and after == before + (_HOUR if forward else -_HOUR):
                return ClockChange(60 * hour, forward)
    return None


# PART: Numbered periods, such as hours 1-24 or half hours 1-48, as times of day.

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


# PART: Which columns of a price table tell the time.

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


# PART: When each row of a price table starts, on the local clock.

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
