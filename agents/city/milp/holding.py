"""How long a bus holds at a timepoint, from a model of what passengers wait.

A passenger's wait counts from when their own bus was due, and they take the first that comes. So a bus that holds
makes its own passengers wait, but picks up some who came for a bus behind it. That pays only if the buses around it
are late by about a headway between them, which needs a frequent route.

For each of a few holds, the rest of the trip is played a few times over, with the trips before and after it.
"""

import numpy as np

from ebus_gym.agents.base import Flags, Floats, Ints
from ebus_gym.agents.city.milp.forecast import Forecast
from ebus_gym.city import CitySnapshot, Phase

_NEIGHBOURS = np.array([0, -2, -1, 1, 2, 3])
"""The trips of its pattern that are played, counted from its own."""
_HOLDS = np.array([0, 0.1, 0.25, 0.45, 0.7, 1])
"""Those that are tried, as shares of `max_hold_s`."""
_FUTURES = 12
"""How often the traffic is drawn. These draws are the expert's own, and the same for every decision."""
_FREQUENT_S = 1200
"""No bus holds on a route that has fewer buses than one in this time."""
_LEAST_DELAY = 0.6
"""Nor does it unless one of those trips is late by this share of a headway."""
_FULL = 0.9
"""Nor with this share of its places taken."""


def _neighbours(legs: np.ndarray) -> list[Ints]:
    """By leg: itself, and then those of its `_NEIGHBOURS` that exist."""
    order = np.lexsort((legs["start_s"], legs["pattern"]))
    places = np.argsort(order)[:, None] + _NEIGHBOURS
    near = order[places % len(legs)]
    exists = (places >= 0) & (places < len(legs)) & (legs["pattern"][near] == legs["pattern"][:, None])
    return [own[kept] for own, kept in zip(near, exists, strict=True)]


class Holding:
    """The model of one town. A *stop* is a call's number within its trip."""

    def __init__(self, forecast: Forecast) -> None:
        network, timing, tuning = forecast.network, forecast.timing, forecast.tuning
        self._town, self._calls, self._legs = town, calls, legs = network.scenario, network.calls, network.legs
        self._capacity, self._trips = network.vehicles["capacity"][network.duties["vehicle"]], _neighbours(legs)
        self._start_delay_s = timing.start_delay_s
        self._window_s = np.minimum(calls["gap_s"], town.passengers.window_s).clip(1)
        self._per_s = timing.boardings / self._window_s
        """By call: how many of its passengers come in each second of its window."""
        self._allowed_s = np.diff(calls["due_s"], append=0) - np.roll(timing.dwell_s, -1)
        """By call: the time on its link that keeps a bus's delay as it is."""
        self._slack_s = (legs["due_out_s"] - legs["end_s"] - legs["turn_s"] * legs["before_trip"]).clip(0)
        self._slack_before_s = np.cumsum(self._slack_s) - self._slack_s
        waits_for_it = np.minimum(legs["headway_s"][legs["next_trip"]] / tuning.captive_s, 1)
        self._onward_price = waits_for_it * forecast.delays.late_price
        """By leg: the price of each second by which its bus leaves the stand after it late."""
        self._hold_price = tuning.reluctance * town.costs.waiting_per_h / 3600
        stops = int((legs["last_call"] - legs["first_call"]).max()) + 1
        draws = np.random.default_rng(0).standard_normal((_FUTURES // 2, len(_NEIGHBOURS), stops))
        self._draws = np.concatenate([draws, -draws])
        self.may_pay: Flags = (calls["gap_s"] <= _FREQUENT_S) & (calls["boardings_left"] > 0)
        """By call: whether `hold` is worth asking."""

    def hold(self, state: CitySnapshot) -> float:
        """For the bus that is to leave a timepoint: the cheapest of `_HOLDS`."""
        return float(_HOLDS[np.argmin(self.costs(state))])

    def costs(self, state: CitySnapshot) -> Floats:
        """Equation 20, for each of `_HOLDS`. Where none can pay, it is only the price of holding."""
        bus, costs, trips = state.bus, self._town.costs, self._trips[state.bus_leg[state.bus]]
        stop, delay_s = self._last_seen(state, trips)
        holds_s = self._town.operations.max_hold_s * _HOLDS
        is_orderly = delay_s[1:].max(initial=0) < _LEAST_DELAY * self._calls["gap_s"][state.bus_call[bus]]
        if is_orderly or len(trips) == 1 or state.bus_load[bus] > _FULL * self._capacity[bus]:
            return self._hold_price * holds_s
        leg, stand = self._legs[trips[0]], state.bus_stand[bus]
        calls = self._legs["first_call"][trips, None] + np.arange(leg["last_call"] - leg["first_call"] + 1)
        added_s, least_s = (x[..., stop[0] :] for x in self._traffic(calls, stop))
        others_s = added_s[:, 1:] + np.maximum(least_s[:, 1:], delay_s[1:, None])
        own_s = added_s[:, 0] + np.maximum(least_s[:, 0], delay_s[0] + holds_s[:, None, None])

        waited_s = self._waited_s(calls[:, stop[0] : -1], own_s[..., :-1], others_s[..., :-1])
        ridden_s = state.bus_load[bus] * np.maximum(own_s[..., 1:], 0).mean(axis=2)
        spare_s = self._legs["end_s"][stand] + self._slack_s[stand] - leg["end_s"]
        handed_on = self._onward_price[stand] * np.maximum(own_s[..., -1] - spare_s, 0)
        totals = (costs.waiting_per_h * waited_s + costs.riding_per_h * ridden_s) / 3600 + handed_on
        return np.asarray(totals.mean(axis=1) + self._hold_price * holds_s)

    def _last_seen(self, state: CitySnapshot, trips: Ints) -> tuple[Ints, Floats]:
        """For each trip: the stop from which it has yet to drive, and its delay there.

        One that has not begun has its bus's delay, less the slack until then. One that is over counts as on time.
        """
        legs, due_s, is_on = self._legs[trips], self._calls["due_s"], state.bus_leg == trips[:, None]
        has_its_duty = self._legs["bus"][state.bus_stand] == legs["bus"][:, None]
        has_begun = is_on.any(axis=1)
        runs_it = is_on * (1 + (state.bus_phase < Phase.RESTING))  # after a swap, another may have its stand already
        bus = np.where(has_begun, runs_it.argmax(axis=1), has_its_duty.argmax(axis=1))
        stand, phase, call = state.bus_stand[bus], state.bus_phase[bus], state.bus_call[bus]
        now_s = np.where(phase == Phase.HOLDING, np.maximum(state.bus_ready_s[bus], due_s[call]), state.time_s)
        delay_s = np.maximum(state.bus_delay_s[bus], np.maximum(now_s, state.time_s) - due_s[call])
        delay_s = np.where(has_begun & (phase >= Phase.RESTING), state.bus_delay_s[bus], delay_s)
        carried_s = np.maximum(delay_s - self._slack_before_s[trips] + self._slack_before_s[stand], 0)
        is_to_come = ~has_begun & (stand < trips)
        call = np.where(has_begun, call, np.where(is_to_come, legs["first_call"], legs["last_call"]))
        delay_s = np.where(has_begun, delay_s, carried_s * is_to_come)
        stop = call - legs["first_call"]
        return stop - (has_begun & (phase == Phase.DRIVING)), delay_s + self._start_delay_s[trips] * (stop == 0)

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
