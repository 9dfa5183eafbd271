"""Charging along a vehicle's curve. Checks and planners call it as plain Python, and the city model compiles it."""

import math
from typing import Any

_Curve = Any
"""Pairs of the energy in the battery (kWh) and the most grid power there (kW), from empty to full."""


def charge(
    curve: _Curve, efficiency: float, most_kw: float, kwh: float, seconds: float, until_kwh: float
) -> tuple[float, float]:
    """Charge from `kwh` for `seconds`, or to `until_kwh` or a full battery if that comes first.

    Returns the energy then in the battery, and the seconds spent. Grid power is the lesser of `most_kw` and the
    curve, which is linear between its points, and the battery gets `efficiency` of it.
    """
    if most_kw <= 0:
        return kwh, seconds if kwh < until_kwh else 0.0
    spent_s, kwh_per_kws = 0.0, efficiency / 3600
    for point in range(1, len(curve)):
        low_kwh, low_kw, high_kwh = curve[point - 1][0], curve[point - 1][1], curve[point][0]
        while kwh < min(high_kwh, until_kwh):  # twice if the curve crosses `most_kw` between these points
            slope = (curve[point][1] - low_kw) / (high_kwh - low_kwh)
            crossing_kwh = low_kwh + (most_kw - low_kw) / slope if slope else math.inf
            end_kwh = min(high_kwh, until_kwh, crossing_kwh if crossing_kwh > kwh else math.inf)
            kw = low_kw + slope * (kwh - low_kwh)
            if kw + slope * (end_kwh - kwh) / 2 >= most_kw:
                kw, slope = most_kw, 0.0
            left, needed_s = max(seconds - spent_s, 0.0) * kwh_per_kws, math.inf
            if end_kwh - kwh < most_kw * left + 1e-6:  # else it cannot get there, which spares the logarithm
                # On a slope, power changes with the energy, and so exponentially with time.
                evenly_kwh = math.log1p(slope * (end_kwh - kwh) / kw) * kw / slope if slope else end_kwh - kwh
                needed_s = evenly_kwh / (kw * kwh_per_kws)
            if spent_s + needed_s > seconds:
                return kwh + (math.expm1(slope * left) * kw / slope if slope else kw * left), seconds
            kwh, spent_s = end_kwh, spent_s + needed_s
    return kwh, spent_s


def highest_kw(curve: _Curve, kwh: float) -> float:
    """The most power that the curve allows from this energy on."""
    most_kw: float = curve[-1][1]
    for point in range(1, len(curve)):
        low_kwh, low_kw, high_kwh, high_kw = curve[point - 1][0], curve[point - 1][1], curve[point][0], curve[point][1]
        if kwh < high_kwh:
            share = (kwh - low_kwh) / (high_kwh - low_kwh) if kwh > low_kwh else 0.0
            most_kw = max(most_kw, high_kw, low_kw + share * (high_kw - low_kw))
    return most_kw
