"""A town's `general`: two networks that were trained on generated towns.

The first is a `Policy`, which reads the observation and decides on charges and swaps. The second decides on holds. The
observation tells too little of the other buses for that, so it reads *signals* of the trips around the bus's own.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from ebus_gym import InputError
from ebus_gym.agents.base import Array, Flags, features_of, unsquashed
from ebus_gym.agents.city.baselines import scenario_of
from ebus_gym.agents.city.neighbours import FREQUENT_S, FULL, HOLDS, NEIGHBOURS, Neighbours
from ebus_gym.agents.policies import SHIPPED, Policy, PolicyAgent
from ebus_gym.agents.wrapping import ask_each
from ebus_gym.city import CityNetwork, Whereabouts
from ebus_gym.envs import CityFeature as F
from ebus_gym.scenario import CityScenario
from ebus_gym.scenario.city import DAY_S

_TRAINED_HOLD_S = 300
"""The `max_hold_s` of the training towns."""
_ROAD_FEATURES = [F.at_trip_start, *range(F.delay_5min, F.boardings_left_20 + 1)]
_UNIT_S, _UNIT_PASSENGERS, _NONE_S = 600, 20, 3600
"""A neighbour that does not exist counts as one that is this far off."""
_HOLD, _CHARGE = 1, 2
_LATE_S = 1800
"""A bus that is this late for a stand can still meet an outage there."""
_RECOVERY_S = 7200
"""After an outage, the buses catch up on their charging for this long."""
_SMALL_RESERVE = 0.049
"""With less than this share of a battery, the network's errors by day strand buses."""


class HoldSignals:
    """What the network for holds reads in one town."""

    def __init__(self, network: CityNetwork) -> None:
        self._calls, self._legs = calls, legs = network.calls, network.legs
        self._near = Neighbours(network, legs["start_delay_s"] * legs["is_trip"])
        self._next_trips, trip = np.zeros((len(legs), 0)), np.arange(len(legs))
        """By leg: the passengers, the headway and the slack of each of the two trips after its stand."""
        for _ in range(2):
            trip = np.where(trip < 0, trip, legs["next_trip"][trip])
            passengers = calls["boardings_left"][legs["first_call"][trip]] / _UNIT_PASSENGERS
            times = np.column_stack([legs["headway_s"][trip], self._near.slack_s[trip]]).clip(max=_NONE_S) / _UNIT_S
            self._next_trips = np.column_stack([self._next_trips, passengers * (trip >= 0), times])

    @staticmethod
    def may_matter(obs: Array) -> Flags:
        """For each observation, whether it is worth a look at the other buses."""
        is_frequent: Flags = 600 * unsquashed(obs[:, F.gap_10min]) < FREQUENT_S + 1
        return (obs[:, F.decides_travel] > 0) & is_frequent & (obs[:, F.load_share] <= FULL)

    def __call__(self, obs: Array, buses: Whereabouts) -> tuple[Flags, Array]:
        """By day: whether a hold can pay, and the signals."""
        own, near = (np.arange(len(obs)), buses.bus), self._near
        leg, call = buses.leg[own], buses.call[own]
        trips, exist = near.trips[leg], near.exist[leg]
        stop, delay_s = near.last_seen(buses, trips)
        first_call, due_s, delay_s = self._legs["first_call"][trips], self._calls["due_s"], delay_s * exist
        due_here_s = due_s[first_call + stop[:, :1]]
        due_after_s = np.where(exist, due_here_s - due_here_s[:, :1], _NONE_S * np.sign(NEIGHBOURS))
        comes_after_s, to_go_s = due_after_s + delay_s - delay_s[:, :1], (due_here_s - due_s[first_call + stop]) * exist
        times = np.hstack([delay_s, due_after_s[:, 1:], comes_after_s[:, 1:], to_go_s[:, 1:]]) / _UNIT_S
        signals = np.hstack([np.arcsinh(times), np.arcsinh(self._next_trips[buses.stand[own]]), obs[:, _ROAD_FEATURES]])
        return near.are_close[call] & near.are_late(call, delay_s), signals.astype(np.float32)


@cache
def _network_for_holds() -> Policy:
    """It has an output for each of `HOLDS`, and the highest counts."""
    return Policy.load(SHIPPED / "general-holds.safetensors")


def _whereabouts_in(env: Any) -> Any:
    simulator = env.unwrapped
    if hasattr(simulator, "whereabouts"):
        return simulator.whereabouts()
    return Whereabouts(*map(np.concatenate, zip(*ask_each(simulator, "whereabouts"), strict=True)))


def _refuse_other_timetables(env: Any, town: CityScenario) -> None:
    """A collection of single environments may hold unlike towns."""
    towns = [] if hasattr(env.unwrapped, "whereabouts") else ask_each(env.unwrapped, "day_scenario")
    if any((x.duties, x.patterns, x.standby) != (town.duties, town.patterns, town.standby) for x in towns):
        raise InputError(
            "general reads its town's timetable, and these environments differ in theirs. Make one for each."
        )


def _end_of_outages_s(network: CityNetwork) -> float:
    """When the last one ends that a standing bus can meet."""
    end_s = -math.inf
    for leg in network.legs[(network.legs["site"] >= 0) & network.sites["has_outages"][network.legs["site"]]]:
        site, minutes = network.sites[leg["site"]], np.arange(leg["end_s"] // 60, (leg["due_out_s"] + _LATE_S) // 60)
        is_out = np.take(site["chargers_up"], minutes.astype(int), mode="wrap") < site["chargers"]
        end_s = max(end_s, 60 * (minutes[is_out].max(initial=-math.inf) + 1))
    return end_s


class GeneralAgent(PolicyAgent):
    """It charges as FCFS does until the planned outages are over, as no observation shows one that is to come.

    Where a bus has next to no reserve, it does so all day, and decides only on the night.
    """

    def __init__(self, env: Any, policy: Policy) -> None:
        super().__init__(env, policy)
        network = CityNetwork.of(scenario_of(env))
        _refuse_other_timetables(self.env, network.scenario)
        self._signals, self._fcfs_until_s = HoldSignals(network), _end_of_outages_s(network) + _RECOVERY_S
        vehicles = network.vehicles[network.duties["vehicle"]]
        self._only_nights = bool((vehicles["reserve_kwh"] < _SMALL_RESERVE * vehicles["battery_kwh"]).any())
        self._holds = np.cbrt(np.minimum(HOLDS * _TRAINED_HOLD_S / network.scenario.operations.max_hold_s, 1))

    def act(self, obs: Array) -> Array:
        actions, obs = super().act(obs), np.atleast_2d(features_of(obs))
        by_day = np.atleast_2d(actions)  # a view
        if self._fcfs_until_s > -math.inf:
            by_day[obs[:, F.time_of_day] < self._fcfs_until_s / DAY_S, _CHARGE] = 0
        if self._only_nights:
            by_day[obs[:, F.at_night_stand] == 0, _CHARGE] = 0
        if len(days := np.flatnonzero(self._signals.may_matter(obs))):
            buses = _whereabouts_in(self.env)
            if len(buses.bus) != len(obs):
                raise InputError("general needs its environment's latest observation. For others, call its policy.")
            can_pay, signals = self._signals(obs[days], Whereabouts(*(field[days] for field in buses)))
            if can_pay.any():  # each row alone, as one matrix product would round them differently
                choices = _network_for_holds()(signals[can_pay, None]).argmax(axis=2)[:, 0]
                by_day[days[can_pay], _HOLD] = self._holds[choices]
        return actions
