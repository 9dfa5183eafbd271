"""What the timetabled and the steady import share: the steps to a scenario, and all that they must assume.

A feed gives stops, times and distances. Passengers, energy, batteries, chargers and prices come from the user's
options, or from the defaults here.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.errors import InputError
from ebus_gym.imports.feed import Account, Journey, most_at_once, trolleybus_notes
from ebus_gym.imports.terminal import TerminalOptions
from ebus_gym.imports.terminal.laps import Run
from ebus_gym.imports.terminal.routes import Terminal, WaysBack
from ebus_gym.scenario import validate
from ebus_gym.scenario.terminal import Coverage, Scenario, mean_slowdown

Keys = dict[str, Any]
"""A scenario or a part of one, as in its file."""

SLOWEST, _SLOW_ENERGY, _BOARDING_S = 1.5, 0.75, 1.5
"""A link's slowest time and its energy, over those at full speed, and the time to board. All are as in `paper`."""
RECOVERY = 0.05
"""The share of a timetable's running time that is taken to be there for catching up."""
_NIGHT_PRICE_SHARE = 0.75
_AUXILIARY_KW = 6.0
"""Logs of two electric buses (Translab-SCUT) show 1.1 kWh/km at 5-10 km/h and 0.55 at 25-30. That is 5.7 kW."""
_RESERVE = 0.05


class Course(NamedTuple):
    """A line's stops, each with the link that leaves it."""

    names: Sequence[str]
    link_s: Any
    link_km: Any
    boards: Any
    alights: Any
    """Both by stop: the share of the trips on which passengers may get on, and off."""


@dataclass(frozen=True)
class Volume:
    """How much service there is, to set a scenario beside its feed. Times are after midnight."""

    trips: int
    arrivals_s: Any
    departures_s: Any
    """A pair for each link that is driven in service."""

    @classmethod
    def of(cls, runs: Iterable[Run], trips: int) -> "Volume":
        links = [(run.arrive_s[1:][run.in_service], run.leave_s[:-1][run.in_service]) for run in runs]
        return cls(trips, *(np.concatenate([[], *(link[side] for link in links)]) for side in (0, 1)))

    @property
    def hours(self) -> float:
        return float((self.arrivals_s - self.departures_s).sum() / 3600)

    @property
    def peak_buses(self) -> int:
        return most_at_once(self.departures_s, self.arrivals_s)

    def by_hour(self) -> Any:
        """The number of arrivals in each hour."""
        return np.bincount(np.clip((self.arrivals_s + 1e-3) // 3600, 0, 71).astype(int), minlength=72)


class Lines(ABC):
    """A way to make a scenario of a terminal's routes. Call `scenario` once, and then ask what it holds."""

    def __init__(self, terminal: Terminal, options: TerminalOptions) -> None:
        self.terminal, self.service, self.options = terminal, terminal.service, options
        self.reserve = _RESERVE if options.reserve is None else options.reserve
        self.account = Account(self.service, terminal.groups)
        self.notes: list[str] = []
        """On each line and route."""
        self._ways_back = WaysBack(terminal)

    @abstractmethod
    def _day_and_lines(self) -> tuple[Keys, list[Keys]]:
        """The scenario's day, and its lines with too few buses. There may be none."""

    @abstractmethod
    def _size(self, table: Keys) -> None:
        """Give the lines their buses, and the terminal its chargers and limits."""

    @abstractmethod
    def journeys(self) -> list[Journey]:
        """The feed's trips that the lines stand for."""

    @abstractmethod
    def volume(self, scenario: Scenario) -> Volume:
        """The service that the scenario plans."""

    def scenario(self) -> Scenario:
        service, terminal, options = self.service, self.terminal, self.options
        day, lines = self._day_and_lines()
        if not lines:
            problem = " ".join([f"No bus route makes round trips from this terminal on {service.date}.", *self.notes])
            raise self.account.nothing_left(problem, trolleybus_notes(service, terminal.stops, terminal.routes))
        overnight = options.overnight_price_per_kwh
        if overnight is None and not options.steady:
            overnight = round(_NIGHT_PRICE_SHARE * options.price_per_kwh, 8)
        table = {
            "name": service.path.stem[:200] or "gtfs",
            "description": f"{len(lines)} line(s) from {terminal.name} on {service.date}. {self.coverage()}",
            "day": day,
            "costs": {"overnight_per_kwh": overnight},
            "terminal": {"charger_power_kw": options.charger_power_kw},
            "passengers": {"boarding_s": _BOARDING_S},
            "traffic": {"sigma": options.traffic_sigma, "saves_energy": options.steady},
            "prices": [{"start": day["start"], "per_kwh": options.price_per_kwh}],
            "lines": lines,
        }
        self._size(table)
        return self._validate(table)

    def coverage(self) -> Coverage:
        """How many of the day's bus trips are simulated. Trolleybuses count only if they were taken as buses."""
        town_trips = self.service.trip_count(self.service.bus_routes.union(self.terminal.routes))
        return Coverage(len(self.journeys()), town_trips)

    def _validate(self, table: Keys) -> Scenario:
        scenario: Scenario = validate(table, f"The scenario from {self.service.path}")
        return scenario

    def _line(self, course: Course, headway_s: float, lap_s: float) -> Keys:
        """A line's batteries and stops. `lap_s` is its longest lap.

        The feed's times include dwell and traffic, which the simulator adds again. So the fastest times leave them out.
        """
        names, link_s, link_km, boards, alights = course
        options = self.options
        rate = options.arrivals_per_min
        if rate is None:
            rate = round(min(0.8, 2 * 60 / headway_s, 0.5 * 60 / (_BOARDING_S * len(names))), 3)
        dwell_s = float(boards[1:].sum()) * _BOARDING_S * rate / 60 * headway_s
        driving = max(1 - dwell_s / link_s.sum(), 0.5) * (1 if options.steady else 1 - RECOVERY)
        t_min_s = np.maximum(link_s * driving / mean_slowdown(options.traffic_sigma), 1).round(1)
        energy_kwh = (options.kwh_per_km * link_km).round(4)
        auxiliary_kw = options.auxiliary_kw
        if auxiliary_kw is None:
            auxiliary_kw = 0 if options.steady else _AUXILIARY_KW
        stops = [
            {
                "name": name[:200],
                "arrivals_per_min": rate if share == 1 else round(rate * share, 4),
                "t_min_s": time_s,
                "t_max_s": round(SLOWEST * time_s, 1),
                "energy_at_t_min_kwh": kwh,
                "energy_at_t_max_kwh": round(_SLOW_ENERGY * kwh, 4),
            }
            for name, share, time_s, kwh in zip(
                names, boards.tolist(), t_min_s.tolist(), energy_kwh.tolist(), strict=True
            )
        ]
        for stop, share in zip(stops[1:], alights[1:], strict=True):
            if share == 0:
                stop["alighting_share"] = 0.0
        battery = self._battery(energy_kwh.sum() + auxiliary_kw * lap_s / 3600)
        return battery | {"headway_s": max(headway_s, 10.0), "auxiliary_kw": auxiliary_kw, "stops": stops}

    def _battery(self, lap_kwh: float) -> dict[str, float]:
        """The battery's size and `min_soc`. A bus leaves with its longest lap's energy and the reserve, or with 30%."""
        reserve = self.reserve
        lap_share = min(0.5, 0.9 * (1 - reserve))
        battery_kwh = self.options.battery_kwh or min(max(264, 50 * math.ceil(lap_kwh / lap_share / 50)), 1e4)
        if self.options.reserve is not None and lap_kwh > (1 - reserve) * battery_kwh:
            raise InputError(
                f"A battery of {battery_kwh:g} kWh cannot keep a reserve of {100 * reserve:g}% after a lap of "
                f"{lap_kwh:.1f} kWh. Lower --reserve, or raise --battery-kwh to {math.ceil(lap_kwh / (1 - reserve))}."
            )
        min_soc = math.ceil(100 * lap_kwh / battery_kwh + 100 * reserve) / 100
        return {"battery_kwh": battery_kwh, "min_soc": min(max(0.3, min_soc), 1.0)}

    def _longest_charge_s(self, lap_kwh: float) -> float:
        """The time to charge for two laps, in whole minutes."""
        return min(60 * math.ceil(2 * 3600 * lap_kwh / self.options.charger_power_kw / 60 + 1e-9), 86400)


def by_day(start_s: float) -> bool:
    return 7 * 3600 <= start_s <= 19 * 3600


def typical_gap_s(starts_s: Any) -> float:
    """The median time between departures from 07:00 to 19:00, or all day if those are few. Two must differ."""
    starts_s = np.unique(starts_s)
    daytime_s = starts_s[[by_day(start_s) for start_s in starts_s]]
    return float(np.median(np.diff(daytime_s if len(daytime_s) > 2 else starts_s)))
