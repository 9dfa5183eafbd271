"""The day plan: a linear program of the rest of the 24 hours, which says when each bus should buy its energy.

It weighs the price of each quarter hour against each site's peaks, late starts, and levels under the forecast's safe
ones and hedges. It knows a site's chargers only as so many minutes in a quarter hour, and `site.py` decides who gets
them when. For that it hands down the *worth* of a kWh to each bus, which is a dual price.

HiGHS solves it, whatever the backend. `plan_day`, at the end, puts the sections together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ebus_gym.agents.base import Flags, Floats, Ints
from ebus_gym.agents.city.milp.forecast import Forecast
from ebus_gym.agents.city.milp.options import Tuning
from ebus_gym.agents.city.stands import (
    PER_QUARTER,
    ChargingCurve,
    Curves,
    Demands,
    Slots,
    Stands,
    Windows,
    capacities,
    chargers_up,
    has_known_arrival,
    mean_price,
    price_in,
    slots_of,
    uncharged_kwh,
)
from ebus_gym.agents.linear import HighsSolver, Linear, Model, Sums, curve
from ebus_gym.city import CityNetwork, CitySnapshot
from ebus_gym.scenario.city import QUARTER_S, QUARTERS

_BY_QUARTER_S = 3600
"""For at least this long after the next plan is due, each quarter hour is planned on its own."""
_PARTS = 3
"""Of a night's charge: up to the taper, and the taper's two halves by time."""
_LOWEST_TAPER, _USUAL_ARRIVAL = 0.8, 0.4
"""As shares of the morning's level: the lowest start of the second part, and of the first where it is not known."""
_TINY_S = 1e-3
"""A part that takes less time is left out."""
_MOST_IN_DETAIL = 4000
"""A plan with more stands keeps full detail only for the first half of this many."""
_LARGE_DEPOT, _BY_HOUR_S = 160, 3 * 3600
"""If more buses spend the night at one site, the rough part begins at most this long after the quarter hours end."""
_JOINED = 3
"""So many of the later stands share one energy balance."""


@dataclass(frozen=True)
class DayPlan:
    """What each bus should buy over the rest of the 24 hours, and what a kWh is worth to it."""

    stands: Stands
    """The stands that the buses have left, as they were forecast."""
    arriving_kwh: Floats
    """By stand: the level on arrival."""
    leaving_kwh: Floats
    """By stand: the level on leaving."""
    late_kwh: Floats
    """By stand: the energy that the bus stays late for."""
    worth: Floats
    """By stand: what the next kWh into the battery saves elsewhere."""
    slots: Slots
    charged_kwh: Floats
    """By slot: what goes into the battery."""
    peak_kw: Floats
    """For each of the `Demands`: the peak that it plans for."""
    allowed_kw: Floats
    """For each of them: the peak that its site is held to, which is infinite if it is left free."""
    tomorrow_kwh: Floats
    """By site and quarter hour of the clock: what the next morning is to draw then."""


# The program that the plan and the bound share


class Draws(NamedTuple):
    """Energy from the grid, each entry at one site and in `span` quarter hours from `quarter`."""

    kwh: Linear
    most_kwh: Floats
    site: Ints
    quarter: Ints
    span: Ints

    @property
    def meter(self) -> Ints:
        """One number for the site and the quarter hour of the clock."""
        return np.asarray(self.site * QUARTERS + self.quarter % QUARTERS)


def _can_exceed(most: Floats, groups: Ints, caps: Floats) -> Flags:
    """By group: whether its sum can pass its cap. One that cannot needs no row."""
    return np.asarray(np.bincount(groups, most, len(caps)) > caps + 1e-6)


class DayProgram:
    """The linear program, as far as the plan and the bound share it. Each method adds one kind of constraint.

    Its variables are what each bus buys in each slot of its stands, and the level at which it leaves each stand.
    """

    def __init__(self, network: CityNetwork, stands: Stands, slots: Slots, prices: Floats) -> None:
        """Equation 5: the variables, with their bounds and costs."""
        self.network, self.stands, self.slots, self.demands = network, stands, slots, Demands.of(network)
        self.model = model = Model()
        most_kwh, cells = slots.kw * slots.seconds / 3600, slots.cells
        self.bought = model.variables(len(most_kwh), 0, most_kwh, prices)
        """By slot: the kWh from the grid."""
        self.charged = self.bought * stands["efficiency"][slots.stand]
        """By slot: the kWh into the battery."""
        by_cell = (self.bought[slots.of_cell] * slots.share, most_kwh[slots.of_cell] * slots.share)
        self.draws = Draws(*by_cell, cells.site, cells.quarter, cells.span)

        safe_kwh, hedge_kwh = stands["safe_kwh"], np.maximum(stands["hedge_kwh"], stands["safe_kwh"])
        above = (stands["full_kwh"] - hedge_kwh, 0)
        below = [((safe_kwh - hedge_kwh) / 2, stands[price]) for price in ("hedge_price", "deep_price")]
        self.lacking = model.variables(len(stands), 0, safe_kwh - stands["least_kwh"], stands["safe_price"])
        """By stand: the kWh under the safe level."""
        self.leaving = model.priced(curve(hedge_kwh, above, *below)) - self.lacking
        carried = (self.leaving - stands["use_kwh"])[np.arange(len(stands)) - 1]
        self.arriving = carried * ~has_known_arrival(stands) + np.nan_to_num(stands["first_kwh"])

    def balance_energy(self, late_kwh: Linear | float = 0.0, joins_the_last: Flags | bool = False) -> Ints:
        """Equation 6. Returns each stand's row, whose dual is what one kWh more in the battery is worth."""
        row = np.cumsum(~np.broadcast_to(joins_the_last, len(self.stands))) - 1
        gained = Sums.of(self.charged, row[self.slots.stand]) + Sums.of(self.arriving + late_kwh - self.leaving, row)
        rows: Ints = self.model.require(gained == np.zeros(row[-1] + 1))[row]
        return rows

    def follow_curve(self, chosen: Flags, offset_kwh: Floats, slope: Floats) -> None:
        """Equation 7: a chosen stand ends under a line in its level on arrival, as charging tapers."""
        charged = Sums.of(self.charged, self.slots.stand)
        self.model.require(charged <= offset_kwh + (slope - 1) * self.arriving, where=chosen & (slope > 0))

    def share_sites(self, spare: float = 0.0) -> tuple[Ints, Ints]:
        """Equation 9: buses share a site's chargers and limit. Returns the chargers' rows, and the meter of each.

        A site that is full leaves the share `spare` of its chargers' time free.
        """
        given, draws = capacities(self.network, self.stands, self.slots.cells), self.draws
        minutes_per_kwh = 60 / self.slots.kw[self.slots.of_cell]
        minutes = given.charger_s / 60 * (1 - spare * (given.charger_s > QUARTER_S - 1))
        is_contested = _can_exceed(draws.most_kwh * minutes_per_kwh, given.of_cell, minutes)
        rows = self.model.require(Sums.of(draws.kwh * minutes_per_kwh, given.of_cell) <= minutes, is_contested)
        is_held = self.network.sites["is_limited"][given.site] & _can_exceed(draws.most_kwh, given.of_cell, given.kwh)
        self.model.require(Sums.of(draws.kwh, given.of_cell) <= given.kwh, is_held)
        self._share_round_the_clock(minutes_per_kwh, spare)
        return rows, given.site * QUARTERS + given.quarter % QUARTERS

    def _share_round_the_clock(self, minutes_per_kwh: Floats, spare: float) -> None:
        """Where a site is used at one time of both mornings, the two have its chargers between them."""
        draws, sites = self.draws, self.network.sites
        pairs, per_kwh = draws.meter, minutes_per_kwh / draws.span
        minutes = (1 - spare) * sites["chargers_up"].reshape(len(sites) * QUARTERS, -1).sum(axis=1)
        latest = np.full(len(minutes), draws.quarter.min(initial=0))
        np.maximum.at(latest, pairs, draws.quarter)
        is_twice = np.bincount(pairs, draws.quarter < latest[pairs], len(minutes)) > 0
        is_contested = is_twice & _can_exceed(draws.most_kwh * per_kwh, pairs, minutes)
        self.model.require(Sums.of(draws.kwh * per_kwh, pairs) <= minutes, is_contested)

    def pay_peaks(self, draws: Sequence[Draws], metered_kw: Floats, spare: float = 0.0) -> Linear:
        """Equation 10. `metered_kw` is what each site has drawn in each quarter of the clock.

        Returns the peak of each of the `demands`.
        """
        demands, sites = self.demands, self.network.sites[self.demands.site]
        so_far_kw = demands.peaks_kw(metered_kw)
        most_kw = np.maximum((1 - spare) * sites["limit_kw"], so_far_kw)
        peak_kw = self.model.variables(len(so_far_kw), so_far_kw, most_kw, demands.per_kw)
        drawn_kw = Sums(tuple((own.kwh * (PER_QUARTER / own.span), own.meter) for own in draws))
        meters = np.concatenate([own.meter for own in draws])
        reach_kw = PER_QUARTER * np.concatenate([own.most_kwh / own.span for own in draws])
        matters = (demands.per_kw > 0) | (sites["is_limited"] & demands.is_first)
        firsts, counts = np.flatnonzero(demands.is_first), self.network.sites["demands"]
        for number in range(counts.max()):  # each site's first charge, then its second, and so on
            own, has_one = firsts + np.minimum(number, counts - 1), number < counts
            holds, demand = demands.holds[own] & (has_one & matters[own])[:, None], np.repeat(own, QUARTERS)
            can_rise = _can_exceed(reach_kw, meters, so_far_kw[demand] - metered_kw.ravel())
            self.model.require(drawn_kw <= peak_kw[demand] - metered_kw.ravel(), can_rise & holds.ravel())
        return peak_kw


# Nights, in parts


class _Parts(NamedTuple):
    """The windows of all stands, with the levels between which each charges.

    The last kWh take a charger far longer than the first. So a night has a window for each part of the charge that
    its bus still lacks, at that part's mean power. Any other stand has one window.
    """

    windows: Windows
    from_kwh: Floats
    to_kwh: Floats

    @property
    def is_first(self) -> Flags:
        return np.asarray(np.diff(self.windows.stand, prepend=-1) != 0)

    @property
    def is_last(self) -> Flags:
        return np.asarray(np.diff(self.windows.stand, append=-1) != 0)


def _edges_kwh(charging: ChargingCurve, nights: Stands, lowest_kwh: Floats) -> Floats:
    """A row for each night: the levels at which its parts begin and end."""
    is_known, safe_kwh = has_known_arrival(nights), nights["safe_kwh"]
    from_kwh = np.where(is_known, lowest_kwh, np.maximum(lowest_kwh, _USUAL_ARRIVAL * safe_kwh))
    to_kwh = np.where(is_known, charging.after(from_kwh, nights["end_s"] - nights["start_s"]), np.inf).clip(
        max=safe_kwh
    )
    taper_kwh = np.clip(charging.knee_kwh, _LOWEST_TAPER * safe_kwh, safe_kwh)
    middle_kwh = charging.after(taper_kwh, charging.seconds(taper_kwh, safe_kwh) / 2)
    return np.column_stack([x.clip(from_kwh, to_kwh) for x in (from_kwh, taper_kwh, middle_kwh, to_kwh)])


def _split_nights(stands: Stands, curves: Curves) -> _Parts:
    """Split each night's charge. A part starts when those under it could be done, and ends in time for the rest."""
    edges_kwh, seconds = np.zeros((len(stands), _PARTS + 1)), np.zeros((len(stands), _PARTS))
    lowest_kwh = uncharged_kwh(stands)
    for charging, has_curve in curves.grouped(stands):
        own = has_curve & stands["is_night"] & (lowest_kwh < stands["safe_kwh"])
        edges_kwh[own] = _edges_kwh(charging, stands[own], lowest_kwh[own])
        seconds[own] = charging.seconds(edges_kwh[own, :-1], edges_kwh[own, 1:])
    is_whole = seconds.max(axis=1) <= _TINY_S
    stand, part = np.nonzero((seconds > _TINY_S) | (is_whole[:, None] & (np.arange(_PARTS) == 0)))
    own, own_s, done_s = stands[stand], seconds[stand, part], np.cumsum(seconds, axis=1)[stand, part]
    from_kwh, to_kwh = edges_kwh[stand, part], edges_kwh[stand, part + 1]
    start_s = own["start_s"] + (done_s - own_s) * has_known_arrival(own)
    end_s = own["end_s"] - (seconds.sum(axis=1)[stand] - done_s)
    kw = np.where(is_whole[stand], own["kw"], 3600 * (to_kwh - from_kwh) / own["efficiency"] / own_s.clip(_TINY_S))
    return _Parts(Windows(stand, start_s, end_s, kw), from_kwh, to_kwh)


def _fill_in_parts(program: DayProgram, parts: _Parts) -> Ints:
    """Equation 8: no part but the last gives more than its own energy. Returns the row of each stand's first."""
    begins_kwh = program.arriving[parts.windows.stand] * parts.is_first + parts.from_kwh * ~parts.is_first
    charged = Sums.of(program.charged, program.slots.window)
    return program.model.require(charged <= parts.to_kwh - begins_kwh, where=~parts.is_last)[parts.is_first]


# Less detail for large fleets


class _Rough(NamedTuple):
    """Which stands get less detail, so that a large fleet's plan is solved in seconds."""

    from_s: float
    """When the rough part of the plan begins, in which buses buy by two hours and share sites by the hour."""
    stands: Flags
    """By stand: whether it is rough, which the later ones by day are if there are too many."""
    joins_the_last: Flags
    """By stand: whether it shares its balance with the one before, so that the level between them is free."""


def _roughen(stands: Stands, curves: Curves, earliest_s: float) -> _Rough:
    """Choose the rough stands, none of them before `earliest_s`, and change them in `stands`.

    They have no hedge. In place of following the charging curve, they end at most halfway up its taper.
    """
    has_large_depot = np.bincount(stands["site"], stands["is_night"]).max() > _LARGE_DEPOT
    latest_s = earliest_s + _BY_HOUR_S if has_large_depot else np.inf
    if len(stands) <= _MOST_IN_DETAIL:
        return _Rough(latest_s, np.zeros(len(stands), bool), np.zeros(len(stands), bool))
    from_s = max(float(np.sort(stands["start_s"])[_MOST_IN_DETAIL // 2]), earliest_s)
    is_rough = (stands["start_s"] >= from_s) & ~stands["is_night"]
    lowest_kwh = np.maximum(stands["safe_kwh"], uncharged_kwh(stands))
    for charging, has_curve in curves.grouped(stands):
        own = has_curve & is_rough
        stands["hedge_kwh"][own] = stands["safe_kwh"][own]
        stands["full_kwh"][own] = lowest_kwh[own].clip((charging.knee_kwh + charging.full_kwh) / 2)
    follows_one = is_rough & np.roll(is_rough, 1) & ~has_known_arrival(stands)
    return _Rough(min(from_s, latest_s), is_rough, follows_one & (np.arange(len(stands)) % _JOINED > 0))


# The expert's plan


def _break_ties(forecast: Forecast, stands: Stands, slots: Slots, now_s: float) -> Floats:
    """Among equal prices sooner is safer. Buses on a charger go first, and then those that are due out first.

    Returns the slots' prices. It also raises the nights' in `stands`, or the most urgent would be the first left short.
    """
    per_hour = forecast.tuning.haste * mean_price(forecast.network)
    per_hour *= 2 - (stands["end_s"] - now_s) / 86400 + stands["is_plugged"]
    stands["safe_price"] += 24 * per_hour * stands["is_night"]
    hours, slowness = slots.quarter / PER_QUARTER - now_s / 3600, stands["kw"][slots.stand] / slots.kw
    return np.asarray(slots.price + per_hour[slots.stand] * hours * slowness)


def _follow_curves(program: DayProgram, forecast: Forecast, is_rough: Flags) -> None:
    """Equation 7. A night's taper is in its parts instead."""
    stands = program.stands
    seconds, (offset_kwh, slope) = stands["end_s"] - stands["start_s"], np.zeros((2, len(stands)))
    for charging, own in forecast.curves.grouped(stands):
        offset_kwh[own], slope[own] = charging.chord(seconds[own])
    program.follow_curve((seconds > 0) & ~stands["is_night"] & ~is_rough, offset_kwh, slope)


def _stay_late(program: DayProgram, is_rough: Flags) -> tuple[Draws, Linear]:
    """Equation 11. Returns what is drawn in the first late minutes, and all that late stays put into the batteries.

    Beyond those minutes there is no limit, so that the program always has a solution.
    """
    network, stands, model = program.network, program.stands, program.model
    quarter, time_price = (stands["end_s"] // QUARTER_S).astype(int), 3600 * stands["late_price"] / stands["kw"]
    can_stay = (time_price > 0) & ~is_rough & (chargers_up(network, stands["site"], stands["end_s"]) > 0)
    most_kwh = can_stay * stands["kw"] * network.scenario.operations.max_extra_charge_s / 3600
    late = model.variables(len(stands), 0, most_kwh, price_in(network, quarter) + time_price)
    dearest = 2 * (time_price + network.shortfall_per_kwh) + np.abs(network.price_by_quarter).max()
    later = model.variables(len(stands), 0, np.where(stands["is_night"], 0, np.inf), dearest)
    draws = Draws(late, most_kwh, stands["site"], quarter, span=np.ones(len(stands), int))
    return draws, (late + later) * stands["efficiency"]


def _allowed_kw(program: DayProgram, peak_kw: Floats, second_worth: Floats, tuning: Tuning) -> Floats:
    """`DayPlan.allowed_kw`. `second_worth` is what a charger's second would save, by site and quarter of the clock.

    The plan's peak is that of an even mix of fast and slow charges. Where chargers or the limit are what a site lacks,
    holding it to that would leave them idle.
    """
    demands, sites = program.demands, program.network.sites[program.demands.site]
    charger_worth = QUARTER_S * (second_worth[demands.site] * demands.holds).sum(axis=1)
    lacks_chargers = charger_worth >= tuning.scarce * demands.per_kw * sites["charger_kw"]
    is_free = lacks_chargers | (demands.per_kw == 0) | (peak_kw > (1 - tuning.spare) * sites["limit_kw"] - 1e-6)
    return np.where(is_free, np.inf, peak_kw)


def _by_meter(network: CityNetwork, meters: Ints, values: Floats) -> Floats:
    """Their sums, by site and quarter hour of the clock."""
    return np.asarray(np.bincount(meters, values, len(network.sites) * QUARTERS).reshape(-1, QUARTERS), float)


def plan_day(forecast: Forecast, state: CitySnapshot, next_plan_s: float) -> DayPlan | None:
    """The plan from this state on, which will be replaced at `next_plan_s`. `None` if the solver fails."""
    network = replace(forecast.network, sites=forecast.sites_left(state))
    tuning, stands = forecast.tuning, forecast.stands(state)
    stands["late_price"][stands["end_s"] < next_plan_s + QUARTER_S] *= tuning.patience
    rough = _roughen(stands, forecast.curves, next_plan_s + _BY_QUARTER_S)
    parts = _split_nights(stands, forecast.curves)
    slots = slots_of(network, stands, parts.windows, next_plan_s + _BY_QUARTER_S, rough.from_s)
    program = DayProgram(network, stands, slots, _break_ties(forecast, stands, slots, state.time_s))
    late_draws, late_kwh = _stay_late(program, rough.stands)
    balances = program.balance_energy(late_kwh, rough.joins_the_last)
    _follow_curves(program, forecast, rough.stands)
    first_parts = _fill_in_parts(program, parts)
    charger_rows, meters = program.share_sites(tuning.spare)
    peaks = program.pay_peaks([program.draws, late_draws], state.site_quarter_kw, tuning.spare)
    if (solution := HighsSolver(program.model.matrices()).solve_lp()) is None:
        return None

    peak_kw, draws = peaks.at(solution.values), program.draws
    second_worth = _by_meter(network, meters, -solution.duals_of(charger_rows) / 60)
    is_tomorrow = draws.quarter >= state.time_s // QUARTER_S + QUARTERS
    return DayPlan(
        stands=stands,
        arriving_kwh=program.arriving.at(solution.values),
        leaving_kwh=program.leaving.at(solution.values),
        late_kwh=late_kwh.at(solution.values),
        worth=solution.duals_of(balances) + solution.duals_of(first_parts),
        slots=slots,
        charged_kwh=program.charged.at(solution.values),
        peak_kw=peak_kw,
        allowed_kw=_allowed_kw(program, peak_kw, second_worth, tuning),
        tomorrow_kwh=_by_meter(network, draws.meter, draws.kwh.at(solution.values) * is_tomorrow),
    )
