"""Whether to accept a swap: an assignment of a station's buses to the duties that leave from it.

Each pair of a bus and a stand, with the rest of that duty, has a cost: what passengers lose if the bus starts it late,
the driver's overtime, the swap's price, and the energy that the bus has too much or too little for it. An offer is
accepted if the cheapest assignment that gives the trip to the partner beats the cheapest that does not.
Only that one swap is played, as each later offer gets an assignment of its own.
"""

import math
from functools import cached_property
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ebus_gym.agents.base import Flags, Floats, Ints
from ebus_gym.agents.city.milp.forecast import Forecast
from ebus_gym.agents.city.stands import mean_price, vehicles_of
from ebus_gym.city import USE_FACTORS, CitySnapshot, Phase
from ebus_gym.scenario.city import reserve_per_kwh

_STEP_S, _STEPS = 60.0, 91
"""A late start's cost is tabled by the minute, for an hour and a half."""
_DRAWS = np.array([NormalDist().inv_cdf(share) for share in (0.1, 0.3, 0.5, 0.7, 0.9)])
"""Standard normal values that stand for chance."""
_MOST_BUSES = 16
"""An assignment has no more. They are those that are there first."""
_LATE_S = 30.0
"""Only a bus that may be this late is offered a swap later on."""
_NEVER = 1e9
"""The cost of a pair that no offer will bring about."""
_BUS, _PARTNER = 0, 1
"""The first two rows and columns of an assignment."""


def _looked_up(table: Floats, trips: Ints, late_s: Floats) -> Floats:
    """Interpolate in a `_waiting_table`."""
    steps = (late_s / _STEP_S).clip(0, _STEPS - 1.001)
    lower = steps.astype(int)
    return np.asarray(table[trips, lower] + (steps - lower) * (table[trips, lower + 1] - table[trips, lower]))


def _waiting_table(forecast: Forecast) -> Floats:
    """Equation 21, by trip and by how late it starts: what that costs the passengers of it and of later trips.

    The last row, of zeros, is for no trip.
    """
    network, timing, tuning = forecast.network, forecast.timing, forecast.tuning
    legs, late_s = network.legs, _STEP_S * np.arange(_STEPS)
    per_s = network.scenario.costs.waiting_per_h / 3600 * network.calls["boardings_left"][legs["first_call"]]
    longest_s = tuning.next_bus * legs["headway_s"].clip(1)[:, None]
    table = np.vstack([per_s[:, None] * longest_s * np.tanh(late_s / longest_s), 0 * late_s])
    turned_s = legs["start_s"] + timing.duration_s + np.maximum(legs["turn_s"], legs["to_next_trip_s"])
    trips = np.flatnonzero(legs["is_trip"] & (legs["next_trip"] < 0))
    while len(trips := np.flatnonzero(legs["is_trip"] & np.isin(legs["next_trip"], trips))):  # from each duty's end
        handed_on_s = (turned_s - legs["next_trip_s"])[trips] + _DRAWS[:, None] * timing.spread_s[trips]
        later = _looked_up(table, legs["next_trip"][trips, None], handed_on_s[..., None] + late_s).mean(axis=0)
        table[trips] += tuning.lasting * (later - later[:, :1])
    return table


class _Meetings:
    """When the timetable has two duties stand at one station together, so that their buses could swap."""

    def __init__(self, legs: Any) -> None:
        self._duties, self._span_s = legs["bus"].max() + 1, legs["due_out_s"].max() + 1
        stands = np.sort(legs[(legs["pool"] >= 0) & (legs["due_out_s"] > legs["end_s"])], order=("pool", "end_s"))
        begins, ends = (stands["pool"] * self._span_s + stands[time] for time in ("end_s", "due_out_s"))
        keys = [np.zeros(0)]
        for index, end in enumerate(np.searchsorted(begins, ends).tolist()):
            duty, comers = stands["bus"][index], stands[index + 1 : end]  # which come while it stands there
            keys += [self._key(duty, comers["bus"], comers["end_s"]), self._key(comers["bus"], duty, comers["end_s"])]
        self._keys = np.sort(np.concatenate(keys))

    def _key(self, duty: Ints, other: Ints, time_s: Floats | float) -> Floats:
        """One number, which sorts by both duties and then by time."""
        return np.asarray((duty * self._duties + other) * self._span_s + time_s)

    def after(self, duty: Ints, other: Ints, time_s: Floats) -> Ints:
        """How often each pair meets later than that."""
        first, end = (np.searchsorted(self._keys, self._key(duty, other, x)) for x in (time_s, self._span_s - 1))
        return np.asarray(end - first)


def _cheapest(costs: Floats) -> float:
    """The cost of the cheapest assignment."""
    return float(costs[linear_sum_assignment(costs)].sum())


class _Buses(NamedTuple):
    """Those of one assignment. The stands are in a row, and all else in a column, so that the two make pairs."""

    stands: Ints
    """The leg whose stand each now has."""
    number: Ints
    arrival_s: Floats
    spread_s: Floats
    """The standard deviation of its arrival."""
    trip_end_s: Floats
    kwh: Floats
    """Its level on arrival."""
    factor: Floats
    is_electric: Flags
    """A relief is not, and never lacks energy."""
    turns: Floats
    """How many charges it would take until its own is done, on the chargers that work. Infinite with none."""


class Swaps:
    """The assignments of one town."""

    def __init__(self, forecast: Forecast) -> None:
        self._forecast, self._network, self._tuning = forecast, forecast.network, forecast.tuning
        self._legs, self._town = self._network.legs, self._network.scenario
        self._duty_end_s = self._legs["end_s"][self._network.duties["last_leg"]]
        self._review, self._offered = (-math.inf, -1), set[int]()
        """The moment and the bus of the last offer, and the partners that it was offered then."""

    @cached_property
    def _waiting(self) -> Floats:
        """It is made at the first offer, which on `EBusCity-v0` never comes."""
        return _waiting_table(self._forecast)

    @cached_property
    def _meetings(self) -> _Meetings:
        return _Meetings(self._legs)

    def accepts(self, state: CitySnapshot) -> bool:
        """The answer to the open offer."""
        if self._review != (state.time_s, state.bus):
            self._review, self._offered = (state.time_s, state.bus), set()
        self._offered.add(state.partner)
        buses = self._buses_at_station(state)
        costs, numbers = self._costs(buses), buses.number[:, 0]
        accepted = costs[_PARTNER, _BUS] + _cheapest(np.delete(costs, _PARTNER, axis=0)[:, 1:])
        # After a refusal, the trip can go only to a bus that is still to be offered.
        is_past = np.isin(numbers, list(self._offered)) | (len(self._offered) >= self._town.operations.most_offers)
        is_past &= state.bus_phase[numbers] >= Phase.RESTING
        costs[1:, _BUS] += np.where(is_past, _NEVER, self._tuning.unsure * self._town.costs.waiting_per_h)[1:]
        return bool(accepted < _cheapest(costs))

    def _buses_at_station(self, state: CitySnapshot) -> _Buses:
        """The two of the offer, and others that could swap with them and stand there or are on their way."""
        pools, incidents = self._legs["pool"][state.bus_stand], self._town.incidents
        others = np.setdiff1d(np.flatnonzero(pools == pools[state.bus]), (state.bus, state.partner))
        buses = np.array([state.bus, state.partner, *others])
        arrivals = self._forecast.timing.arrivals(state, buses)
        held_s = np.take((incidents.breakdown_s, incidents.blockage_s, 0.0), state.bus_held_by[buses])
        arrival_s = arrivals.time_s + held_s
        is_on_trip = (state.bus_phase[buses] < Phase.RESTING) & self._legs["is_trip"][state.bus_leg[buses]]
        trip_end_s = np.where(is_on_trip, arrival_s, state.bus_trip_end_s[buses])
        kwh, factor = (state.bus_energy_kwh[buses] - arrivals.use_kwh).clip(0), state.bus_energy_factor[buses]
        spread_s, is_electric = arrivals.spread_s + held_s / 2, ~state.bus_relieved[buses]
        turns = self._turns(state, buses)
        columns: tuple[Any, ...] = (buses, arrival_s, spread_s, trip_end_s, kwh, factor, is_electric, turns)
        kept = np.append((_BUS, _PARTNER), 2 + np.argsort(arrival_s[2:], kind="stable"))[:_MOST_BUSES]
        return _Buses(state.bus_stand[buses[kept]], *(column[kept, None] for column in columns))

    def _turns(self, state: CitySnapshot, buses: Ints) -> Floats:
        """`_Buses.turns`. One that is not in the station's line would join its end."""
        site = self._legs["site"][state.bus_stand[buses]].max()
        if site < 0 or (working := self._network.sites["chargers"][site] - state.site_failed[site]) <= 0:
            return np.full(len(buses), np.inf)
        places = {bus: place for place, bus in enumerate(state.site_lines[site])}
        ahead = np.array([places.get(bus, len(places)) for bus in buses.tolist()])
        return np.asarray(np.maximum((ahead + 1) / working, 1))

    def _costs(self, buses: _Buses) -> Floats:
        """Equation 22, with a row for each bus and a column for each stand."""
        stands, prices = self._legs[buses.stands], self._town.costs
        stay_s, energy = self._energy(buses)
        ready_s = np.maximum(buses.arrival_s + stay_s + stands["to_next_trip_s"], buses.trip_end_s + stands["turn_s"])
        late_s = ready_s - stands["next_trip_s"]
        waiting = _looked_up(self._waiting, stands["next_trip"], late_s + _DRAWS[:, None, None] * buses.spread_s)

        # A swap is paid by the bus that takes a trip from a later one, which gets what is left over.
        swapping = np.where(late_s < late_s.diagonal(), prices.per_swap, 0.0)
        swapping[_BUS, _PARTNER], swapping[_PARTNER, _BUS] = 0, prices.per_swap
        may_be_late = late_s.diagonal() + _DRAWS[-1] * buses.spread_s[:, 0] > _LATE_S
        may_be_late[_BUS] = True
        is_possible = may_be_late[:, None] | may_be_late | np.eye(len(stands), dtype=bool)
        is_possible[:, _PARTNER] = True
        return np.where(is_possible, waiting.mean(axis=0) + self._overtime(buses) + swapping + energy, _NEVER)

    def _overtime(self, buses: _Buses) -> Floats:
        """Equation 23, by bus and stand: the cost of the overtime that no later swap is expected to undo."""
        stands, tuning, own_end_s = self._legs[buses.stands], self._tuning, self._duty_end_s[buses.number]
        end_s, stands_by = self._duty_end_s[stands["bus"]], stands["bus"] >= len(self._town.duties)
        end_s = np.where(stands_by, buses.arrival_s + end_s - stands["due_out_s"], end_s)  # it may go home at once
        meetings = self._meetings.after(buses.number, stands["bus"], stands["due_out_s"])
        left_s = (own_end_s - buses.arrival_s).clip(0)
        paid_share = (1 - tuning.swap_back) ** meetings * np.exp(-left_s / tuning.undoing_s)
        return np.asarray(self._town.costs.overtime_per_h / 3600 * (end_s - own_end_s).clip(0) * paid_share)

    def _energy(self, buses: _Buses) -> tuple[Floats, Floats]:
        """By bus and stand: how long it stays to charge for its reserve, and what its energy costs by equation 24."""
        stands, tuning, bus = self._legs[buses.stands], self._tuning, buses.number[_BUS, 0]
        vehicle, site = vehicles_of(self._network, bus), stands["site"].max()
        needed_kwh = vehicle["reserve_kwh"] + buses.factor * stands["to_next_charge_kwh"]
        charges = stands["can_charge"] & buses.is_electric & (buses.turns < np.inf)
        stay_s, leaving_kwh = np.zeros(1), buses.kwh
        if charges.any():
            curve = self._forecast.curves.of(bus, site)
            handover_s = self._network.sites["plug_s"][site] + self._network.sites["unplug_s"][site]
            stay_s = (curve.seconds(buses.kwh, needed_kwh) + handover_s) * (charges & (buses.kwh < needed_kwh))
            wait_s = np.where(charges, buses.turns - 1, 0) * stay_s
            waited_s = buses.arrival_s + wait_s - np.maximum(stands["due_out_s"], buses.trip_end_s)
            charges &= (wait_s == 0) | (waited_s < self._town.operations.max_reserve_wait_s / 2)  # or it may give up
            on_time_s = (stands["due_out_s"] - buses.arrival_s - handover_s).clip(0) * charges
            leaving_kwh = curve.after(buses.kwh, tuning.counted * on_time_s)

        by_factor = self._legs["least_kwh"][buses.stands + 1]
        duty_kwh = np.hstack([np.interp(buses.factor, USE_FACTORS, own) for own in by_factor])
        blur_kwh, battery_kwh = tuning.blur * vehicle["battery_kwh"], vehicle["battery_kwh"]
        lacking_kwh = blur_kwh * np.logaddexp(0, (duty_kwh - leaving_kwh) / blur_kwh)
        short_kwh = (needed_kwh + blur_kwh / 2 - np.where(charges, battery_kwh, buses.kwh)).clip(0) * buses.is_electric
        costs = reserve_per_kwh(self._town) * (tuning.lacking * lacking_kwh + short_kwh)
        costs += tuning.upset * mean_price(self._network) * (buses.kwh - buses.kwh.T) ** 2 / battery_kwh
        # No saving is worth taking a bus deeper into its reserve than either would have gone.
        is_worse = short_kwh > np.maximum.outer(short_kwh.diagonal(), short_kwh.diagonal())
        return stay_s, np.where(is_worse, _NEVER, costs * buses.is_electric)
