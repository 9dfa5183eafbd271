"""Electricity prices from a table: a plain one, or a day-ahead export as it was downloaded.

`table` finds the table in a file, `money` its prices, and `times` when each of them holds, for all of the file's dates.
This module picks one day and gives it to a scenario. A day's minutes count from its midnight, and run on past 24:00.
"""

import datetime
from collections import Counter, defaultdict
from contextlib import suppress
from os import PathLike
from pathlib import Path
from statistics import fmean
from typing import Any

from ebus_gym.errors import InputError, parse_options
from ebus_gym.imports.imported import Imported
from ebus_gym.imports.prices import cells, money
from ebus_gym.imports.prices.table import Column, Options, Table, read_table
from ebus_gym.imports.prices.times import Times, clock_shift_s, row_times
from ebus_gym.scenario import ScenarioLike, clock_minutes, clock_text, load_scenario, validate

_DAY_MIN = 1440
_DIGITS = 8
_OVERNIGHT_FLAGS = "(--overnight-price-per-kwh, --keep-overnight-price)"


class _Day:
    """The price of a kWh in each minute of the wanted day and the night after it."""

    def __init__(self, table: Table, column: Column, times: Times) -> None:
        self.table, self.column, self.zones = table, column, times.zones
        self.midnight = times.only_day or _chosen_day(table, times)
        self.date = "" if times.only_day else str(self.midnight.date())
        self.lines = defaultdict[int, list[int]](list)  # by minute, the rows that hold in it
        for line, start, length in times.spans:
            first = (start - self.midnight) // cells.MINUTE
            for minute in range(max(first, 0), min(first + length // cells.MINUTE, 3 * _DAY_MIN)):
                self.lines[minute].append(line)
        self.prices = money.per_kwh(table, column, {line for at in range(_DAY_MIN) for line in self.lines[at]})

    def price(self, minute: int) -> float | None:
        """None in a gap. Raises `InputError` if the minute's rows are faulty, or differ for no reason."""
        filled = {line: cell for line in self.lines[minute] if (cell := self.column.cells[line]) not in cells.MISSING}
        if faulty := [line for line in filled if line not in self.prices]:
            raise self.table.error(f"the price {filled[faulty[0]]!r} is not a number like the others.", faulty[0])
        if len(prices := {self.prices[line] for line in filled}) == 1:
            return prices.pop()
        shift_s = clock_shift_s(self.midnight + minute * cells.MINUTE, self.zones)
        if prices and shift_s >= 0:
            lines = f"lines {min(filled)} and {max(filled)}"
            raise self.table.error(f"{lines} give different prices for {clock_text(minute)}.")
        if prices:
            self._note_once("The clocks go back, so the repeated hour has its mean price", minute)
            return fmean(prices)
        if shift_s > 0:
            self._note_once("The clocks go forward, so the skipped hour keeps the price before it", minute)
        return self.price(minute - 1) if shift_s > 0 else None

    def _note_once(self, what: str, minute: int) -> None:
        if not any(note.startswith(what) for note in self.table.notes):
            self.table.notes.append(f"{what}, from {clock_text(minute)}.")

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
                self._note_once("Gaps keep the price before them", minute)
                prices[minute] = prices[minute - 1]
            else:
                cure = "Give --fill-gaps to keep the price before it." if prices else "The scenario needs one."
                when = f"{clock_text(minute)} on {self.date}" if self.date else clock_text(minute)
                raise self.table.error(f"there is no price for {when}. {cure}", min(self.lines[minute], default=None))
        return prices


def _chosen_day(table: Table, times: Times) -> datetime.datetime:
    starts, wanted = [span.start for span in times.spans], table.options.date
    dates = Counter(start.date() for start in starts)
    if wanted is None and max(starts) - min(starts) <= cells.DAY:  # on another clock, one day spills into two
        wanted = dates.most_common(1)[0][0]
    if wanted is None or wanted not in dates:
        problem = f"it has no prices for {wanted}." if wanted else "choose a day with --date."
        raise table.error(" ".join([problem, f"It covers {min(dates)} to {max(dates)}.", *table.notes]))
    return datetime.datetime.combine(wanted, datetime.time())


def _periods(prices: dict[int, float]) -> list[dict[str, Any]]:
    """A scenario's `prices`, with one wherever the price changes."""
    changes = [minute for minute in prices if prices[minute] != prices.get(minute - 1)]
    return [{"start": clock_text(minute), "per_kwh": round(prices[minute], _DIGITS)} for minute in changes]


def _overnight_price(old: float | None, day: _Day, service: range, options: Options) -> tuple[float | None, str]:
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


def _for_terminal(scenario: Any, day: _Day, options: Options) -> dict[str, Any]:
    start = clock_minutes(scenario.day.start)
    service = range(start, start + scenario.day.duration_min)
    prices = _periods(day.complete(service))
    overnight, reason = _overnight_price(scenario.costs.overnight_per_kwh, day, service, options)
    flags = "(--overnight-price-per-kwh)" if overnight is None else _OVERNIGHT_FLAGS
    day.table.notes.append(f"Refilling overnight {reason} {flags}.")
    return {"prices": prices, "costs": scenario.costs.model_dump(mode="json") | {"overnight_per_kwh": overnight}}


def _for_town(_scenario: Any, day: _Day, options: Options) -> dict[str, Any]:
    if options.keep_overnight_price or options.overnight_price_per_kwh is not None:
        raise InputError(f"A town pays each hour's own price, so it has no overnight price {_OVERNIGHT_FLAGS}.")
    prices = day.complete(range(_DAY_MIN))
    if any(price != prices[minute - minute % 15] for minute, price in prices.items()):
        day.table.notes.append("Sites are metered by the quarter hour, so each quarter hour has its mean price.")
        prices = {minute: fmean(prices[minute - minute % 15 + i] for i in range(15)) for minute in prices}
    return {"prices": _periods(prices)}


_CHANGED_KEYS = {"terminal": _for_terminal, "city": _for_town}  # by kind of scenario


def import_prices(
    path: str | PathLike[str],
    scenario: ScenarioLike,
    date: datetime.date | str | None = None,
    zone: str | None = None,
    **options: Any,
) -> Imported:
    """Give a scenario the prices that a file has for one day. A town gets all 24 hours.

    Args:
        path: A CSV or .xlsx file of up to 100 MB.
        scenario: A scenario, or anything that `load_scenario` takes.
        date: The day, if the file has several. Text is written as "2024-03-15".
        zone: The bidding zone or node, if the file has several.
        **options: These settle what a file leaves open: `column` (a name, or a number from 1), `sheet`, `unit` ("mwh",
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
    base = load_scenario(scenario)
    given = parse_options(Options, options | {"date": date, "zone": zone}, "import-prices")
    if given.keep_overnight_price and given.overnight_price_per_kwh is not None:
        raise InputError("Give either --overnight-price-per-kwh or --keep-overnight-price, not both.")
    table = read_table(Path(path), given)
    column = money.choose_prices(table)
    day = _Day(table, column, row_times(table, column))
    keys = base.model_dump(mode="json") | _CHANGED_KEYS[base.model_name](base, day, given)
    source = ", ".join(filter(None, (Path(path).name, zone, day.date, f"column {column.label()}")))
    notes = (f"The scenario {base.name} with prices from {source}.", *dict.fromkeys(table.notes))
    return Imported(validate(keys, f"The prices from {path}"), notes)
