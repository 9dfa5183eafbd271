"""The city model's baselines: FCFS, and rules for charging, holding and swaps.

Each bus decides alone, on the timetable and its own battery. A leg is one trip or empty run of its duty, and a stand is
the time that it waits after one. An action of zeros plays FCFS, and a charge of -1 takes none of FCFS's charge.
"""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from ebus_gym import InputError
from ebus_gym.agents.base import Agent, Array, Floats, features_of, simulator_of, unsquashed
from ebus_gym.agents.city.stands import Curves, Windows, capacities, cut, stands_after, vehicles_of
from ebus_gym.agents.terminal import EvenHeadwayOptions
from ebus_gym.city import CityNetwork, Decision
from ebus_gym.envs import DispatchFeature as F
from ebus_gym.scenario.city import QUARTER_S, QUARTERS

_SPARE_S = 300
"""`balanced` aims to be done this long before a bus is due out."""
_COUNTED = 0.6
"""The share of a later stand's energy that `cheapest` counts on, for delays, queues and the taper.

Of 0.3, 0.45, 0.6 and 0.8, this gave it the lowest mean cost on generated towns.
"""
_FREQUENT_S = 600
"""On a route with a bus this often, passengers come without regard to the timetable."""
_LATEST_HOLD_S = 240
"""`even-headway` holds no bus to later than this behind its timetable, so that it stays on time."""


def scenario_of(env: Any) -> Any:
    """Of a single, vector, SB3 or PettingZoo environment, or a collection of single ones, whatever wraps it."""
    inner = getattr(env, "single", env).unwrapped
    if hasattr(inner, "envs"):  # SyncVectorEnv, DummyVecEnv
        return scenario_of(inner.envs[0])
    return inner.get_attr("scenario")[0] if hasattr(inner, "processes") else inner.scenario


class FcfsAgent(Agent):
    """Drive as traffic allows, leave on time and charge at once: in a city, that is what zeros do."""

    kinds = ("city",)

    def act(self, obs: Array) -> Array:
        return np.zeros((*features_of(obs).shape[:-1], self._parts), np.float32)


# Charging rules


class _ChargingRule(Agent):
    """Drives and holds as FCFS does, and takes a share of FCFS's charge."""

    kinds = ("city",)

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._simulator = simulator_of(env, "A charging rule")
        self._network: CityNetwork = self._simulator.network
        network, legs = self._network, self._network.legs
        self._vehicles, self._curves = vehicles_of(network, np.arange(len(network.duties))), Curves(network)
        self._stands = stands_after(network, np.arange(len(legs)), legs["end_s"], legs["due_out_s"])
        """The timetable's, one for each leg."""
        self._cells = cut(network, self._stands, Windows.of(self._stands))
        """The stands, cut at each quarter hour."""
        self._given = capacities(network, self._stands, self._cells)
        """What each site can give in each quarter hour."""

    @abstractmethod
    def _wanted_kwh(self, decision: Any, row: int) -> float:
        """Into the battery, by the next decision. `row` is that of a vector environment."""

    def _full_kwh(self, decision: Any) -> float:
        """What FCFS would charge to."""
        is_night = self._network.legs["is_last"][decision["leg"]]
        return float(self._vehicles["start_kwh" if is_night else "battery_kwh"][decision["bus"]])

    def act(self, obs: Array) -> Array:
        features = features_of(obs)
        if not features[..., F.decides_charge].any():
            return np.zeros((*features.shape[:-1], self._parts), np.float32)
        decisions = self._simulator.open_decisions()
        usual_kwh = 50 * unsquashed(features[..., F.usual_charge_50kwh].astype(float)).reshape(-1)
        charge = np.zeros(len(decisions))
        for row in np.flatnonzero(decisions["kind"] == Decision.CHARGE):
            wanted_kwh = self._wanted_kwh(decisions[row], int(row))
            if wanted_kwh < usual_kwh[row] - 1e-3:
                charge[row] = wanted_kwh / max(usual_kwh[row], 1e-9) - 1
        shaped = charge.reshape(features.shape[:-1])
        return self._action(0 * shaped, 0 * shaped, shaped)


class BalancedAgent(_ChargingRule):
    """Spreads each charge evenly over its stand. Where buses outnumber chargers, it is that many times faster."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        cells, given, self._crowding = self._cells, self._given, np.ones(len(self._stands))
        buses_per_charger = np.bincount(given.of_cell, cells.seconds) / given.charger_s
        np.maximum.at(self._crowding, cells.window, buses_per_charger[given.of_cell])

    def _wanted_kwh(self, decision: Any, row: int) -> float:
        now_s, energy_kwh = decision["time_s"], decision["energy_kwh"]
        left_s, quarter_s = decision["due_out_s"] - _SPARE_S - now_s, QUARTER_S - now_s % QUARTER_S
        if left_s <= quarter_s:
            return math.inf
        curve = self._curves.of(decision["bus"], decision["site"])
        busy = self._crowding[decision["leg"]] * curve.seconds(energy_kwh, self._full_kwh(decision)) / left_s
        return float(curve.after(energy_kwh, busy * quarter_s) - energy_kwh) if busy < 1 else math.inf


class CheapestAgent(_ChargingRule):
    """Buys now only what it cannot buy later for less, counting on an even share of each site.

    It keeps its reserve.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        stands, cells, given = self._stands, self._cells, self._given
        alone_kwh = self._curves.top_kw(stands)[cells.window] * cells.seconds / 3600
        share = np.minimum(given.kwh / np.bincount(given.of_cell, alone_kwh), 1)[given.of_cell]
        self._kwh = _COUNTED * share * alone_kwh * stands["efficiency"][cells.window]
        self._days: dict[int, tuple[Any, Floats, Floats]] = {}
        """By row: its date and temperature, and what `_day_of` gives for those."""

    def _day_of(self, decision: Any, row: int) -> tuple[Floats, Floats]:
        """That day's price in each quarter hour, and what each leg usually takes. With a year, both vary."""
        day = decision[["date", "temperature_c"]].item()
        if row not in self._days or self._days[row][0] != day:
            network = CityNetwork.of(self._simulator.day_scenario(row))
            self._days[row] = day, network.price_by_quarter.copy(), network.legs["use_kwh"].copy()
        return self._days[row][1:]

    def _cheaper_kwh(self, leg: int, last_leg: int, quarter: int, prices: Floats) -> Floats:
        """What the stand after each of these legs offers after this quarter hour, at a lower price."""
        own = slice(*np.searchsorted(self._cells.window, [leg, last_leg + 1]))
        is_cheaper = prices[self._cells.quarter[own] % QUARTERS] < prices[quarter % QUARTERS]
        offered_kwh = self._kwh[own] * is_cheaper * (self._cells.quarter[own] > quarter)
        sums: Any = np.bincount(self._cells.window[own] - leg, offered_kwh, last_leg + 1 - leg)
        return np.asarray(sums, float)

    def _wanted_kwh(self, decision: Any, row: int) -> float:
        leg, (prices, usual_kwh) = decision["leg"], self._day_of(decision, row)
        last_leg = self._network.duties["last_leg"][self._network.legs["bus"][leg]]
        vehicle, use_kwh = self._vehicles[decision["bus"]], usual_kwh[leg + 1 : last_leg + 1]
        here_kwh, *later_kwh = self._cheaper_kwh(leg, last_leg, int(decision["time_s"] // QUARTER_S), prices).tolist()
        level_kwh, reserve_kwh, full_kwh = (float(vehicle[x]) for x in ("start_kwh", "reserve_kwh", "battery_kwh"))
        uses_kwh = (decision["energy_factor"] * use_kwh).tolist()
        for used_kwh, cheaper_kwh in zip(reversed(uses_kwh), reversed(later_kwh), strict=True):
            level_kwh = min(max(level_kwh - cheaper_kwh, reserve_kwh) + used_kwh, full_kwh)
        return max(level_kwh - here_kwh - float(decision["energy_kwh"]), 0)


# A holding rule


class EvenHeadwayAgent(Agent):
    """On a frequent route, holds at timepoints until it is midway between the buses ahead and behind.

    It never holds to more than `longest_gap` headways after the one ahead, and charges as FCFS does.
    """

    kinds = ("city",)

    def __init__(self, env: Any, slack: float, longest_gap: float) -> None:
        super().__init__(env)
        if slack != EvenHeadwayOptions().slack:
            raise InputError("even-headway: in a city the timetable holds the slack, so that option cannot be set.")
        self._longest_gap = longest_gap
        self._max_hold_s = scenario_of(self.env).operations.max_hold_s

    def act(self, obs: Array) -> Array:
        x = unsquashed(features_of(obs).T)
        ahead_s, behind_s, gap_s = 300 * x[F.ahead_delay_5min], 300 * x[F.behind_delay_5min], 600 * x[F.gap_10min]
        wanted_delay_s = np.minimum((ahead_s + behind_s) / 2, ahead_s + (self._longest_gap - 1) * gap_s)
        hold_s = np.maximum(np.minimum(wanted_delay_s, _LATEST_HOLD_S) - np.maximum(300 * x[F.delay_5min], 0), 0)
        hold = np.cbrt(hold_s / self._max_hold_s) * (x[F.decides_travel] > 0) * (gap_s < _FREQUENT_S + 1)
        return self._action(0 * hold, hold, 0 * hold)


# A rule for swaps


class GreedyAgent(FcfsAgent):
    """A control room's rule: accept a swap that spares more than it costs, if both buses then keep their reserve.

    It declines with -1, so that neither a little noise nor a clone's small error turns that into a swap.
    All else is as FCFS does it, and so is everything on an environment that offers no swaps.
    """

    def act(self, obs: Array) -> Array:
        actions, x = super().act(obs), features_of(obs).T
        if "swap" in self._part_names and x[F.decides_swap].any():
            spared = unsquashed(x[F.spares_waiting_h]) + unsquashed(x[F.spares_reserve_h])
            keep_reserves = (x[F.own_swapped_spare_50kwh] >= 0) & (x[F.partner_swapped_spare_50kwh] >= 0)
            accepts = keep_reserves & (spared > unsquashed(x[F.swap_price_h]))
            actions[..., self._part_names.index("swap")] = np.where(accepts, 1, 0 - x[F.decides_swap])
        return actions
