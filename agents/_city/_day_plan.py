"""The upper level: what each bus should buy over the rest of the 24 hours, and what a kWh is worth to it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ebus_gym.agents._base import Flags, Floats, Ints
from ebus_gym.agents._city._forecast import Forecast
from ebus_gym.agents._city._nights import fill_in_parts, split_nights
from ebus_gym.agents._city._program import DayProgram, Draws
from ebus_gym.agents._city._rough import roughen
from ebus_gym.agents._city._slots import PER_QUARTER, QUARTER_S, QUARTERS, Slots, chargers_up, price_in, slots_of
from ebus_gym.agents._city._stands import Stands, mean_price
from ebus_gym.agents._linear._algebra import Linear
from ebus_gym.agents._linear._highs import HighsSolver
from ebus_gym.agents._linear._solver import Solution
from ebus_gym.city import CitySnapshot

_BY_QUARTER_S = 3600
"""For at least this long after the next plan is due, each quarter hour is planned on its own."""


class Purchases(NamedTuple):
    """For each slot."""

    stand: Ints
    quarter: Ints
    kwh: Floats
    """Into the battery."""
    price: Floats


@dataclass(frozen=True)
class DayPlan:
    stands: Stands
    arriving_kwh: Floats
    leaving_kwh: Floats
    late_kwh: Floats
    """For each stand: what the bus stays late for."""
    worth: Floats
    """For each stand: what the next kWh into the battery saves elsewhere."""
    purchases: Purchases
    peak_kw: Floats
    """For each site."""
    budget_kwh: Floats
    """For each site and quarter hour of the clock: what it may draw, less what the next morning is to draw then."""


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
    for curve, own in forecast.curves.grouped(stands):
        offset_kwh[own], slope[own] = curve.chord(seconds[own])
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


def _budgets_kwh(program: DayProgram, solution: Solution, allowed_kw: Floats, now_s: float) -> Floats:
    budget_kwh, draws = np.repeat(allowed_kw[:, None] / PER_QUARTER, QUARTERS, axis=1), program.draws
    is_tomorrow = draws.quarter >= now_s // QUARTER_S + QUARTERS
    np.subtract.at(budget_kwh, (draws.site, draws.quarter % QUARTERS), draws.kwh.at(solution.values) * is_tomorrow)
    return budget_kwh


def plan_day(forecast: Forecast, state: CitySnapshot, next_plan_s: float) -> DayPlan | None:
    """There is none if the solver fails."""
    network, tuning, stands = forecast.network_left(state), forecast.tuning, forecast.stands(state)
    stands["late_price"][stands["end_s"] < next_plan_s + QUARTER_S] *= tuning.patience
    rough = roughen(stands, forecast.curves, next_plan_s + _BY_QUARTER_S)
    parts = split_nights(stands, forecast.curves)
    slots = slots_of(network, stands, parts.windows, next_plan_s + _BY_QUARTER_S, rough.from_s)
    program = DayProgram(network, stands, slots, _break_ties(forecast, stands, slots, state.time_s))
    late_draws, late_kwh = _stay_late(program, rough.stands)
    balances = program.balance_energy(late_kwh, rough.joins_the_last)
    _follow_curves(program, forecast, rough.stands)
    first_parts = fill_in_parts(program, parts)
    charger_rows, site = program.share_sites(tuning.spare)
    peaks = program.pay_peaks([program.draws, late_draws], state.site_quarter_kw, tuning.spare)
    if (solution := HighsSolver(program.model.matrices()).solve_lp()) is None:
        return None

    # The plan's peak is that of an even mix of fast and slow charges. Where chargers or the limit are what a site
    # lacks, holding it to that would leave them idle.
    sites, peak_kw = network.sites, peaks.at(solution.values)
    charger_worth = np.bincount(site, -solution.duals_of(charger_rows), len(sites)) * QUARTER_S / 60
    lacks_chargers = charger_worth >= tuning.scarce * sites["peak_per_kw"] * sites["charger_kw"]
    is_free = lacks_chargers | (sites["peak_per_kw"] == 0) | (peak_kw > (1 - tuning.spare) * sites["limit_kw"] - 1e-6)
    return DayPlan(
        stands=stands,
        arriving_kwh=program.arriving.at(solution.values),
        leaving_kwh=program.leaving.at(solution.values),
        late_kwh=late_kwh.at(solution.values),
        worth=solution.duals_of(balances) + solution.duals_of(first_parts),
        purchases=Purchases(slots.stand, slots.quarter, program.charged.at(solution.values), slots.price),
        peak_kw=peak_kw,
        budget_kwh=_budgets_kwh(program, solution, np.where(is_free, np.inf, peak_kw), state.time_s),
    )
