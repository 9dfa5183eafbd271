"""A scenario with the prices of a file."""

import datetime
from collections import Counter
from pathlib import Path
from typing import Any, Literal
from zoneinfo import ZoneInfo

from pydantic import Field

from ebus_gym._errors import parse_options
from ebus_gym.scenario._explain import validate
from ebus_gym.scenario._imported import Imported
from ebus_gym.scenario._prices._cells import clean
from ebus_gym.scenario._prices._columns import column_name, number_reader, price_column
from ebus_gym.scenario._prices._day import DAY_MIN, Entry, day_prices
from ebus_gym.scenario._prices._rows import select_rows
from ebus_gym.scenario._prices._table import PriceTable, read_table
from ebus_gym.scenario._prices._times import UNDATED, row_times, time_columns
from ebus_gym.scenario._prices._units import per_kwh
from ebus_gym.scenario._schema import Scenario, Section, clock_minutes, clock_text


class Options(Section):
    column: str | int | None = None
    sheet: str | None = None
    unit: Literal["mwh", "kwh", "cents"] | None = None
    times: Literal["start", "end"] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    timezone: ZoneInfo | None = None
    exchange_rate: float = Field(default=1, gt=0)
    fill_gaps: bool = False


def _service_date(table: PriceTable, dates: set[datetime.date], wanted: datetime.date | None) -> datetime.date | None:
    if min(dates) == UNDATED:
        return None
    span = f"It covers {min(dates)} to {max(dates)}."
    if wanted is None and len(dates) > 1:
        raise table.error(f"choose a day with --date. {span}")
    if wanted is not None and wanted not in dates:
        raise table.error(f"it has no prices for {wanted}. {span}")
    return wanted or min(dates)


def with_prices(
    path: Path, scenario: Scenario, date: datetime.date | None, zone: str | None, given: dict[str, Any]
) -> Imported:
    options, notes = parse_options(Options, given, "import-prices"), list[str]()
    wanted = clean(zone) if zone else None
    table = read_table(path, options.sheet)
    columns = time_columns(table, prefer_utc=options.timezone is not None)
    table, zoned = select_rows(table, wanted, columns.all, notes)
    asked = None if options.column is None else clean(str(options.column))
    column = price_column(table, None if zoned else wanted, asked, columns.all)
    times, file_dates = row_times(table, columns, options.date_order, options.timezone, options.times, notes)
    if date is None and len(file_dates) == 1 and UNDATED not in file_dates:  # converted, one day spills into two
        date = Counter(start.date() for start, _ in times).most_common(1)[0][0]
    date = _service_date(table, {start.date() for start, _ in times}, date)

    midnight, read = (
        datetime.datetime.combine(date or UNDATED, datetime.time()),
        number_reader(table, column, options.decimal),
    )
    first = clock_minutes(scenario.day.start)
    minutes = range(first, first + scenario.day.duration_min)
    entries = []
    for (line, cells), (start, length) in zip(table.rows, times, strict=True):
        minute = (start - midnight) // datetime.timedelta(minutes=1)
        if -DAY_MIN <= minute < 2 * DAY_MIN:
            on_the_day = 0 <= minute < max(DAY_MIN, minutes.stop) or length is None
            entries.append(Entry(minute, length, read(cells[column], line) if on_the_day else None, line))
    factor = per_kwh(table, column, options.unit, [entry.price for entry in entries if entry.price is not None], notes)
    prices = [
        {"start": clock_text(minute), "per_kwh": round(price * factor * options.exchange_rate, 8)}
        for minute, price in day_prices(table, entries, date, minutes, options.fill_gaps, notes)
    ]
    if (overnight := scenario.costs.overnight_per_kwh) is not None:
        notes.append(
            f"Refilling overnight still costs {overnight:g} a kWh. Set costs.overnight_per_kwh to suit these prices."
        )
    used = column_name(table, column).removeprefix("column ")
    source = ", ".join(str(part) for part in (path.name, zone, date) if part)
    return Imported(
        validate(scenario.model_dump(mode="json") | {"prices": prices}, f"The prices from {path}"),
        (f"The scenario {scenario.name} with prices from {source}, column {used}.", *notes),
    )
