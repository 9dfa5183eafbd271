"""A town's prices and demand charges from a tariff of the U.S. Utility Rate Database.

`record` reads the file. This module turns its schedules into the rules of a town's year, refuses what a town cannot
bill, and notes what it leaves out. One date's town is then taken from that year.
"""

import datetime
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import PositiveFloat

from ebus_gym.errors import InputError, OptionSet, parse_options
from ebus_gym.imports.imported import Imported
from ebus_gym.imports.tariff.record import Record, read_record
from ebus_gym.scenario import CityScenario, ScenarioLike, clock_text, load_as, town_on, validate
from ebus_gym.scenario.city import MINUTES

_DIGITS = 8
_METERED_MIN = 15
_DAYS = {"weekdays": "weekdayschedule", "weekends": "weekendschedule"}
_PRICE_KEYS = {"kw": "per_kw_month", "kw daily": "per_kw"}  # by the unit of demand
_LEFT_OUT = {  # what it is, its keys, and the key of their unit
    "fixed charges": (("fixedchargefirstmeter", "fixedchargeeaaddl", "fixedmonthlycharge"), "fixedchargeunits"),
    "the minimum charge": (("mincharge", "minmonthlycharge", "annualmincharge"), "minchargeunits"),
    "the charge for reactive power": (("demandreactivepowercharge",), ""),
    "the limits on who may take the tariff": (("peakkwcapacitymin", "peakkwcapacitymax"), "demandunits"),
}
_TEXTS = ("description", "energycomments", "demandcomments", "energyattrs", "demandattrs", "fixedattrs")
_Rule = TypeVar("_Rule")


class _Options(OptionSet):
    date: datetime.date | None
    label: str | None
    exchange_rate: PositiveFloat


class _Window(NamedTuple):
    """A demand charge, or one of its windows."""

    name: str
    price_key: str
    price: float
    start: str = "00:00"
    end: str = "24:00"


@dataclass
class _Tariff:
    """A record as a town's keys. Only the periods that hold in `months` are read, so only they can be refused."""

    record: Record
    path: Path
    months: Sequence[int]
    exchange_rate: float

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}: {message}")

    def prices(self) -> list[dict[str, Any]]:
        """For `year.prices`."""
        if not self.record.energyratestructure:
            raise self.error("it has no energyratestructure, and so no price of a kWh. Ask the API for detail=full.")
        by_day = {(month, days): [self._hourly_prices(month, days)] for month in self.months for days in _DAYS}
        return [when | {"per_kwh": x if len(set(x)) > 1 else x[:1]} for when, x in self._rules(by_day)]

    def demand_charges(self) -> list[dict[str, Any]]:
        """For `costs.demand_charges`."""
        by_day = {(month, days): list(self._windows(month, days)) for month in self.months for days in _DAYS}
        self._refuse_other_demand(has_charges=any(by_day.values()))
        return [
            when | {x.price_key: x.price, "start": x.start, "end": x.end, "name": x.name}
            for when, x in self._rules(by_day)
        ]

    def _rules(self, by_day: dict[tuple[int, str], list[_Rule]]) -> Iterator[tuple[dict[str, Any], _Rule]]:
        """From what holds in each month on each kind of day, to the `months` and `days` of each such thing."""
        months = defaultdict[tuple[_Rule, str], list[int]](list)
        for (month, days), rules in by_day.items():
            for rule in rules:
                is_daily = all(rule in by_day[month, other] for other in _DAYS)
                months[rule, "all" if is_daily else days].append(month)
        for (rule, days), held in months.items():
            yield {"months": [] if set(held) == set(self.months) else sorted(set(held)), "days": days}, rule

    def _periods(self, structure: str, schedule: str, month: int) -> list[int]:
        """The period of each hour. A structure of only one needs no schedule."""
        count, table = len(getattr(self.record, structure)), getattr(self.record, schedule)
        if table is None and count > 1:
            raise self.error(f"{structure} has {count} periods, but there is no {schedule} to say when each holds.")
        row = table[month - 1] if table else 0
        periods = row if isinstance(row, list) else [row] * 24
        if max(periods) >= max(count, 1):
            raise self.error(f"{schedule} names period {max(periods)}, but {structure} has {count}, counted from 0.")
        return periods

    def _price(self, structure: str, period: int) -> float:
        """In dollars, with its adjustment."""
        periods = getattr(self.record, structure)
        prices = [round(tier.rate + tier.adj, _DIGITS) for tier in periods[period]] if periods else []
        if len(set(prices)) > 1:
            raise self.error(
                f"{structure}[{period}] has tiers of different prices ({', '.join(map(str, prices[:9]))}), and a "
                "town's price cannot depend on how much it draws. If one tier is near enough, delete the others."
            )
        return prices[0] if prices else 0

    def _hourly_prices(self, month: int, days: str) -> tuple[float, ...]:
        """A tier's unit, such as "kWh daily" or "kWh/kW", is that of its limit. Its price is always a kWh's."""
        periods = self._periods("energyratestructure", f"energy{_DAYS[days]}", month)
        for period in sorted(set(periods)):
            tiers = self.record.energyratestructure[period]
            if not any(tier.model_fields_set & {"rate", "adj"} for tier in tiers):
                raise self.error(f"energyratestructure[{period}] has no rate.")
            if odd := [x.unit for x in tiers if x.unit and not x.unit.strip().lower().startswith("kwh")]:
                raise self.error(f"energyratestructure[{period}] has the unit {odd[0]!r}, and only kWh is known.")
        fuel = self.record.fueladjustmentsmonthly[month - 1] or 0
        return tuple(self._exchanged(self._price("energyratestructure", period) + fuel) for period in periods)

    def _windows(self, month: int, days: str) -> Iterator[_Window]:
        """The hours of one period share its name, which makes them one charge."""
        period = self._periods("flatdemandstructure", "flatdemandmonths", month)[0]
        if price := self._demand_price("flatdemandstructure", period, self.record.flatdemandunit):
            yield _Window("all hours", *price)
        start = 0
        for period, hours in groupby(self._periods("demandratestructure", f"demand{_DAYS[days]}", month)):
            end = start + 60 * len(list(hours))
            if price := self._demand_price("demandratestructure", period, self.record.demandrateunit):
                yield _Window(f"period {period}", *price, clock_text(start), clock_text(end))
            start = end

    def _demand_price(self, structure: str, period: int, unit: str) -> tuple[str, float] | None:
        """Its key in a demand charge, and its value. None if the period is free."""
        if not (price := self._price(structure, period)):
            return None
        if price < 0:
            raise self.error(f"{structure}[{period}] comes to {price:g}, and a demand charge cannot be negative.")
        stated = [unit, *(tier.unit for tier in getattr(self.record, structure)[period])]
        units = [x.strip() for x in stated if x] or [self.record.demandunits.strip()]
        if odd := [x for x in units if x.lower() not in _PRICE_KEYS]:
            raise self.error(
                f"{structure} has the unit {odd[0]!r}, and a town's sites are metered in kW. "
                "If you know what its prices come to for a kW, write those, and the unit kW."
            )
        return _PRICE_KEYS[units[0].lower()], self._exchanged(price)

    def _exchanged(self, dollars: float) -> float:
        return round(dollars * self.exchange_rate, _DIGITS)

    def _refuse_other_demand(self, has_charges: bool) -> None:
        """Unless it is billed on each month's own highest quarter hour."""
        record, cure = self.record, "Delete that key to get a bill without it."
        if any(tier.rate + tier.adj for tiers in record.coincidentratestructure for tier in tiers):
            raise self.error(
                "coincidentratestructure charges for demand at the time of the grid's own peak, "
                f"which a town does not know. {cure}"
            )
        if has_charges and (ratchets := record.stated("demandratchetpercentage", "lookbackpercent")):
            raise self.error(
                f"{ratchets[0]} is a ratchet, which bills a month for the peaks of earlier ones. "
                f"A town pays for each month's own. {cure}"
            )
        if has_charges and record.demandwindow not in (0, _METERED_MIN):
            raise self.error(
                f"demandwindow averages demand over {record.demandwindow:g} minutes, and a town's sites are metered "
                f"over {_METERED_MIN}, which gives other peaks. {cure}"
            )


def _tariff_notes(record: Record, exchange_rate: float) -> Iterator[str]:
    country = getattr(record, "country", "USA")
    currency = "USD" if country == "USA" else f"the currency that the database has for {country}"
    if exchange_rate == 1:
        yield f"Prices are in {currency}. Give the scenario's other costs in it too, or --exchange-rate."
    else:
        yield f"Prices are in {currency}, and were multiplied by {exchange_rate:g}."
    fuel = ", and its month's fuel adjustment" if record.stated("fueladjustmentsmonthly") else ""
    yield f"Each price has its adjustment (adj){fuel}. Each site is billed as a meter of its own."
    if (service := str(getattr(record, "servicetype", ""))).lower() in ("delivery", "energy"):
        yield f"The tariff is for {service.lower()} only (servicetype). The other part of a bill is left out."
    for what, (keys, unit_key) in _LEFT_OUT.items():
        if values := [f"{key} = {getattr(record, key)}" for key in record.stated(*keys)]:
            yield f"Left out: {what} ({', '.join(values)} {getattr(record, unit_key, '')}".rstrip() + ")."
    if any(tier.sell for tiers in record.energyratestructure for tier in tiers):
        yield "Left out: the sell rates, as buses feed nothing back."
    if texts := record.stated(*_TEXTS):
        yield f"Left out: whatever the tariff says only in words. Read its {', '.join(texts)}."
    yield "Left out: holidays and taxes, for which the database has no keys. A holiday is billed by its weekday."


def _with_all_day_as_peak(town: CityScenario) -> CityScenario:
    """Of a town with no year, whose `peak_per_kw` is 0."""
    charges = town.costs.demand_charges
    peak_per_kw = sum(x.per_kw or 0.0 for x in charges if len(x.minutes) == MINUTES)
    others = tuple(x for x in charges if len(x.minutes) < MINUTES)
    costs = town.costs.model_copy(update={"peak_per_kw": float(peak_per_kw), "demand_charges": others})
    return town.model_copy(update={"costs": costs})


def import_tariff(
    path: str | PathLike[str],
    scenario: ScenarioLike,
    date: datetime.date | str | None = None,
    *,
    label: str | None = None,
    exchange_rate: float = 1,
) -> Imported:
    """Bill a town by a tariff of the U.S. Utility Rate Database, in place of all its prices and demand charges.

    Args:
        path: A JSON file of up to 100 MB, from the database's API or out of its bulk file.
        scenario: A town, or anything that `load_scenario` makes one of.
        date: Make the town of this one day, which pays its share of the month's demand charges. Text is written as
            "2024-03-15". By default the town gets a year: its own, with its temperatures, or else 2023.
        label: The tariff's label or name, if the file has several.
        exchange_rate: Each price is multiplied by this.

    Returns:
        The new town, and notes on what was replaced and left out.

    Raises:
        InputError: The scenario is no town, the file is faulty, or the bill would be wrong: as with tiers of different
            prices, a ratchet, coincident demand, or demand that is not in kW over a quarter hour.
    """
    base = load_as(scenario, CityScenario, "import-tariff")
    given = parse_options(_Options, {"date": date, "label": label, "exchange_rate": exchange_rate}, "import-tariff")
    record = read_record(Path(path), given.label)
    tariff = _Tariff(record, Path(path), [given.date.month] if given.date else range(1, 13), given.exchange_rate)

    keys = base.model_dump(mode="json")
    keys["year"] = (keys["year"] or {}) | {"prices": tariff.prices()}
    keys["costs"] |= {"peak_per_kw": 0, "demand_charges": tariff.demand_charges()}
    keys["sites"] = [site | {"peak_per_kw": None, "demand_charges": None} for site in keys["sites"]]
    if given.exchange_rate == 1 and getattr(record, "country", "USA") == "USA":
        keys["currency"] = "USD"
    town = validate(keys, f"The tariff from {path}")

    own = ", ".join(x.name for x in base.sites if x.peak_per_kw is not None or x.demand_charges is not None)
    notes = [
        f"The scenario {base.name} with the tariff {record.title}, from {Path(path).name}.",
        "It replaces all the scenario's prices and demand charges" + (f", also those of {own}." if own else "."),
    ]
    if given.date:
        town = _with_all_day_as_peak(town_on(town, given.date))
        notes.append(f"The day is {given.date}. A month's demand charge is spread over the days on which it applies.")
        if base.year:
            notes.append(f"The scenario's year is dropped. The day has its month's {town.weather.temperature_c:g} °C.")
    else:
        notes.append(f"The tariff holds in all of the year from {town.year.start}, whenever it was in force.")
    return Imported(town, (*notes, *_tariff_notes(record, given.exchange_rate)))
