"""How long legs take, how much that varies, and what it costs to start one late."""

import math
from typing import NamedTuple

import numpy as np

from ebus_gym.agents._base import Floats
from ebus_gym.agents._city._tuning import Tuning
from ebus_gym.city import CityNetwork, CitySnapshot, Phase

_OVERDUE = 0.3
"""A bus that should have reached its next stop by now is taken to need this many standard deviations more."""


class Arrivals(NamedTuple):
    """For each bus, at the end of its present leg. One that is already there arrives now."""

    time_s: Floats
    spread_s: Floats
    """The standard deviation of that time."""
    use_kwh: Floats
    """On the way there."""


class Timing:
    """Means and standard deviations, for a bus that drives and holds as FCFS does."""

    def __init__(self, network: CityNetwork) -> None:
        self._network, calls, legs = network, network.calls, network.legs
        self.link_s: Floats = calls["median_s"] * np.exp((calls["trip_sigma"] ** 2 + calls["own_sigma"] ** 2) / 2)
        boardings = -np.diff(calls["boardings_left"].astype(float), append=0)
        dwell_s = calls["dwell_s"] + network.scenario.passengers.boarding_s * boardings
        dwell_s[legs["first_call"]] = dwell_s[legs["last_call"]] = 0
        self._left_s = self._to_leg_end(self.link_s + dwell_s) - dwell_s
        own_variance = self._to_leg_end(self.link_s**2 * np.expm1(calls["own_sigma"] ** 2)).clip(0)
        self._spread_s = np.hypot(np.sqrt(own_variance), self._to_leg_end(self.link_s * calls["trip_sigma"]))
        start_factor = math.exp(network.scenario.traffic.start_delay_sigma**2 / 2)
        self._start_delay_s = legs["start_delay_s"] * legs["is_trip"] * start_factor

        self.duration_s: Floats = self._start_delay_s + self._left_s[legs["first_call"]]
        """Of each leg, from when its bus is ready and due, if it waits nowhere."""
        self.spread_s: Floats = np.hypot(self._spread_s[legs["first_call"]], self._start_delay_s)
        self.earliest_end_s: Floats = np.full(len(legs), -np.inf)
        """Of each leg, as no bus leaves a timepoint early."""
        leaves = calls["is_timepoint"] & (np.arange(len(calls)) != legs["last_call"][calls["leg"]])
        np.maximum.at(self.earliest_end_s, calls["leg"][leaves], (calls["due_s"] + self._left_s)[leaves])

    def _to_leg_end(self, by_call: Floats) -> Floats:
        total = np.cumsum(by_call)
        sums: Floats = total[self._network.legs["last_call"][self._network.calls["leg"]]] - total + by_call
        return sums

    def arrivals(self, state: CitySnapshot) -> Arrivals:
        calls, legs, now_s = self._network.calls, self._network.legs, state.time_s
        phase, leg, call = state.bus_phase, state.bus_leg, state.bus_call
        drives, is_there = phase == Phase.DRIVING, phase >= Phase.RESTING
        from_call = call - drives
        ready_s = np.where(phase == Phase.HOLDING, state.bus_ready_s, now_s).clip(now_s)
        leaves_s = ready_s.clip(calls["due_s"][call]) + self._start_delay_s[leg] * (call == legs["first_call"][leg])
        time_s = np.where(drives, state.bus_departure_s, leaves_s) + self._left_s[from_call]
        if_overdue_s = now_s + self._left_s[call] + _OVERDUE * self._spread_s[from_call] + 1e-3
        time_s = time_s.clip(if_overdue_s).clip(self.earliest_end_s[leg])
        use_kwh = state.bus_energy_factor * calls["leg_left_kwh"][from_call]
        return Arrivals(np.where(is_there, now_s, time_s), self._spread_s[from_call] * ~is_there, use_kwh * ~is_there)


class Delays:
    """How delays pass along a duty. Each array has an entry for the stand after each leg."""

    def __init__(self, network: CityNetwork, timing: Timing, tuning: Tuning) -> None:
        legs = network.legs
        turn_s = legs["turn_s"] * legs["is_trip"] * legs["before_trip"]
        spare_s = (legs["due_out_s"] - legs["start_s"] - timing.duration_s - turn_s).clip(0)
        kept, goes_on, variance = np.exp(-spare_s / tuning.recovery_s), ~legs["is_last"], timing.spread_s**2
        per_s = tuning.lateness * network.scenario.costs.waiting_per_h / 3600
        waiting = per_s * network.calls["boardings_left"][legs["first_call"]].astype(float)
        self.late_price = _of_later_legs(waiting, kept, goes_on)
        """Equation 2: of each second by which the bus leaves late."""
        self.onward_spread_s = np.sqrt(_of_later_legs(variance, ~legs["can_charge"], goes_on))
        """Of the time that it then drives until it can charge again."""
        carried = variance.tolist()
        for leg, share in enumerate((kept * goes_on)[:-1].tolist()):
            carried[leg + 1] += share * carried[leg]
        self.arrival_spread_s = np.sqrt(carried)
        """Of its arrival, with what is left of the delays before."""


def _of_later_legs(values: Floats, kept: Floats, goes_on: Floats) -> Floats:
    """For each leg: the next one's value, and that one's own sum times the share that its stand keeps."""
    sums, own, shares = [0.0] * len(values), values.tolist(), kept.tolist()
    for leg in np.flatnonzero(goes_on)[::-1].tolist():
        sums[leg] = own[leg + 1] + shares[leg + 1] * sums[leg + 1]
    return np.array(sums)
