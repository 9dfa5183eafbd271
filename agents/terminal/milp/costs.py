"""What the expert prices beyond the paper: noise in headways, hurry, lost time, full buses, and changing prices.

The day plan sums these costs by lap, and the horizon's model by node. Each is a `Curve`, convex and piecewise
linear, so both stay linear programs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ebus_gym.agents.base import Flags, Floats, Ints
from ebus_gym.agents.linear import Curve, Linear, Model, curve
from ebus_gym.agents.terminal.milp.forecast import SLOWEST, SPEEDS, Legs, origin_positions
from ebus_gym.agents.terminal.milp.options import Tuning
from ebus_gym.agents.terminal.noise import (
    NOISE_PERIOD_S,
    expected_s,
    headway_noise_s,
    line_strain,
    link_sigmas,
    mean_over,
    missed_per_s,
    missed_share,
)
from ebus_gym.sim import Conditions, Network, Snapshot

Total = Callable[[Floats], Floats]
"""Sums an array by arrival, along its last axis, into one by node or by lap."""

_USUAL = 1
"""The row of `SPEEDS` at which a bus with time to spare drives."""
_HEAVY_TRAFFIC = (0.25, 0.45)
"""Delays for each second of hurry at which driving the slowest stops helping: a bus then has no room left to follow
the many delays of the one ahead."""
_CATCH_UP_HEADWAYS = 4
"""Each headway at a stop makes up for one part in this many of the time that was lost there."""
_FILLS = np.array([0.7, 0.85, 0.95, 1.05, 1.3])
"""The headways at which crowding is worked out, over the one that on average just fills a bus at its fullest stop."""
_JUST_FULL = 3
"""The first of `_FILLS` above 1."""
_BUSES_IN_A_ROW = 8
"""Those left behind fill the next bus too, so a crowded spell is taken to last this many."""
_SAMPLES = 128


# Noise


@dataclass(frozen=True)
class Noise:
    """How noise bears on each line today. Arrays are by line."""

    size_s: Floats
    """The mean headway error that five minutes cause."""
    near_s: Floats
    """How far from its best a headway costs less steeply."""
    risk: Floats
    """The headway error that a second's delay by traffic causes."""
    missed_price: Floats
    """What a second more of headway costs in missed arrivals. It is 0 where buses fill up, as the passengers who
    would be left behind already call for short headways."""
    spare_s: Floats
    """By how much all its buses could keep their headways under H, where that earns `missed_price` back."""
    missed_share: Floats
    """On a line with nothing to spare: the share that `missed_price` has in the whole cost of a second."""


@lru_cache(maxsize=8)
def describe_noise(network: Network, day: Conditions, tuning: Tuning) -> Noise:
    size_s, strain = headway_noise_s(network, day), line_strain(network, day)
    links = network.links
    command_s = links.t_min_s + SPEEDS[_USUAL] * (links.t_max_s - links.t_min_s)
    by_link_s = day.link_time * (expected_s(command_s, links.t_min_s, link_sigmas(network, day)) - command_s)
    delay_s = np.bincount(links.line, by_link_s) / network.lines.stops
    near_s = strain * tuning.smoothing * size_s + (1 - strain) * tuning.slack_smoothing * delay_s
    has_room = crowding_of(network).full_s > day.demand * network.minutes.demand.max() * network.lines.headway_s
    missed_price = has_room * missed_per_s(network)
    spare_s = (missed_price > 0) * _spare_s(network, day, size_s)
    share = has_room * (spare_s == 0) * missed_share(network)
    risk = np.interp(strain, (0, 1), (tuning.slack_risk, tuning.strained_risk)) * (1 - share)
    return Noise(
        size_s,
        np.minimum(near_s, network.lines.headway_s / 2),
        np.where(network.lines.timetabled, tuning.timetable_risk, risk),
        missed_price,
        spare_s,
        share,
    )


def usual_delay_s(legs: Legs, total: Total) -> Floats:
    """What traffic adds to a link on average."""
    delay_s: Floats = total(legs.delay_s[_USUAL]) / np.maximum(total(np.ones(len(legs.costed))), 1)
    return delay_s


def expected_headway_cost(
    price: Floats,
    wanted_s: Floats,
    best_s: Floats,
    near_s: Floats,
    tuning: Tuning,
    late_price: Floats | float = 0,
    catch_up: tuple[Floats | float, Floats | float] = (0, 0),
) -> Curve:
    """Equation 22: the cost of a headway's excess over H, which is `wanted_s`.

    It is least at an excess of `best_s`, and less steep within `near_s` of that. Beyond `best_s`, each second also
    costs `late_price`. `catch_up` is a number of seconds by which it may pay to be shorter still, and what each earns.
    """
    near_price, best_s = tuning.near_slope * price, best_s - catch_up[0]
    shorter_s = np.minimum(near_s - best_s - wanted_s, 0)
    return curve(
        best_s,
        (-near_s, near_price),
        (shorter_s, price),
        catch_up,
        (near_s, near_price + late_price),
        (np.inf, price + late_price),
    )


def hurry_cost(network: Network, legs: Legs, total: Total, risk: Floats) -> Curve:
    """Equation 23: the cost of the time saved on the slowest speed. Traffic upsets a faster command more often."""
    saved_s = np.maximum(-np.diff(total(legs.time_s), axis=0), 0)

    def per_saved_s(by_arrival: Floats) -> Floats:
        return np.diff(total(by_arrival * legs.costed), axis=0) / np.maximum(saved_s, 1e-6)

    price = risk * network.scenario.costs.headway_per_s * per_saved_s(legs.delay_s * legs.weight)
    price[SLOWEST] *= np.interp(per_saved_s(legs.delay_s)[SLOWEST], _HEAVY_TRAFFIC, (1, 0))
    return Curve(np.zeros(saved_s.shape[1]), saved_s, np.maximum.accumulate(price))


# Lost time


def catch_up_s(network: Network, first: Snapshot, state: Snapshot, noise: Noise) -> Floats:
    """Equation 37, by stop: by how much a headway may be shorter than H, to make up for time lost since `first`.

    A stop is due an arrival in every headway of the day, so a long headway misses none if short ones follow. That
    works only as fast as the whole fleet can follow. A bus that hurried beyond that would just leave a gap behind it.
    """
    lost_s = _behind_s(network, state) - _behind_s(network, first)
    return np.clip(lost_s / _CATCH_UP_HEADWAYS, 0, noise.spare_s[network.links.line])


def _spare_s(network: Network, day: Conditions, noise_s: Floats) -> Floats:
    """By line: by how much its headway is under H at full speed, on laps that have luck with the traffic."""
    lines = network.lines
    cycle_s = day.link_time * lines.run_s + lines.layover_s - noise_s * np.sqrt(lines.run_s / NOISE_PERIOD_S)
    spare_s: Floats = np.clip(lines.headway_s - cycle_s / lines.buses, 0, lines.headway_s / 4)
    return spare_s


def _behind_s(network: Network, state: Snapshot) -> Floats:
    """By stop: its last arrival, less a headway for each arrival so far, give or take a constant."""
    lines, line = network.lines, network.links.line
    laps, stop = np.divmod(origin_positions(network, state), lines.stops[state.bus_line])
    buses_at = np.bincount(lines.first_stop[state.bus_line] + stop, minlength=len(line))
    yet_to_come = np.cumsum(buses_at) - buses_at
    arrivals = np.bincount(state.bus_line, laps)[line] - yet_to_come
    behind_s: Floats = state.stop_last_arrival_s - arrivals * lines.headway_s[line]
    return behind_s


# Full buses


class Crowding:
    """Equation 24's table: how many passengers full buses leave behind, by the headway.

    It comes from boarding each headway line's passengers on a row of buses, in a fixed sample of days.
    """

    def __init__(self, network: Network) -> None:
        lines, links = network.lines, network.links
        self.full_s = np.full(len(lines), np.inf)
        """By line: the headway that fills a bus, at a demand factor of 1."""
        self.load_per_s = np.zeros(len(links))
        """By stop: the load with which a bus leaves, for each second of headway."""
        self.settled = np.zeros(len(links))
        """By stop: of the load that crowds the later stops, the share that is on board when a bus leaves this one."""
        self._left = np.zeros((len(_FILLS), len(links)))
        for index in np.flatnonzero(np.isfinite(lines.capacity) & ~lines.timetabled):
            own = links.line == index
            rates, alighting = links.arrivals_per_s[own], links.alighting_share[own]
            if rates.max() < 1e-12:  # nobody travels
                continue
            riders = _riders(rates, alighting)
            self.load_per_s[own] = load_per_s = riders.sum(axis=1)
            self.full_s[index] = lines.capacity[index] / load_per_s.max()
            coming = np.outer(rates, _FILLS * self.full_s[index])
            left = _left_behind(coming, alighting, lines.capacity[index], network.scenario.passengers.poisson).T
            boarded_at = riders / np.maximum(load_per_s, 1e-12)[:, None]
            self._left[:, own] = left @ boarded_at
            self.settled[own] = _settled_shares(left[_JUST_FULL], boarded_at)

    def left_behind(self, stops: Ints) -> Floats:
        """By each of `_FILLS` and stop: how many are left behind because of those who board at that stop."""
        return self._left[:, stops]


@lru_cache(maxsize=8)
def crowding_of(network: Network) -> Crowding:
    return Crowding(network)


def _riders(rates: Floats, alighting: Floats) -> Floats:
    """Those on board for each second of headway, by the stop that the bus leaves and the stop where they boarded."""
    riders = np.diag(rates)
    for stop in range(1, len(rates)):
        riders[stop] += riders[stop - 1] * (1 - alighting[stop])
    return riders


def _settled_shares(left: Floats, boarded_at: Floats) -> Floats:
    """`Crowding.settled` for one line: a mean over the later stops, each weighted by those `left` there."""
    on_board_by = boarded_at.cumsum(axis=1)
    later = np.tril(np.ones_like(boarded_at), -1) * left[:, None]
    shares: Floats = (later * on_board_by).sum(axis=0) / np.maximum(later.sum(axis=0), 1e-9)
    return shares


def _left_behind(coming: Floats, alighting: Floats, capacity: float, poisson: bool) -> Floats:
    """The mean number that a bus leaves behind, if `coming` arrive in a headway. Both are by stop and fill."""
    draws, shape = np.random.default_rng(0), (*coming.shape, _SAMPLES if poisson else 1)
    waiting, left = np.zeros(shape), np.zeros(coming.shape)
    for _ in range(_BUSES_IN_A_ROW):
        spread = poisson * draws.standard_normal((shape[0], 1, shape[2]))  # the same at each fill, for a smooth curve
        waiting += coming[..., None] + np.sqrt(coming[..., None]) * (spread - spread.mean(axis=2, keepdims=True))
        load = np.zeros(shape[1:])
        for stop, share in enumerate(alighting.tolist()):
            wanted = load * (1 - share) + waiting[stop]
            load = np.minimum(wanted, capacity)
            waiting[stop] = wanted - load
        left += waiting.mean(axis=2)
    return left / _BUSES_IN_A_ROW


def crowding_cost(network: Network, line: Ints, demand: Floats, left_behind: Floats) -> Curve:
    """Equation 24: the cost of a headway's excess over H. `left_behind` has a row for each of `_FILLS`."""
    wanted_s = network.lines.headway_s[line]
    full_s = crowding_of(network).full_s[line] / np.maximum(demand, 1e-9)
    within_reach = _FILLS[0] * full_s < 1.5 * wanted_s
    headway_s = _FILLS[:, None] * np.where(within_reach, full_s, wanted_s)
    widths_s = np.diff(headway_s, axis=0)
    price = within_reach * network.scenario.costs.left_behind_per_passenger * np.diff(left_behind, axis=0) / widths_s
    widths_s[-1] = np.inf
    return Curve(headway_s[0] - wanted_s, widths_s, np.maximum.accumulate(np.maximum(price, 0)))


def pay_for_crowding(model: Model, cost: Curve, excess: Linear, where: Flags | bool = True) -> None:
    """Equation 24: a headway's excess over H also pays for those whom a full bus leaves behind."""
    crowded = cost.prices.any(axis=0) & where
    model.require(model.priced(cost[crowded]) >= excess[crowded])


# Electricity


def charging_price(network: Network, day: Conditions, from_s: Floats, length_s: Floats) -> Floats:
    """The price of a second on a charger, as a mean over each of these charges."""
    price: Floats = mean_over(network.minutes.price, from_s, length_s) * day.price * day.power_kw / 3600
    return price
