"""A scenario with the prices of a file."""

import datetime
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

from ebus_gym._errors import InputError, parse_options
from ebus_gym._readers.prices._cells import DAY_MIN
from ebus_gym._readers.prices._day import DayPrices
from ebus_gym._readers.prices._options import ReadOptions
from ebus_gym._readers.prices._read import read_prices
from ebus_gym.scenario._city._schema import CityScenario
from ebus_gym.scenario._city._tariff import by_minute
from ebus_gym.scenario._explain import validate
from ebus_gym.scenario._imported import Imported
from ebus_gym.scenario._kinds import AnyScenario
from ebus_gym.scenario._schema import Scenario
from ebus_gym.scenario._values import clock_minutes, clock_text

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
    hours = f"from {clock_text(night.start % DAY_MIN)} to {clock_text(service.start)}, when the buses are off"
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
    return [{"start": clock_text(minute), "per_kwh": round(price, _DIGITS)} for minute, price in steps]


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
        prices = by_minute([clock_text(minute) for minute, _ in steps], [price for _, price in steps])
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
