"""A scenario with the prices of a file."""

import datetime
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from ebus_gym.errors import InputError, parse_options
from ebus_gym.imports.imported import Imported
from ebus_gym.imports.prices.cells import DAY_MIN, UNDATED, ReadOptions, clean, clock_text
from ebus_gym.imports.prices.money import Sample, column_name, number_reader, per_kwh, price_column, select_rows
from ebus_gym.imports.prices.table import PriceTable, read_table, title_days
from ebus_gym.imports.prices.times import ClockChange, RowTimes, row_times, time_columns
from ebus_gym.scenario import AnyScenario, clock_minutes, validate
from ebus_gym.scenario import clock_text as scenario_clock
from ebus_gym.scenario.city import CityScenario, by_minute
from ebus_gym.scenario.terminal import Scenario

# PART: One day of electricity prices from a table: a plain one, or a day-ahead export as it was downloaded.


# PART: From timed rows to a price for each minute of a day.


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


def _prices_day(rows: list[Entry]) -> list[float]:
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
            prices = _prices_day(rows)
            if len(prices) == 1 or (prices and self._clocks_change(minute, forward=False)):
                known[minute] = sum(prices) / len(prices)
            elif minute - 1 in known and self._clocks_change(minute, forward=True):
                known[minute] = known[minute - 1]
        return {minute: price for minute, price in known.items() if minute in minutes}

    def _price(self, minute: int, rows: list[Entry], told: dict[str, int]) -> float | None:
        if fault := next((row.fault for row in rows if row.fault), None):
            raise fault
        prices = _prices_day(rows)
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


# PART: A file as one day's prices. Neither this module nor any that it uses knows a scenario.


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


# PART: A scenario with the prices of a file.

_DIGITS = 8
_OVERNIGHT_FLAGS = "(--overnight-price-per-kwh, --keep-overnight-price)"


class Options(ReadOptions):
    overnight_price_per_kwh: float | None = None
    keep_overnight_price: bool = False
    fee_per_kwh: float = 0


def _night_mean(day: DayPrices, service: range) -> tuple[float | None, str]:
    """The mean price from the end of `service` to its start on the next day, and where it comes from."""
    night = range(service.stop, service.start + DAY_MIN)
    if not night:
        return fmean(day.known(service).values()), "the day's mean price, as the buses are never off"
    hours = f"from {scenario_clock(night.start % DAY_MIN)} to {scenario_clock(service.start)}, when the buses are off"
    prices = day.known(night)
    morning = day.known(range(night.start - DAY_MIN if night.start > DAY_MIN else 0, service.start))
    stand_ins = [price for minute, price in morning.items() if minute + DAY_MIN not in prices]
    count = len(prices) + len(stand_ins)
    if count == 0:
        return None, f"the file has no price {hours}"
    origin = f"the file's mean price {hours}"
    if stand_ins:
        origin += ". Where it lacks the next morning, the same day's morning stands in"
    if count < len(night):
        origin += f". It has prices for only {count / 60:.3g} of those {len(night) / 60:.3g} hours"
    return fmean([*prices.values(), *stand_ins]), origin


def _overnight_price(
    old: float | None, day: DayPrices, service: range, options: Options, notes: list[str]
) -> float | None:
    if options.overnight_price_per_kwh is not None:
        notes.append(f"Refilling overnight costs {options.overnight_price_per_kwh:g} a kWh, as given.")
        return options.overnight_price_per_kwh
    if old is None:
        notes.append("Refilling overnight stays free, as the scenario has no price for it (--overnight-price-per-kwh).")
        return None
    mean, origin = (None, "it was kept") if options.keep_overnight_price else _night_mean(day, service)
    if mean is None:
        notes.append(f"Refilling overnight still costs {old:g} a kWh, as {origin} {_OVERNIGHT_FLAGS}.")
        return old
    notes.append(f"Refilling overnight costs {mean:.4g} a kWh in place of {old:g}: {origin} {_OVERNIGHT_FLAGS}.")
    return round(mean, _DIGITS)


def _prices(steps: list[tuple[int, float]]) -> list[dict[str, Any]]:
    return [{"start": scenario_clock(minute), "per_kwh": round(price, _DIGITS)} for minute, price in steps]


def _for_terminal(scenario: Scenario, day: DayPrices, options: Options, notes: list[str]) -> dict[str, Any]:
    """The scenario's keys that change."""
    start = clock_minutes(scenario.day.start)
    service = range(start, start + scenario.day.duration_min)
    prices = _prices(day.steps(service, options.fill_gaps, notes))
    overnight = _overnight_price(scenario.costs.overnight_per_kwh, day, service, options, notes)
    return {"prices": prices, "costs": scenario.costs.model_dump(mode="json") | {"overnight_per_kwh": overnight}}


def _for_town(scenario: CityScenario, day: DayPrices, options: Options, notes: list[str]) -> dict[str, Any]:
    """All 24 hours, by the quarter hour."""
    if options.keep_overnight_price or options.overnight_price_per_kwh is not None:
        raise InputError(f"A town pays each hour's own price, so it has no overnight price {_OVERNIGHT_FLAGS}.")
    steps = day.steps(range(DAY_MIN), options.fill_gaps, notes)
    if any(minute % 15 for minute, _ in steps):
        notes.append("Sites are metered by the quarter hour, so each quarter hour has its mean price.")
        prices = by_minute([scenario_clock(minute) for minute, _ in steps], [price for _, price in steps])
        steps = list(zip(range(0, DAY_MIN, 15), prices.reshape(-1, 15).mean(axis=1).tolist(), strict=True))
    return {"prices": _prices(steps)}


def _with_fee(day: DayPrices, fee: float, notes: list[str]) -> DayPrices:
    if not fee:
        return day
    notes.append(f"Each price from the file includes a fee of {fee:g} a kWh, added after any exchange (--fee-per-kwh).")
    return replace(day, entries=[x if x.price is None else x._replace(price=x.price + fee) for x in day.entries])


def with_prices(
    path: Path, scenario: AnyScenario, date: datetime.date | None, zone: str | None, given: dict[str, Any]
) -> Imported:
    options, notes = parse_options(Options, given, "import-prices"), list[str]()
    if options.keep_overnight_price and options.overnight_price_per_kwh is not None:
        raise InputError("Give either --overnight-price-per-kwh or --keep-overnight-price, not both.")
    day = _with_fee(read_prices(path, date, zone, options, notes), options.fee_per_kwh, notes)
    if isinstance(scenario, CityScenario):
        changed = _for_town(scenario, day, options, notes)
    else:
        changed = _for_terminal(scenario, day, options, notes)
    return Imported(
        validate(scenario.model_dump(mode="json") | changed, f"The prices from {path}"),
        (f"The scenario {scenario.name} with prices from {day.source}.", *notes),
    )
