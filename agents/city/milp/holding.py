"""How long a bus holds at a timepoint, from a model of what passengers wait.

A passenger's wait counts from when their own bus was due, and they take the first that comes. So a bus that holds
makes its own passengers wait, but picks up some who came for a bus behind it. That pays only if the buses around it
are late by about a headway between them, which needs a frequent route.

For each of a few holds, the rest of the trip is played a few times over, with the trips before and after it.
"""

import numpy as np

from ebus_gym.agents.base import Flags, Floats, Ints
from ebus_gym.agents.city.milp.forecast import Forecast
from ebus_gym.agents.city.neighbours import FULL, HOLDS, NEIGHBOURS, Neighbours
from ebus_gym.city import CitySnapshot

_FUTURES = 12
"""How often the traffic is drawn. These draws are the expert's own, and the same for every decision."""


class Holding:
    """The model of one town. `neighbours.py` says which trips are played, and where they are."""

    def __init__(self, forecast: Forecast) -> None:
        network, timing, tuning = forecast.network, forecast.timing, forecast.tuning
        self._town, self._calls, self._legs = town, calls, legs = network.scenario, network.calls, network.legs
        self._capacity = network.vehicles["capacity"][network.duties["vehicle"]]
        self._near = Neighbours(network, timing.start_delay_s)
        self._window_s = np.minimum(calls["gap_s"], town.passengers.window_s).clip(1)
        self._per_s = timing.boardings / self._window_s
        """By call: how many of its passengers come in each second of its window."""
        self._allowed_s = np.diff(calls["due_s"], append=0) - np.roll(timing.dwell_s, -1)
        """By call: the time on its link that keeps a bus's delay as it is."""
        waits_for_it = np.minimum(legs["headway_s"][legs["next_trip"]] / tuning.captive_s, 1)
        self._onward_price = waits_for_it * forecast.delays.late_price
        """By leg: the price of each second by which its bus leaves the stand after it late."""
        self._hold_price = tuning.reluctance * town.costs.waiting_per_h / 3600
        stops = int((legs["last_call"] - legs["first_call"]).max()) + 1
        draws = np.random.default_rng(0).standard_normal((_FUTURES // 2, len(NEIGHBOURS), stops))
        self._draws = np.concatenate([draws, -draws])
        self.may_pay: Flags = self._near.are_close
        """By call: whether `hold` is worth asking."""

    def hold(self, state: CitySnapshot) -> float:
        """For the bus that is to leave a timepoint: the cheapest of `HOLDS`."""
        return float(HOLDS[np.argmin(self.costs(state))])

    def costs(self, state: CitySnapshot) -> Floats:
        """Equation 20, for each of `HOLDS`. Where none can pay, it is only the price of holding."""
        bus, costs, near = state.bus, self._town.costs, self._near
        trips = near.trips[state.bus_leg[bus], near.exist[state.bus_leg[bus]]]
        (stop,), (delay_s,) = near.last_seen(state.whereabouts(), trips[None])
        holds_s = self._town.operations.max_hold_s * HOLDS
        is_full = state.bus_load[bus] > FULL * self._capacity[bus]
        if is_full or len(trips) == 1 or not near.are_late(state.bus_call[bus], delay_s):
            return np.asarray(self._hold_price * holds_s)
        leg, stand = self._legs[trips[0]], state.bus_stand[bus]
        calls = self._legs["first_call"][trips, None] + np.arange(leg["last_call"] - leg["first_call"] + 1)
        added_s, least_s = (x[..., stop[0] :] for x in self._traffic(calls, stop))
        others_s = added_s[:, 1:] + np.maximum(least_s[:, 1:], delay_s[1:, None])
        own_s = added_s[:, 0] + np.maximum(least_s[:, 0], delay_s[0] + holds_s[:, None, None])

        waited_s = self._waited_s(calls[:, stop[0] : -1], own_s[..., :-1], others_s[..., :-1])
        ridden_s = state.bus_load[bus] * np.maximum(own_s[..., 1:], 0).mean(axis=2)
        spare_s = self._legs["end_s"][stand] + near.slack_s[stand] - leg["end_s"]
        handed_on = self._onward_price[stand] * np.maximum(own_s[..., -1] - spare_s, 0)
        totals = (costs.waiting_per_h * waited_s + costs.riding_per_h * ridden_s) / 3600 + handed_on
        return np.asarray(totals.mean(axis=1) + self._hold_price * holds_s)

    def _traffic(self, calls: Ints, stop: Ints) -> tuple[Floats, Floats]:
        """By future, trip and stop: what traffic adds to a delay from `stop` on, and the least delay that it adds to.

        There is such a least, as no bus leaves a timepoint early.
        """
        own, draws = self._calls[calls], self._draws[:, : len(calls), : calls.shape[1]]
        link_s = own["median_s"] * np.exp(own["trip_sigma"] * draws[..., -1:] + own["own_sigma"] * draws)
        stops_ahead = np.arange(calls.shape[1]) - stop[:, None]
        lost_s = (link_s - self._allowed_s[calls]) * (stops_ahead >= 0)
        added_s = np.cumsum(lost_s, axis=2) - lost_s
        least_s = np.where(own["is_timepoint"] & (stops_ahead > 0), -added_s, -np.inf)
        return added_s, np.maximum.accumulate(least_s, axis=2)

    def _waited_s(self, calls: Ints, own_delay_s: Floats, others_delay_s: Floats) -> Floats:
        """Equation 19, by hold and future: the seconds of waiting with this bus, less those with the others alone.

        It takes those who came since the bus before it, and who would otherwise wait for the one after it.
        """
        due_s, passengers = self._calls["due_s"][calls], self._town.passengers
        own_s, others_s = (due_s[0] + own_delay_s)[:, :, None], due_s[1:] + others_delay_s
        is_before, closes_s = others_s < own_s, due_s - passengers.lead_s
        before_s = np.where(is_before, others_s, -np.inf).max(axis=2, keepdims=True)
        after_s = np.where(is_before, due_s.max(axis=0) + passengers.give_up_s, others_s).min(axis=2, keepdims=True)
        taken_s = np.minimum(own_s, closes_s) - np.maximum(before_s, closes_s - self._window_s[calls])
        added_s = np.maximum(own_s, due_s) - np.maximum(after_s, due_s)
        return np.asarray((self._per_s[calls] * np.maximum(taken_s, 0) * added_s).sum(axis=(2, 3)))
