"""A terminal scenario in brief: what `ebus scenario show` prints, and the figures that `ebus scenario check` adds."""

import re
from dataclasses import dataclass
from typing import Any, Self

from ebus_gym.scenario.terminal.estimates import (
    LowestReturn,
    Night,
    charger_load,
    estimate_lap,
    estimate_night,
    lowest_return,
)
from ebus_gym.scenario.terminal.schema import Scenario
from ebus_gym.scenario.values import Table, table_of


def describe_terminal(scenario: Scenario) -> dict[str, Any]:
    """All its values, with each line's lists as their lengths, and a lap's mean time and energy at full speed."""
    shown = scenario.model_dump(mode="json")
    for entry, line in zip(shown["lines"], scenario.lines, strict=True):
        lap = estimate_lap(scenario, line)
        entry |= {key: len(entry[key]) for key in ("stops", "departures", "timings")}
        entry |= {"lap_min": round(lap.run_s / 60, 1), "lap_kwh": round(lap.energy_kwh, 1)}
    return shown | {"charger_load": charger_load(scenario)}


def terminal_overview(scenario: Scenario) -> list[Table]:
    shown, day, terminal = describe_terminal(scenario), scenario.day, scenario.terminal
    title = (
        f"{scenario.name}: {scenario.description}\n{day.duration_min} min from {day.start}. {terminal.chargers} "
        f"charger(s) of {terminal.session_power_kw:g} kW, {shown['charger_load']:.0%} busy to keep up the service."
    )
    keys = ["name", "stops", "buses", "headway_s", "lap_min", "lap_kwh", "battery_kwh", "min_soc", "capacity"]
    keys += [key for key in ("departures", "auxiliary_kw") if any(line[key] for line in shown["lines"])]
    prices = shown["prices"]
    if scenario.costs.overnight_per_kwh is not None:
        prices.append({"start": "overnight", "per_kwh": scenario.costs.overnight_per_kwh})
    return [table_of(title, keys, shown["lines"]), table_of("Prices", ["start", "per_kwh"], prices)]


@dataclass(frozen=True)
class Coverage:
    """How much of a town's service an imported scenario holds. The import writes it into the description."""

    trips: int
    town_trips: int

    @property
    def share(self) -> float:
        return self.trips / self.town_trips

    def __str__(self) -> str:
        rounds_to_none_or_all = 0 < min(self.share, 1 - self.share) < 0.01
        share = f"{self.share:.2%}" if rounds_to_none_or_all else f"{self.share:.0%}"
        return f"This scenario covers {self.trips} of the day's {self.town_trips} bus trips ({share})."

    @classmethod
    def stated_in(cls, text: str) -> Self | None:
        match = re.search(r"covers (\d{1,9}) of the day's ([1-9]\d{0,8}) bus trips", text)
        return cls(int(match[1]), int(match[2])) if match else None


@dataclass(frozen=True)
class TerminalFigures:
    """Where the model is kinder than the street: it has a depot for the night, no reserve, and only one terminal."""

    night: Night
    lowest: LowestReturn
    coverage: Coverage | None
    """Only an imported scenario has one."""

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        return cls(estimate_night(scenario), lowest_return(scenario), Coverage.stated_in(scenario.description))

    def sentences(self) -> list[str]:
        return [str(figure) for figure in (self.night, self.lowest, self.coverage) if figure is not None]

    def as_dict(self) -> dict[str, Any]:
        night, coverage = self.night, self.coverage
        return {
            "night_kwh": night.kwh,
            "night_hours": night.hours,
            "night_kw": night.kw,
            "night_supply_kw": night.supply_kw,
            "lowest_soc": self.lowest.soc,
            "lowest_soc_line": self.lowest.line,
            "covered_trips": coverage and coverage.trips,
            "town_trips": coverage and coverage.town_trips,
            "covered_share": coverage and coverage.share,
        }
