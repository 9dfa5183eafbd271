"""The forecast that a plan is made on: the stands that each bus has left, and with how much it should leave each.

Each stand gets three levels, from low to high:

    least  the bus stays however late for this, as it keeps the reserve until the next stand
    safe   the least level and a cushion. At night it is the level that the next morning needs
    hedge  with this, the bus is still safe at every later stand if delays and queues cut them short
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.agents.base import Floats, Ints
from ebus_gym.agents.city.milp.options import Tuning
from ebus_gym.agents.city.stands import Curves, Demands, Stands, has_known_arrival, stands_after, vehicles_of
from ebus_gym.city import CityNetwork, CitySnapshot, Phase
from ebus_gym.scenario.city import DAY_S, MINUTES, QUARTER_S, QUARTERS

_OVERDUE = 0.3
"""A bus that should have reached its next stop by now is taken to need this many standard deviations more."""
_HOPELESS = 1.1
"""No luck gets a bus through a stretch that takes this many batteries."""
_FEWEST_AT_RISK = 5
"""One stand bears no more of a duty's risk than one of this many would."""
_ROUNDING_KWH = 0.01
"""The least level is this far above the reserve, so that rounding does not take a bus under it."""


# How long legs take, and what it costs to start one late


class _Arrivals(NamedTuple):
    """When each bus is expected at the end of its present leg. One that is already there arrives now."""

    time_s: Floats
    spread_s: Floats
    """The standard deviation of that time."""
    use_kwh: Floats
    """What it will use on the way there."""


class Timing:
    """How long legs take, as means and standard deviations, for a bus that drives and holds as FCFS does."""

    def __init__(self, network: CityNetwork) -> None:
        self._network, calls, legs = network, network.calls, network.legs
        self.link_s: Floats = calls["median_s"] * np.exp((calls["trip_sigma"] ** 2 + calls["own_sigma"] ** 2) / 2)
        """By call: the mean time of the link that leaves it."""
        self.boardings: Floats = (-np.diff(calls["boardings_left"].astype(float), append=0)).clip(0)
        """By call: the passengers who are expected to board."""
        self.dwell_s = dwell_s = calls["dwell_s"] + network.scenario.passengers.boarding_s * self.boardings
        """By call: its mean dwell, which is 0 at a leg's two ends."""
        dwell_s[legs["first_call"]] = dwell_s[legs["last_call"]] = 0
        self._left_s = self._to_leg_end(self.link_s + dwell_s) - dwell_s
        own_variance = self._to_leg_end(self.link_s**2 * np.expm1(calls["own_sigma"] ** 2)).clip(0)
        self._spread_s = np.hypot(np.sqrt(own_variance), self._to_leg_end(self.link_s * calls["trip_sigma"]))
        start_factor = math.exp(network.scenario.traffic.start_delay_sigma**2 / 2)
        self.start_delay_s = legs["start_delay_s"] * legs["is_trip"] * start_factor
        """By leg: the mean time by which it starts after its bus is ready and due."""
        self.duration_s: Floats = self.start_delay_s + self._left_s[legs["first_call"]]
        """By leg: its mean time from when its bus is ready and due, if it waits nowhere."""
        self.spread_s: Floats = np.hypot(self._spread_s[legs["first_call"]], self.start_delay_s)
        """By leg: the standard deviation of that."""
        self.earliest_end_s: Floats = np.full(len(legs), -np.inf)
        """By leg: it ends no sooner on average, as no bus leaves a timepoint early."""
        leaves = calls["is_timepoint"] & (np.arange(len(calls)) != legs["last_call"][calls["leg"]])
        np.maximum.at(self.earliest_end_s, calls["leg"][leaves], (calls["due_s"] + self._left_s)[leaves])

    def _to_leg_end(self, by_call: Floats) -> Floats:
        """By call: the sum from that call to its leg's end."""
        total = np.cumsum(by_call)
        sums: Floats = total[self._network.legs["last_call"][self._network.calls["leg"]]] - total + by_call
        return sums

    def arrivals(self, state: CitySnapshot, buses: Ints | slice = slice(None)) -> _Arrivals:
        """For each of these buses, from where it was last seen."""
        calls, legs, now_s = self._network.calls, self._network.legs, state.time_s
        phase, leg, call = state.bus_phase[buses], state.bus_leg[buses], state.bus_call[buses]
        drives, is_there = phase == Phase.DRIVING, phase >= Phase.RESTING
        from_call = call - drives
        ready_s = np.where(phase == Phase.HOLDING, state.bus_ready_s[buses], now_s).clip(now_s)
        leaves_s = ready_s.clip(calls["due_s"][call]) + self.start_delay_s[leg] * (call == legs["first_call"][leg])
        time_s = np.where(drives, state.bus_departure_s[buses], leaves_s) + self._left_s[from_call]
        if_overdue_s = now_s + self._left_s[call] + _OVERDUE * self._spread_s[from_call] + 1e-3
        time_s = time_s.clip(if_overdue_s).clip(self.earliest_end_s[leg])
        use_kwh = state.bus_energy_factor[buses] * calls["leg_left_kwh"][from_call]
        return _Arrivals(np.where(is_there, now_s, time_s), self._spread_s[from_call] * ~is_there, use_kwh * ~is_there)


class _Delays:
    """How delays pass along a duty. Each array has an entry for the stand after each leg."""

    def __init__(self, network: CityNetwork, timing: Timing, tuning: Tuning) -> None:
        legs = network.legs
        turn_s = legs["turn_s"] * legs["is_trip"] * legs["before_trip"]
        spare_s = (legs["due_out_s"] - legs["start_s"] - timing.duration_s - turn_s).clip(0)
        kept, goes_on, variance = np.exp(-spare_s / tuning.recovery_s), ~legs["is_last"], timing.spread_s**2
        per_s = tuning.lateness * network.scenario.costs.waiting_per_h / 3600
        waiting = per_s * network.calls["boardings_left"][legs["first_call"]].astype(float)
        self.late_price = _of_later_legs(waiting, kept, goes_on)
        """Equation 2: the price of each second by which the bus leaves late."""
        self.onward_spread_s = np.sqrt(_of_later_legs(variance, ~legs["can_charge"], goes_on))
        """The standard deviation of the time that it then drives until it can charge again."""
        carried = variance.tolist()
        for leg, share in enumerate((kept * goes_on)[:-1].tolist()):
            carried[leg + 1] += share * carried[leg]
        self.arrival_spread_s = np.sqrt(carried)
        """The standard deviation of its arrival, with what is left of the delays before."""


def _of_later_legs(values: Floats, kept: Floats, goes_on: Floats) -> Floats:
    """For each leg: the next one's value, and that one's own sum times the share that its stand keeps."""
    sums, own, shares = [0.0] * len(values), values.tolist(), kept.tolist()
    for leg in np.flatnonzero(goes_on)[::-1].tolist():
        sums[leg] = own[leg + 1] + shares[leg + 1] * sums[leg + 1]
    return np.array(sums)


# The levels


def _set_levels(stands: Stands, network: CityNetwork, delays: _Delays, tuning: Tuning) -> None:
    """Equation 3: fill in the least and the safe levels, which both keep the reserve.

    No electricity is dear enough to leave with less than the safe one.
    """
    vehicles, full_kwh = vehicles_of(network, stands["bus"]), stands["full_kwh"]
    ends_chain = stands["is_night"] | (stands["use_kwh"] > _HOPELESS * full_kwh)
    use_kwh = stands["use_kwh"] = np.minimum(stands["use_kwh"], full_kwh)
    climate_kwh = tuning.climate * vehicles["climate_kwh_per_s"] * delays.onward_spread_s[stands["leg"]]
    climate_kwh += np.minimum(climate_kwh, tuning.cushion * full_kwh)  # for rare long delays, where that is cheap
    cushion_kwh = climate_kwh + tuning.cushion * full_kwh
    least_kwh = use_kwh + np.maximum(vehicles["reserve_kwh"] + _ROUNDING_KWH, cushion_kwh) + climate_kwh
    stands["least_kwh"] = np.where(ends_chain, 0, np.minimum(least_kwh, full_kwh))
    safe_kwh = np.minimum(least_kwh + cushion_kwh, full_kwh)
    stands["safe_kwh"] = np.where(stands["is_night"], vehicles["start_kwh"], safe_kwh)
    stands["safe_price"] = network.shortfall_per_kwh


def _hedges_kwh(stands: Stands, seconds: Floats, spread_s: Floats, doubt: float) -> Floats:
    """Equation 4, if each stand gives these `seconds` of charging, and its bus comes with this standard deviation."""
    kwh_per_s = stands["kw"] * stands["efficiency"] / 3600
    gained_kwh = (kwh_per_s * seconds - np.roll(stands["use_kwh"], 1)).tolist()
    variances = ((kwh_per_s * np.minimum(spread_s, seconds / 2)) ** 2).tolist()
    hedges, full_kwh = stands["safe_kwh"].tolist(), stands["full_kwh"].tolist()
    needs = [(level_kwh, 0.0) for level_kwh in hedges]  # the mean and the variance behind each hedge
    for later in np.flatnonzero(~has_known_arrival(stands) & ~stands["is_night"])[::-1].tolist():
        mean_kwh, variance = needs[later][0] - gained_kwh[later], needs[later][1] + variances[later]
        hedge_kwh = min(mean_kwh + doubt * math.sqrt(variance), full_kwh[later])
        if hedge_kwh > hedges[later - 1]:
            hedges[later - 1], needs[later - 1] = hedge_kwh, (min(mean_kwh, hedge_kwh), variance)
    return np.array(hedges)


def _through_failure_kwh(stands: Stands, failure_s: Floats) -> Floats:
    """The level that keeps a bus safe if the site of its next stand then has no charger, for its `failure_s`."""
    begins_run = (np.diff(stands["site"], prepend=-1) != 0) | has_known_arrival(stands) | stands["is_night"]
    order = 10 * DAY_S * np.cumsum(begins_run) + stands["start_s"]
    last = np.searchsorted(order, order + failure_s[stands["site"]] * ~stands["is_night"]) - 1
    is_hit = (last >= np.arange(len(stands))) & ~has_known_arrival(stands)
    used_kwh = np.cumsum(stands["use_kwh"]) - stands["use_kwh"]
    level_kwh = stands["safe_kwh"][last] + used_kwh[last] - np.roll(used_kwh, 1)
    return np.asarray(np.minimum(np.roll(level_kwh * is_hit, -1), stands["full_kwh"]))


def _set_hedges(stands: Stands, delays: _Delays, demands: Demands, failure_s: Floats, tuning: Tuning) -> None:
    """Fill in the hedges, and the price of a kWh under each."""
    kwh_per_s, spread_s = stands["kw"] * stands["efficiency"] / 3600, delays.arrival_spread_s[stands["leg"]]
    seconds = (stands["end_s"] - stands["start_s"]) * (1 - tuning.queueing * (spread_s > 1))
    for_delays_kwh = _hedges_kwh(stands, seconds, spread_s, tuning.doubt)
    stands["hedge_kwh"] = np.maximum(for_delays_kwh, _through_failure_kwh(stands, failure_s))
    at_risk = np.bincount(stands["bus"], stands["hedge_kwh"] > stands["safe_kwh"])[stands["bus"]]
    follows = ~has_known_arrival(stands) & ~stands["is_night"]
    late_kwh_price = np.roll(follows * stands["late_price"] / kwh_per_s, -1)
    stands["hedge_price"] = tuning.risk * late_kwh_price / np.maximum(at_risk, _FEWEST_AT_RISK)
    stands["deep_price"] = tuning.deep * stands["hedge_price"]
    stands["safe_price"] += stands["deep_price"]
    if (per_kw := demands.window_price(stands["site"], stands["start_s"], stands["end_s"]) * follows).any():
        _hedge_against_windows(stands, seconds, spread_s, per_kw, tuning)


def _hedge_against_windows(stands: Stands, seconds: Floats, spread_s: Floats, per_kw: Floats, tuning: Tuning) -> None:
    """One minute's charge in a demand window sets its peak. So a bus that can wait it out buys for that while it can.

    `per_kw` is the price of the window that each stand is in, or 0.
    """

    def most_of_bus(values: Any) -> Floats:
        firsts = np.diff(stands["bus"], prepend=-1) != 0
        return np.asarray(np.maximum.reduceat(values, np.flatnonzero(firsts))[np.cumsum(firsts) - 1])

    is_before = (per_kw == 0) & (stands["start_s"] < most_of_bus(stands["start_s"] * (per_kw > 0)))
    outside_s, is_sure = seconds * (per_kw == 0), ~is_before | (spread_s <= 1)
    cannot_wait = most_of_bus(is_before & (_hedges_kwh(stands, outside_s, spread_s, 0) >= stands["full_kwh"]))
    through_kwh = _hedges_kwh(stands, outside_s * is_sure, spread_s, tuning.doubt)
    is_raised = is_before & (cannot_wait == 0) & (through_kwh > stands["hedge_kwh"])
    stands["hedge_kwh"][is_raised] = through_kwh[is_raised]
    for price in ("hedge_price", "deep_price"):
        stands[price] += is_raised * tuning.wary * most_of_bus(per_kw)


# The stands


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
    """A stand that a bus is expected to make."""

    leg: int
    arrival_s: float
    departure_s: float
    used_kwh: float
    """Since the visit before, or since the end of the present leg."""


def _chain(visits: list[_Visit], kwh: float, battery_kwh: float) -> Iterator[tuple[float, ...]]:
    """One bus's visits as rows: leg, arrival, departure, the level on arrival or NaN, and the use after it.

    `kwh` is its level at the end of its present leg. After a stretch on which it must run flat, only its night is left.
    """
    first_kwh = max(kwh - visits[0].used_kwh, 0)
    if visits[0].used_kwh <= kwh + (_HOPELESS - 1) * battery_kwh:
        for visit, following in pairwise(visits):
            yield visit.leg, visit.arrival_s, visit.departure_s, first_kwh, following.used_kwh
            first_kwh = math.nan
            if following.used_kwh > _HOPELESS * battery_kwh:
                first_kwh = 0.0
                break
    yield visits[-1].leg, visits[-1].arrival_s, visits[-1].departure_s, first_kwh, 0.0


class Forecast:
    """What the expert works out about a town before the day begins, and forecasts from in any state."""

    def __init__(self, network: CityNetwork, tuning: Tuning, chargers_fail: bool = False) -> None:
        self.network, self.tuning, self.curves, self.timing = network, tuning, Curves(network), Timing(network)
        self.demands, incidents = Demands.of(network), network.scenario.incidents
        can_lose_all = chargers_fail * incidents.factor * incidents.charger_failures_per_day > 0
        self._failure_s = tuning.failure * incidents.charger_failure_s * can_lose_all * (network.sites["chargers"] == 1)
        """By site: for how long its buses should be able to do without it."""
        self.delays = _Delays(network, self.timing, tuning)
        columns = (getattr(self.timing, x) if hasattr(self.timing, x) else network.legs[x] for x in _Leg._fields)
        self._legs = [_Leg(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
        self._battery_kwh = network.vehicles["battery_kwh"][network.duties["vehicle"]].tolist()
        is_tomorrow = network.legs["due_out_s"] > network.legs["start_s"].min() + QUARTERS * QUARTER_S
        self._is_used_tomorrow = np.isin(np.arange(len(network.sites)), network.legs["site"][is_tomorrow])

    def sites_left(self, state: CitySnapshot, chosen: slice = slice(None)) -> Any:
        """These rows of the network's sites, in which the chargers that today has used are out at that time tomorrow.

        So are those that have failed, from now on for as long as the median failure lasts.
        """
        sites, minutes_ahead = self.network.sites[chosen].copy(), (np.arange(MINUTES) - state.time_s // 60) % MINUTES
        is_out = 60 * minutes_ahead <= self.network.scenario.incidents.charger_failure_s
        failed, taken = np.outer(state.site_failed[chosen], is_out), state.site_chargers_taken[chosen]
        sites["chargers_up"] = (sites["chargers_up"] - taken - failed).clip(0)
        sites["has_outages"] |= (self._is_used_tomorrow[chosen] & taken.any(axis=1)) | failed.any(axis=1)
        return sites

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
        """The rows of `_chain`, bus after bus."""
        arrivals = self.timing.arrivals(state)
        due_out_s = np.where(state.bus_phase >= Phase.RESTING, state.bus_due_out_s, np.nan)
        levels_kwh = np.where(state.bus_relieved, -np.inf, state.bus_energy_kwh - arrivals.use_kwh).tolist()
        is_done_there = np.isin(state.bus_phase, (Phase.RESTING, Phase.DONE)).tolist()
        columns = (state.bus_stand, arrivals.time_s, arrivals.spread_s, due_out_s, state.bus_energy_factor)
        for bus, (leg, *expected) in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
            if visits := [x for x in self._visits(leg, *expected) if x.leg != leg or not is_done_there[bus]]:
                yield from _chain(visits, levels_kwh[bus], self._battery_kwh[bus])

    def stands(self, state: CitySnapshot) -> Stands:
        """The stands that the buses have left, with every field filled in."""
        legs, arrival_s, departure_s, first_kwh, use_kwh = np.array(list(self._rows(state))).T
        legs = legs.astype(int)
        late_price, is_night = self.delays.late_price[legs], self.network.legs["is_last"][legs]
        extra_s = self.network.scenario.operations.max_extra_charge_s * (late_price == 0)  # nobody waits for it
        departure_s += np.where(is_night, -self.tuning.night_margin_s, extra_s)
        stands = stands_after(self.network, legs, arrival_s, departure_s)
        stands["first_kwh"], stands["use_kwh"], stands["late_price"] = first_kwh, use_kwh, late_price
        stands["kw"] = self.curves.top_kw(stands)
        self._note_chargers(stands, state)
        _set_levels(stands, self.network, self.delays, self.tuning)
        _set_hedges(stands, self.delays, self.demands, self._failure_s, self.tuning)
        return stands

    def _note_chargers(self, stands: Stands, state: CitySnapshot) -> None:
        """A bus on a charger can draw at once. Any other needs time for its site's shortest charge."""
        phase, is_there = state.bus_phase[stands["bus"]], state.bus_stand[stands["bus"]] == stands["leg"]
        stands["is_plugged"] = is_there & (phase >= Phase.PLUGGING) & (phase <= Phase.PAUSED)
        too_short = stands["end_s"] - stands["start_s"] < self.network.sites["shortest_charge_s"][stands["site"]]
        stands["end_s"] = np.where(too_short & ~stands["is_plugged"], stands["start_s"], stands["end_s"])
        stands["start_s"][stands["is_plugged"]] = state.time_s
