"""The stands that buses have left, as they are expected from one moment on."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ebus_gym.agents._city._curves import Curves
from ebus_gym.agents._city._levels import HOPELESS, set_hedges, set_levels
from ebus_gym.agents._city._slots import QUARTER_S, QUARTERS
from ebus_gym.agents._city._stands import Stands, stands_after
from ebus_gym.agents._city._timing import Delays, Timing
from ebus_gym.agents._city._tuning import Tuning
from ebus_gym.city import CityNetwork, CitySnapshot, Phase


class _Leg(NamedTuple):
    """What the forecast reads of a leg, as plain numbers."""

    can_charge: bool
    is_trip: bool
    before_trip: bool
    is_last: bool
    due_out_s: float
    turn_s: float
    use_kwh: float
    duration_s: float
    spread_s: float
    earliest_end_s: float


class _Visit(NamedTuple):
    leg: int
    arrival_s: float
    departure_s: float
    used_kwh: float
    """Since the visit before, or since the end of the present leg."""


def _chain(visits: list[_Visit], kwh: float, battery_kwh: float) -> Iterator[tuple[float, ...]]:
    """A bus's visits, each with its level on arrival and its use after it. `kwh` is its level before the first.

    After a stretch on which it must run flat, only its night is left.
    """
    first_kwh = max(kwh - visits[0].used_kwh, 0)
    if visits[0].used_kwh <= kwh + (HOPELESS - 1) * battery_kwh:
        for visit, following in pairwise(visits):
            yield visit.leg, visit.arrival_s, visit.departure_s, first_kwh, following.used_kwh
            first_kwh = math.nan
            if following.used_kwh > HOPELESS * battery_kwh:
                first_kwh = 0.0
                break
    yield visits[-1].leg, visits[-1].arrival_s, visits[-1].departure_s, first_kwh, 0.0


class Forecast:
    """All that the expert knows of a town before the day begins."""

    def __init__(self, network: CityNetwork, tuning: Tuning) -> None:
        self.network, self.tuning, self.curves, self.timing = network, tuning, Curves(network), Timing(network)
        self._delays = Delays(network, self.timing, tuning)
        columns = (getattr(self.timing, x) if hasattr(self.timing, x) else network.legs[x] for x in _Leg._fields)
        self._legs = [_Leg(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
        self._battery_kwh = network.vehicles["battery_kwh"][network.duties["vehicle"]].tolist()
        is_tomorrow = network.legs["due_out_s"] > network.legs["start_s"].min() + QUARTERS * QUARTER_S
        self._is_used_tomorrow = np.isin(np.arange(len(network.sites)), network.legs["site"][is_tomorrow])

    def network_left(self, state: CitySnapshot) -> CityNetwork:
        """The network, in which the chargers that today has used are out at the same time tomorrow."""
        sites = self.network.sites.copy()
        sites["chargers_up"] = (sites["chargers_up"] - state.site_chargers_taken).clip(0)
        sites["has_outages"] |= self._is_used_tomorrow & state.site_chargers_taken.any(axis=1)
        return replace(self.network, sites=sites)

    def _visits(self, leg: int, arrival_s: float, spread_s: float, due_out_s: float, factor: float) -> Iterator[_Visit]:
        """Equation 1, for one bus from the end of `leg` on. `due_out_s` is NaN unless it already stands there."""
        trip_end_s, used_kwh = -math.inf, 0.0
        while True:
            own = self._legs[leg]
            trip_end_s = arrival_s if own.is_trip else trip_end_s
            turned_s = max(trip_end_s + own.turn_s, arrival_s) if own.before_trip else arrival_s
            departure_s = max(own.due_out_s, turned_s) if math.isnan(due_out_s) else due_out_s
            if own.can_charge or own.is_last:
                margin_s = min(self.tuning.margin * spread_s, max(departure_s - turned_s, 0))
                yield _Visit(leg, arrival_s + margin_s, departure_s, used_kwh)
                used_kwh = 0.0
            if own.is_last:
                return
            leg, own = leg + 1, self._legs[leg + 1]
            arrival_s = max(max(departure_s, arrival_s) + own.duration_s, own.earliest_end_s)
            spread_s, due_out_s, used_kwh = own.spread_s, math.nan, used_kwh + factor * own.use_kwh

    def _rows(self, state: CitySnapshot) -> Iterator[tuple[float, ...]]:
        arrivals = self.timing.arrivals(state)
        due_out_s = np.where(state.bus_phase >= Phase.RESTING, state.bus_due_out_s, np.nan)
        levels_kwh = np.where(state.bus_relieved, -np.inf, state.bus_energy_kwh - arrivals.use_kwh).tolist()
        is_done_there = np.isin(state.bus_phase, (Phase.RESTING, Phase.DONE)).tolist()
        columns = (state.bus_leg, arrivals.time_s, arrivals.spread_s, due_out_s, state.bus_energy_factor)
        for bus, (leg, *expected) in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
            if visits := [x for x in self._visits(leg, *expected) if x.leg != leg or not is_done_there[bus]]:
                yield from _chain(visits, levels_kwh[bus], self._battery_kwh[bus])

    def stands(self, state: CitySnapshot) -> Stands:
        legs, arrival_s, departure_s, first_kwh, use_kwh = np.array(list(self._rows(state))).T
        legs = legs.astype(int)
        late_price, is_night = self._delays.late_price[legs], self.network.legs["is_last"][legs]
        extra_s = self.network.scenario.operations.max_extra_charge_s * (late_price == 0)  # nobody waits for it
        departure_s += np.where(is_night, -self.tuning.night_margin_s, extra_s)
        stands = stands_after(self.network, legs, arrival_s, departure_s)
        stands["first_kwh"], stands["use_kwh"], stands["late_price"] = first_kwh, use_kwh, late_price
        stands["kw"] = self.curves.top_kw(stands)
        self._note_chargers(stands, state)
        set_levels(stands, self.network, self._delays, self.tuning)
        set_hedges(stands, self._delays, self.tuning)
        return stands

    def _note_chargers(self, stands: Stands, state: CitySnapshot) -> None:
        """A bus on a charger can draw at once. Any other needs time for its site's shortest charge."""
        phase, is_there = state.bus_phase[stands["bus"]], state.bus_leg[stands["bus"]] == stands["leg"]
        stands["is_plugged"] = is_there & (phase >= Phase.PLUGGING) & (phase <= Phase.PAUSED)
        too_short = stands["end_s"] - stands["start_s"] < self.network.sites["shortest_charge_s"][stands["site"]]
        stands["end_s"] = np.where(too_short & ~stands["is_plugged"], stands["start_s"], stands["end_s"])
        stands["start_s"][stands["is_plugged"]] = state.time_s
