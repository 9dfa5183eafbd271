"""A file as one day's prices. Neither this module nor any that it uses knows a scenario."""

import datetime
from collections import Counter
from pathlib import Path

from ebus_gym._errors import InputError
from ebus_gym._readers.prices._cells import DAY_MIN, UNDATED, clean, clock_text
from ebus_gym._readers.prices._columns import column_name, number_reader, price_column
from ebus_gym._readers.prices._day import DayPrices, Entry
from ebus_gym._readers.prices._headings import title_days
from ebus_gym._readers.prices._options import ReadOptions
from ebus_gym._readers.prices._rows import select_rows
from ebus_gym._readers.prices._table import PriceTable, read_table
from ebus_gym._readers.prices._time_columns import time_columns
from ebus_gym._readers.prices._times import RowTimes, row_times
from ebus_gym._readers.prices._units import Sample, per_kwh


def _chosen_date(table: PriceTable, times: RowTimes, wanted: datetime.date | None) -> datetime.date | None:
    """None if the rows have no dates."""
    dates = Counter(span.start.date() for span in times.spans.values())
    if UNDATED in times.written_dates:
        return None
    if wanted is None and len(times.written_dates) == 1:  # on another clock, one day spills into two
        return dates.most_common(1)[0][0]
    covered = " ".join([f"It covers {min(dates)} to {max(dates)}.", *table.notes])
    if wanted is None and len(dates) > 1:
        raise table.error(f"choose a day with --date. {covered}")
    if wanted is not None and wanted not in dates:
        raise table.error(f"it has no prices for {wanted}. {covered}")
    return wanted or min(dates)


def _entries(table: PriceTable, column: int, times: RowTimes, date: datetime.date, decimal: str | None) -> list[Entry]:
    """From the day before to the day after, in the file's unit. Only on the day itself must every price be sound."""
    midnight, read = datetime.datetime.combine(date, datetime.time()), number_reader(table, column, decimal)
    rows, entries = dict(table.rows), []
    for line, (start, length) in times.spans.items():
        minute = (start - midnight) // datetime.timedelta(minutes=1)
        if -DAY_MIN <= minute < 2 * DAY_MIN:
            try:
                entries.append(Entry(minute, length, read(rows[line][column], line), line))
            except InputError as fault:
                if 0 <= minute < DAY_MIN:
                    raise
                entries.append(Entry(minute, length, None, line, fault))
    return entries


def _factor(table: PriceTable, column: int, entries: list[Entry], options: ReadOptions, notes: list[str]) -> float:
    prices = {entry.line: entry.price for entry in entries if entry.price is not None}
    own = [entry.line for entry in entries if 0 <= entry.start < DAY_MIN] or [entries[0].line]
    sample = Sample(dict(table.rows)[own[0]], [prices[line] for line in own if line in prices], list(prices.values()))
    return per_kwh(table, column, sample, options, notes)


def read_prices(
    path: Path, date: datetime.date | None, zone: str | None, options: ReadOptions, notes: list[str]
) -> DayPrices:
    """The prices of a kWh on one date and in one bidding zone. `notes` gains what had to be assumed."""
    table, wanted_zone = read_table(path, options.sheet), clean(zone) if zone else None
    notes += table.notes
    prefer_utc = options.timezone is not None
    taken = time_columns(table, prefer_utc).all
    table, zoned = select_rows(table, wanted_zone, taken, notes)
    wanted_column = None if options.column is None else clean(str(options.column))
    column = price_column(table, None if zoned else wanted_zone, wanted_column, taken, options.exchange_rate)

    times = row_times(table, time_columns(table, prefer_utc, beside=column), column, date, options, notes)
    day = _chosen_date(table, times, date)
    if day is None and date is not None and (titled := title_days(table.titles)) and date not in titled:
        notes.append(f"The rows have no date and were taken for {date}, but the file's title names another day.")
    if change := times.clock_changes.get(day or UNDATED):
        notes.append(
            f"The day has {'23' if change.forward else '25'} hours, so the clocks were taken to go "
            f"{'forward' if change.forward else 'back'} with the hour from {clock_text(change.minute)} (--timezone)."
        )

    entries = _entries(table, column, times, day or UNDATED, options.decimal)
    factor = _factor(table, column, entries, options, notes)
    entries = [entry if entry.price is None else entry._replace(price=entry.price * factor) for entry in entries]
    source = ", ".join(str(part) for part in (path.name, zone, day) if part)
    source += f", column {column_name(table, column).removeprefix('column ')}"
    return DayPrices(source, day, entries, times.clock_changes, table.error)
