"""Electricity prices from a table: a plain one, or a day-ahead export as it was downloaded.

`table` finds the table in a file, `money` its prices, and `times` when each of them holds, for all of the file's dates.
This module picks a day or a year and gives it to a scenario. Minutes count from its first midnight, and on past 24:00.
"""

import datetime
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from os import PathLike
from pathlib import Path
from statistics import fmean
from typing import Any

from ebus_gym.errors import InputError, parse_options
from ebus_gym.imports.imported import Imported
from ebus_gym.imports.prices import cells, money
from ebus_gym.imports.prices.table import Column, Options, Table, read_table
from ebus_gym.imports.prices.times import Times, clock_shift_s, row_times
from ebus_gym.scenario import (
    CityScenario,
    ScenarioLike,
    clock_minutes,
    clock_text,
    load_as,
    load_scenario,
    town_on,
    validate,
)
from ebus_gym.scenario.city import QUARTERS, Year

_DAY_MIN = 1440
_DIGITS = 8
_OVERNIGHT_FLAGS = "(--overnight-price-per-kwh, --keep-overnight-price)"


class _Timeline:
    """The price of a kWh in each minute of the wanted day or year, and the night after it."""

    def __init__(self, table: Table, column: Column, times: Times, dates: list[datetime.date]) -> None:
        self.table, self.column, self.zones, self.dates = table, column, times.zones, dates
        self.midnight = datetime.datetime.combine(dates[0], datetime.time())
        self.is_dated = not times.only_day
        self.assumed = defaultdict[str, list[int]](list)  # for the notes: what, and in which minutes
        spans = [(line, (at - self.midnight) // cells.MINUTE, long // cells.MINUTE) for line, at, long in times.spans]
        self.step = math.gcd(15, *(minutes for _, *both in spans for minutes in both))  # no price changes within one
        self.minutes = range(0, len(dates) * _DAY_MIN, self.step)
        self.lines = defaultdict[int, list[int]](list)  # by a step's first minute, the rows that hold in it
        for line, first, length in spans:
            for minute in range(max(first, 0), min(first + length, self.minutes.stop + 2 * _DAY_MIN), self.step):
                self.lines[minute].append(line)
        self.prices = money.per_kwh(table, column, {line for at in self.minutes for line in self.lines[at]})
        if len(dates) > 1:  # a gap must not pass for the skipped hour of some other zone
            self.zones = [max(self.zones, key=self._clock_changes_seen)]

    def _cells(self, minute: int) -> dict[int, str]:
        """By line, the filled ones that hold in a minute."""
        lines = self.lines[minute - minute % self.step]
        return {line: cell for line in lines if (cell := self.column.cells[line]) not in cells.MISSING}

    def _clock_changes_seen(self, zone: datetime.tzinfo) -> int:
        """How many of the hours that the zone skips have no price, and of those that it repeats have two."""
        odd = {minute: count for minute in range(0, self.minutes.stop, 60) if (count := len(self._cells(minute))) != 1}
        shifts = {minute: clock_shift_s(self.midnight + minute * cells.MINUTE, [zone]) for minute in odd}
        return sum(shift < 0 if odd[minute] else shift > 0 for minute, shift in shifts.items())

    def when(self, minute: int) -> str:
        day = minute // _DAY_MIN if len(self.dates) > 1 else 0
        return clock_text(minute - day * _DAY_MIN) + f" on {self.dates[day]}" * self.is_dated

    def price(self, minute: int) -> float | None:
        """None in a gap. Raises `InputError` if the minute's rows are faulty, or differ for no reason."""
        filled = self._cells(minute)
        if faulty := [line for line in filled if line not in self.prices]:
            problem = f"the price {filled[faulty[0]]!r} is not a number like the others."
            raise self.table.error(f"{problem} It is for {self.when(minute)}.", faulty[0])
        if len(prices := {self.prices[line] for line in filled}) == 1:
            return prices.pop()
        shift_s = clock_shift_s(self.midnight + minute * cells.MINUTE, self.zones)
        if prices and shift_s >= 0:
            lines = f"lines {min(filled)} and {max(filled)}"
            raise self.table.error(f"{lines} give different prices for {self.when(minute)}.")
        if prices:
            self.assumed["The clocks go back, so the repeated hour has its mean price"].append(minute)
            return fmean(prices)
        if shift_s > 0:
            self.assumed["The clocks go forward, so the skipped hour keeps the price before it"].append(minute)
        return self.price(minute - 1) if shift_s > 0 else None

    def notes(self) -> Iterator[str]:
        for what, minutes in self.assumed.items():
            more = len({minute // _DAY_MIN for minute in minutes}) - 1
            yield f"{what}, from {self.when(minutes[0])}" + f", and on {more} more date(s)" * (more > 0) + "."

    def known(self, minutes: range) -> dict[int, float]:
        """The price in each of `minutes` that has a sound one."""
        prices = {}
        for minute in minutes:
            with suppress(InputError):
                prices[minute] = self.price(minute)
        return {minute: price for minute, price in prices.items() if price is not None}

    def complete(self, minutes: range) -> dict[int, float]:
        """The price in every one of `minutes`."""
        prices: dict[int, float] = {}
        for minute in minutes:
            if (price := self.price(minute)) is not None:
                prices[minute] = price
            elif prices and self.table.options.fill_gaps:
                self.assumed["Gaps keep the price before them"].append(minute)
                prices[minute] = prices[minute - minutes.step]
            else:
                cure = "Give --fill-gaps to keep the price before it." if prices else "The scenario needs one."
                line = min(self.lines[minute - minute % self.step], default=None)
                raise self.table.error(f"there is no price for {self.when(minute)}. {cure}", line)
        return prices

    def by_quarter(self) -> list[float]:
        """The price in every quarter hour of its dates."""
        prices, count = list(self.complete(self.minutes).values()), 15 // self.step
        quarters = [prices[first : first + count] for first in range(0, len(prices), count)]
        if any(len(set(quarter)) > 1 for quarter in quarters):
            self.table.notes.append("Sites are metered by the quarter hour, so each quarter hour has its mean price.")
        return [round(fmean(quarter), _DIGITS) for quarter in quarters]


# Which dates


def _chosen_day(table: Table, times: Times) -> datetime.date:
    if times.only_day:
        return times.only_day.date()
    starts, wanted = [span.start for span in times.spans], table.options.date
    dates = Counter(start.date() for start in starts)
    if wanted is None and max(starts) - min(starts) <= cells.DAY:  # on another clock, one day spills into two
        wanted = dates.most_common(1)[0][0]
    if wanted is None or wanted not in dates:
        problem = f"it has no prices for {wanted}." if wanted else "choose a day with --date, or give --year."
        raise table.error(" ".join([problem, f"It covers {min(dates)} to {max(dates)}.", *table.notes]))
    return wanted


def _chosen_year(table: Table, column: Column, times: Times) -> list[datetime.date]:
    """The calendar year that the user names, or else the twelve months that the file covers best."""
    dates = {span.start.date() for span in times.spans if column.cells[span.line] not in cells.MISSING}
    if times.only_day or not dates:
        raise table.error("its prices have no dates, so they make no year. Leave out --year.")
    first, last = min(dates), max(dates)
    if table.options.year is True:
        starts = {day.replace(day=1) for day in dates} | {datetime.date(first.year, 1, 1)}
        years = [Year(start=start.isoformat()).dates for start in sorted(starts)]
        if len(whole := [year for year in years if first <= year[0] and year[-1] <= last]) > 1:
            raise table.error(f"it covers {first} to {last}. Choose a year, as in --year {whole[-1][0].year}.")
        year = max(years, key=lambda year: len(dates.intersection(year)))
    else:
        year = Year(start=f"{table.options.year}-01-01").dates
    if lacking := [day for day in year if day not in dates]:
        more = f" and {len(lacking) - 1} more date(s)" * (len(lacking) > 1)
        problem = f"it has no prices for {lacking[0]}{more} of the year from {year[0]}."
        raise table.error(" ".join([problem, f"It covers {first} to {last}.", *dict.fromkeys(table.notes)]))
    return year


# A scenario's new keys


def _periods(prices: dict[int, float]) -> list[dict[str, Any]]:
    """A scenario's `prices`, with one wherever the price changes."""
    changes = [next(minutes) for _, minutes in groupby(prices, prices.get)]
    return [{"start": clock_text(minute), "per_kwh": round(prices[minute], _DIGITS)} for minute in changes]


def _fewest(quarters: list[float]) -> list[float]:
    """A day's prices for its hours or half hours, if they change no more often."""
    size = next(size for size in (4, 2, 1) if all(x == quarters[i - i % size] for i, x in enumerate(quarters)))
    return quarters[::size]


def _overnight_price(old: float | None, day: _Timeline, service: range, options: Options) -> tuple[float | None, str]:
    """Unless the user chooses, the mean price from the end of `service` to its next start. Also gives the reason."""
    if options.overnight_price_per_kwh is not None:
        return options.overnight_price_per_kwh, f"costs {options.overnight_price_per_kwh:g} a kWh, as given"
    if old is None or options.keep_overnight_price:
        return old, "stays free, as the scenario has no price for it" if old is None else f"still costs {old:g} a kWh"
    night = range(service.stop, service.start + _DAY_MIN) or service
    hours = f"from {clock_text(night.start % _DAY_MIN)} to {clock_text(service.start)}"
    hours += ", as the buses are never off" if night is service else ", when the buses are off"
    own, morning = day.known(night), day.known(range(night.start - _DAY_MIN, service.start))
    if not (prices := {minute + _DAY_MIN: price for minute, price in morning.items()} | own):
        return old, f"still costs {old:g} a kWh, as the file has no price {hours}"
    reason = f"costs {fmean(prices.values()):.4g} a kWh in place of {old:g}: the file's mean price {hours}"
    if len(own) < len(prices):
        reason += ". Where it lacks the next morning, the same day's morning stands in"
    if len(prices) < len(night):
        reason += f". It has prices for only {len(prices) / 60:.3g} of those {len(night) / 60:.3g} hours"
    return round(fmean(prices.values()), _DIGITS), reason


def _for_terminal(scenario: Any, day: _Timeline, options: Options) -> dict[str, Any]:
    start = clock_minutes(scenario.day.start)
    service = range(start, start + scenario.day.duration_min)
    prices = _periods(day.complete(service))
    overnight, reason = _overnight_price(scenario.costs.overnight_per_kwh, day, service, options)
    flags = "(--overnight-price-per-kwh)" if overnight is None else _OVERNIGHT_FLAGS
    day.table.notes.append(f"Refilling overnight {reason} {flags}.")
    return {"prices": prices, "costs": scenario.costs.model_dump(mode="json") | {"overnight_per_kwh": overnight}}


def _for_town(town: Any, timeline: _Timeline, options: Options) -> dict[str, Any]:
    if options.keep_overnight_price or options.overnight_price_per_kwh is not None:
        raise InputError(f"A town pays each hour's own price, so it has no overnight price {_OVERNIGHT_FLAGS}.")
    quarters, dates, notes = timeline.by_quarter(), timeline.dates, timeline.table.notes
    if options.year:
        days = [_fewest(quarters[first : first + QUARTERS]) for first in range(0, len(quarters), QUARTERS)]
        prices = [{"date": date, "per_kwh": day} for date, day in zip(dates, days, strict=True)]
        return {"year": dict(town.year or {}) | {"start": dates[0], "prices": prices}}
    keys = {}
    if town.year:  # whose prices would override the file's
        town = town.model_copy(update={"year": town.year.model_copy(update={"prices": ()})})
        if timeline.is_dated or options.date:
            town = town_on(town, dates[0])
            notes.append(f"The year is dropped. The town has the demand charges and mean temperature of {dates[0]}.")
        else:
            notes.append("The rows have no date, so every date of the town's year has these prices.")
        keys = town.model_dump(mode="json")
    return keys | {"prices": _periods({15 * quarter: price for quarter, price in enumerate(quarters)})}


_CHANGED_KEYS = {"terminal": _for_terminal, "city": _for_town}  # by kind of scenario


def import_prices(
    path: str | PathLike[str],
    scenario: ScenarioLike,
    date: datetime.date | str | None = None,
    zone: str | None = None,
    **options: Any,
) -> Imported:
    """Give a scenario the prices that a file has for one day, or a town those for a year. A town gets all 24 hours.

    Args:
        path: A CSV or .xlsx file of up to 100 MB.
        scenario: A scenario, or anything that `load_scenario` takes.
        date: The day, if the file has several. Text is written as "2024-03-15". A town with a year becomes that
            date's town.
        zone: The bidding zone or node, if the file has several.
        **options: `year` takes each date of a year: one such as 2023, or with True the file's own twelve months.
            These settle what a file leaves open: `column` (a name, or a number from 1), `sheet`, `unit` ("mwh",
            "kwh" or "cents"), `times` ("start" or "end" of a period), `period_min`, `decimal` ("." or ","),
            `date_order` ("dmy" or "mdy") and the buses' `timezone`. `fill_gaps` lets a gap keep the price before it.
            Each price is multiplied by `exchange_rate`, and then `fee_per_kwh` is added. A terminal scenario's
            overnight price becomes the file's mean price while the buses are off, unless `overnight_price_per_kwh`
            sets another or `keep_overnight_price` is true.

    Returns:
        The new scenario, and notes on what had to be assumed.

    Raises:
        InputError: The file is faulty or ambiguous. The message names the cause, and the option that settles it.
        MissingExtraError: The file is a workbook, and the `xlsx` extra is not installed.
    """
    given = parse_options(Options, options | {"date": date, "zone": zone}, "import-prices")
    if given.keep_overnight_price and given.overnight_price_per_kwh is not None:
        raise InputError("Give either --overnight-price-per-kwh or --keep-overnight-price, not both.")
    if given.year and given.date:
        raise InputError("Give either --date or --year, not both.")
    base = load_as(scenario, CityScenario, "--year") if given.year else load_scenario(scenario)
    table = read_table(Path(path), given)
    column = money.choose_prices(table)
    times = row_times(table, column)
    dates = _chosen_year(table, column, times) if given.year else [_chosen_day(table, times)]
    timeline = _Timeline(table, column, times, dates)
    keys = base.model_dump(mode="json") | _CHANGED_KEYS[base.model_name](base, timeline, given)
    keys["currency"] = table.currency or base.currency
    when = f"{dates[0]} to {dates[-1]}" if given.year else str(dates[0]) * timeline.is_dated
    source = ", ".join(filter(None, (Path(path).name, zone, when, f"column {column.label()}")))
    notes = (f"The scenario {base.name} with prices from {source}.", *dict.fromkeys(table.notes), *timeline.notes())
    return Imported(validate(keys, f"The prices from {path}"), notes)
