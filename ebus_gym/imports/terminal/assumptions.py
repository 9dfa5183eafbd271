"""What a feed does not say, and the parts of a scenario that follow from assuming it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from ebus_gym.errors import InputError
from ebus_gym.scenario import LAST_MINUTE, Clock, Section
from ebus_gym.scenario.terminal import Scenario, mean_slowdown

_BOARDING_S, _SLOWEST, _SLOW_ENERGY = 1.5, 1.5, 0.75  # as in the `paper` scenario
_NIGHT_PRICE_SHARE = 0.75
_AUXILIARY_KW = 6.0
"""Logs of two electric buses (Translab-SCUT) show 1.1 kWh/km at 5-10 km/h and 0.55 at 25-30. That is 5.7 kW."""
_RECOVERY = 0.05
"""The share of a timetable's running time that is taken to be there for catching up."""
_RESERVE = 0.05


class Course(NamedTuple):
    """A line's stops, each with the link that leaves it."""

    names: Sequence[str]
    link_s: Any
    link_km: Any
    boards: Any
    alights: Any
    """Both by stop: the share of the trips on which passengers may get on, and off."""


class Assumptions(Section):
    """Those left at `None` are sized to the network."""

    steady: bool = False
    arrivals_per_min: float | None = Field(default=None, ge=0, le=200)
    kwh_per_km: float = Field(default=1.5, ge=0, le=100)
    auxiliary_kw: float | None = Field(default=None, ge=0, le=1e3)
    battery_kwh: float | None = Field(default=None, ge=1, le=1e4)
    reserve: float | None = Field(default=None, ge=0, le=0.9)
    chargers: int | None = Field(default=None, ge=1, le=200)
    charger_power_kw: float = Field(default=300, ge=1, le=1e4)
    traffic_sigma: float = Field(default=0.3, ge=0, le=2)
    price_per_kwh: float = 0.08
    overnight_price_per_kwh: float | None = None
    start: Clock | None = None
    duration_min: int | None = Field(default=None, ge=1, le=LAST_MINUTE)

    def sections(self, day: dict[str, Any]) -> dict[str, Any]:
        """Of a scenario, but for its lines and the terminal's sizes."""
        overnight = self.overnight_price_per_kwh
        if overnight is None and not self.steady:
            overnight = round(_NIGHT_PRICE_SHARE * self.price_per_kwh, 8)
        return {
            "day": day,
            "costs": {"overnight_per_kwh": overnight},
            "terminal": {"charger_power_kw": self.charger_power_kw},
            "passengers": {"boarding_s": _BOARDING_S},
            "traffic": {"sigma": self.traffic_sigma, "saves_energy": self.steady},
            "prices": [{"start": day["start"], "per_kwh": self.price_per_kwh}],
        }

    def _battery(self, lap_kwh: float) -> dict[str, float]:
        """A bus leaves with its longest lap's energy and the reserve, and with at least 30%."""
        reserve = _RESERVE if self.reserve is None else self.reserve
        lap_share = min(0.5, 0.9 * (1 - reserve))
        battery_kwh = self.battery_kwh or min(max(264, 50 * math.ceil(lap_kwh / lap_share / 50)), 1e4)
        if self.reserve is not None and lap_kwh > (1 - reserve) * battery_kwh:
            raise InputError(
                f"A battery of {battery_kwh:g} kWh cannot keep a reserve of {_percent(reserve)} after a lap of "
                f"{lap_kwh:.1f} kWh. Lower --reserve, or raise --battery-kwh to {math.ceil(lap_kwh / (1 - reserve))}."
            )
        min_soc = math.ceil(100 * lap_kwh / battery_kwh + 100 * reserve) / 100
        return {"battery_kwh": battery_kwh, "min_soc": min(max(0.3, min_soc), 1.0)}

    def line(self, course: Course, headway_s: float, lap_s: float) -> dict[str, Any]:
        """Its batteries and stops. The feed's times hold dwell and traffic, so the fastest are what is left."""
        names, link_s, link_km, boards, alights = course
        rate = self.arrivals_per_min
        if rate is None:
            rate = round(min(0.8, 2 * 60 / headway_s, 0.5 * 60 / (_BOARDING_S * len(names))), 3)
        dwell_s = float(boards[1:].sum()) * _BOARDING_S * rate / 60 * headway_s
        driving = max(1 - dwell_s / link_s.sum(), 0.5) * (1 if self.steady else 1 - _RECOVERY)
        t_min_s = np.maximum(link_s * driving / mean_slowdown(self.traffic_sigma), 1).round(1)
        energy_kwh = (self.kwh_per_km * link_km).round(4)
        auxiliary_kw = (0 if self.steady else _AUXILIARY_KW) if self.auxiliary_kw is None else self.auxiliary_kw
        stops = [
            {
                "name": name[:200],
                "arrivals_per_min": rate if share == 1 else round(rate * share, 4),
                "t_min_s": time_s,
                "t_max_s": round(_SLOWEST * time_s, 1),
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

    def notes(self, scenario: Scenario) -> list[str]:
        def span(values: list[float]) -> str:
            return " to ".join(dict.fromkeys(f"{value:g}" for value in (min(values), max(values))))

        overnight, day = scenario.costs.overnight_per_kwh, scenario.day
        taken_off = "mean traffic and dwell" if self.steady else f"mean traffic, dwell and {_RECOVERY:.0%} to spare"
        rates = [max(stop.arrivals_per_min for stop in line.stops) for line in scenario.lines]
        return [
            "Assumed, as the feed does not say:",
            f"- {span(rates)} passengers a minute at every stop where they may board"
            f"{'' if self.steady else ', in the last headway before a bus is due'} (--arrivals-per-min)",
            f"- {self.kwh_per_km:g} kWh/km at full speed (--kwh-per-km), and a quarter less at the slowest"
            + ("" if self.steady else " command; a delay in traffic saves nothing"),
            f"- {scenario.lines[0].auxiliary_kw:g} kW of auxiliary power for heating and cooling (--auxiliary-kw)",
            f"- batteries of {span([line.battery_kwh for line in scenario.lines])} kWh (--battery-kwh)",
            f"- a reserve of {_percent(_RESERVE if self.reserve is None else self.reserve)} of the battery, with which "
            "a bus may come back from its longest lap (--reserve). So it leaves with a min_soc of "
            f"{span([line.min_soc for line in scenario.lines])}",
            f"- {scenario.terminal.chargers} charger(s) of {self.charger_power_kw:g} kW (--chargers, "
            f"--charger-power-kw), at {self.price_per_kwh:g} a kWh (--price-per-kwh)",
            f"- refilling the batteries overnight {'is free' if overnight is None else f'costs {overnight:g} a kWh'} "
            "(--overnight-price-per-kwh)",
            f"- traffic of shape {self.traffic_sigma:g} (--traffic-sigma); t_min_s is the timetable without "
            f"{taken_off}, and t_max_s is {_SLOWEST} times it",
            f"- the fewest buses that keep each {'headway' if self.steady else 'timetable'} and charge in service",
            f"- {'one headway all day' if self.steady else 'a day'}, for {day.duration_min} min from {day.start} "
            "(--duration-min, --start)",
        ]


def _percent(share: float) -> str:
    return f"{100 * share:g}%"


def longest_charge_s(lap_kwh: float, power_kw: float) -> float:
    """Two laps' energy, in whole minutes."""
    return min(60 * math.ceil(2 * 3600 * lap_kwh / power_kw / 60 + 1e-9), 86400)
