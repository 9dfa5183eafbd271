"""For the bound: the charger time that the taper takes at night, which no order of charging can avoid.

Any power on a curve is a mix of its highest and its lowest, each for a part of the time. So a night gets a second
window at the lowest power, and must use it enough.
"""

import numpy as np

from ebus_gym.agents._base import Floats
from ebus_gym.agents._city._curves import ChargingCurve, Curves
from ebus_gym.agents._city._program import DayProgram
from ebus_gym.agents._city._slots import PER_QUARTER, QUARTER_S, Windows, price_in
from ebus_gym.agents._city._stands import Stands, has_known_arrival, uncharged_kwh
from ebus_gym.agents._linear._algebra import Sums

_POINTS = 81


def with_slow_windows(stands: Stands, curves: Curves) -> Windows:
    fast, lowest_kw = Windows.of(stands), np.zeros(len(stands))
    for curve, own in curves.grouped(stands):
        lowest_kw[own] = curve.lowest_kw
    slow, tapers = fast._replace(kw=lowest_kw), stands["is_night"] & (lowest_kw < fast.kw)
    return Windows(*(np.append(one, other[tapers]) for one, other in zip(fast, slow, strict=True)))


def highest_arrivals_kwh(stands: Stands, curves: Curves) -> Floats:
    """The level at which a bus reaches each stand if it charges through all before."""
    levels: Floats = stands["first_kwh"].copy()
    for stand in np.flatnonzero(~has_known_arrival(stands)):
        before = stands[stand - 1]
        filled_kwh = curves.of(before["bus"], before["site"]).after(
            levels[stand - 1], before["end_s"] - before["start_s"]
        )
        levels[stand] = filled_kwh - before["use_kwh"]
    return levels


def _line_under_extra_s(curve: ChargingCurve, goal_kwh: Floats, low_kwh: Floats, high_kwh: Floats) -> Floats:
    """From a level in this range to the goal, the taper adds at least an offset and a slope times what is lacking."""
    levels = np.linspace(np.minimum(low_kwh, goal_kwh), np.minimum(high_kwh, goal_kwh), _POINTS)
    lacking_kwh = goal_kwh - levels
    extra_s = curve.seconds(levels, goal_kwh) - lacking_kwh * 3600 / (curve.top_kw * curve.efficiency)
    slope = (extra_s[0] - extra_s[-1]) / np.maximum(levels[-1] - levels[0], 1e-6)
    return np.array([(extra_s - slope * lacking_kwh).min(axis=0), slope])


def require_taper_time(program: DayProgram, curves: Curves, highest_kwh: Floats) -> None:
    """Equation 18, from each night's start and from each full hour in it at which the price changes."""
    stands, slots, lowest_kwh = program.stands, program.slots, uncharged_kwh(program.stands).clip(0)
    hours = np.unique(slots.quarter[slots.quarter % PER_QUARTER == 0])
    changes = hours[price_in(program.network, hours) != price_in(program.network, hours - 1)]
    extra_s = program.bought * (3600 / slots.kw - 3600 / stands["kw"][slots.stand])
    for from_s in (-np.inf, *(changes * QUARTER_S)):
        offset_s, slope, most_s_per_kwh = np.zeros((3, len(stands)))
        for curve, own in curves.grouped(stands):
            by_then_kwh = curve.after(highest_kwh[own], (from_s - stands["start_s"][own]).clip(0))
            offset_s[own], slope[own] = _line_under_extra_s(
                curve, stands["safe_kwh"][own], lowest_kwh[own], by_then_kwh
            )
            most_s_per_kwh[own] = (3600 / curve.lowest_kw - 3600 / curve.top_kw) / curve.efficiency
        is_later = slots.quarter * QUARTER_S >= from_s
        beyond_slope_s = Sums.of((extra_s - program.charged * slope[slots.stand]) * is_later, slots.stand)
        spans = (from_s == -np.inf) | ((stands["start_s"] < from_s) & (from_s < stands["end_s"]))
        needed_s = offset_s - program.lacking * (most_s_per_kwh - slope)  # a shortfall spares the slowest kWh
        program.model.require_sums(beyond_slope_s >= needed_s, where=stands["is_night"] & spans)
