"""The trips just before and after a bus's own, and how late they are. The expert and `general` both hold by these."""

import numpy as np

from ebus_gym.agents.base import Flags, Floats, Ints
from ebus_gym.city import CityNetwork, Phase, Whereabouts

NEIGHBOURS = np.array([0, -2, -1, 1, 2, 3])
"""Trips of one pattern, counted from a bus's own."""
HOLDS = np.array([0, 0.1, 0.25, 0.45, 0.7, 1])
"""Those to choose from, as shares of `max_hold_s`."""
FREQUENT_S = 1200
"""No bus holds on a route that has fewer buses than one in this time."""
_LEAST_DELAY = 0.6
"""Nor does it unless one of its neighbours is late by this share of a headway."""
FULL = 0.9
"""Nor with this share of its places taken."""


class Neighbours:
    """Of one town's trips. A *stop* is a call's number within its trip. `start_delay_s` is each leg's usual one."""

    def __init__(self, network: CityNetwork, start_delay_s: Floats) -> None:
        self._calls, self._legs = calls, legs = network.calls, network.legs
        self._start_delay_s, order = start_delay_s, np.lexsort((legs["start_s"], legs["pattern"]))
        places = np.argsort(order)[:, None] + NEIGHBOURS
        near = order[places % len(legs)]
        self.exist: Flags = (places >= 0) & (places < len(legs)) & (legs["pattern"][near] == legs["pattern"][:, None])
        """By leg: whether it has each of `NEIGHBOURS`."""
        self.trips: Ints = np.where(self.exist, near, near[:, :1])
        """By leg: their legs. It stands in for those that it lacks."""
        self.slack_s: Floats = (legs["due_out_s"] - legs["end_s"] - legs["turn_s"] * legs["before_trip"]).clip(0)
        """By leg: the delay that its stand absorbs."""
        self._slack_before_s = np.cumsum(self.slack_s) - self.slack_s
        self.are_close: Flags = (calls["gap_s"] <= FREQUENT_S) & (calls["boardings_left"] > 0)
        """By call: whether a hold there can ever pay."""

    def are_late(self, call: Ints, delay_s: Floats) -> Flags:
        """Whether a hold at this call can pay with these delays of its trip's `NEIGHBOURS`."""
        return np.asarray(delay_s[..., 1:].max(axis=-1, initial=0) >= _LEAST_DELAY * self._calls["gap_s"][call])

    def last_seen(self, buses: Whereabouts, trips: Ints) -> tuple[Ints, Floats]:
        """By day and trip: the stop from which it has yet to drive, and its delay there.

        One that has not begun has its bus's delay, less the slack until then. One that is over counts as on time.
        """
        legs, due_s, time_s = self._legs, self._calls["due_s"], buses.time_s[:, None]
        is_on = buses.leg[:, None] == trips[..., None]
        has_its_duty = legs["bus"][buses.stand][:, None] == legs["bus"][trips][..., None]
        has_begun = is_on.any(axis=2)
        runs_it = is_on * (1 + (buses.phase[:, None] < Phase.RESTING))  # after a swap, another may have its stand
        bus = np.arange(len(trips))[:, None], np.where(has_begun, runs_it.argmax(axis=2), has_its_duty.argmax(axis=2))
        stand, phase, call, known_s = buses.stand[bus], buses.phase[bus], buses.call[bus], buses.delay_s[bus]
        now_s = np.where(phase == Phase.HOLDING, np.maximum(buses.ready_s[bus], due_s[call]), time_s)
        delay_s = np.maximum(known_s, np.maximum(now_s, time_s) - due_s[call])
        delay_s = np.where(has_begun & (phase >= Phase.RESTING), known_s, delay_s)
        carried_s = np.maximum(delay_s - self._slack_before_s[trips] + self._slack_before_s[stand], 0)
        is_to_come, first_call = ~has_begun & (stand < trips), legs["first_call"][trips]
        stop = np.where(has_begun, call, np.where(is_to_come, first_call, legs["last_call"][trips])) - first_call
        delay_s = np.where(has_begun, delay_s, carried_s * is_to_come)
        return stop - (has_begun & (phase == Phase.DRIVING)), delay_s + self._start_delay_s[trips] * (stop == 0)
