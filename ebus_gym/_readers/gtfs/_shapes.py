"""How much of its shape a trip drives. Many feeds give a short trip the shape of the whole route."""

from typing import Any, NamedTuple

import numpy as np

_STEP_KM, _MOST_STEPS = 0.02, 20_000
"""A shape is searched in steps of this length, or in longer ones if they would be too many."""
_SPAN_WEIGHT = 0.05
"""Where a shape passes a stop twice, the shorter drive wins: each km of it counts like 50 m between stop and shape."""
_OFF_SHAPE_KM = 0.25
"""A stop that is farther than this from a shape is not on it."""
_RUN_OUT_KM = 0.15
"""A shape that goes on for less than this beyond the first or last stop is driven to its end."""
_TURNING_KM, _TURNING_SHARE = 1.5, 0.15
"""So is one that turns back to the stop, in at most this distance and this share of the trip."""
_SPUR_KM = 0.5
"""A shape that passes a stop again after more than this has made a spur."""
_SPUR_KM_PER_S = (30 / 3600, 60 / 3600)
"""On a spur, a bus is at most three times as fast as it usually is, within these bounds."""
_ROUNDING_S = 60


class _Fit(NamedTuple):
    marks: Any
    marks_km: Any
    """Points of the shape as it is driven, a step apart, and their distances along it."""
    along_km: Any
    off_km: Any
    """Both by stop: where it lies along the shape, and how far from it."""
    cost: float


def _flat_km(points: Any, origin: Any) -> Any:
    """Rows of latitude and longitude as complex numbers: km east and north of `origin`."""
    east = ((points[:, 1] - origin[1] + 180) % 360 - 180) * np.cos(np.radians(origin[0]))
    return 6371.0 * (np.radians(east) + 1j * np.radians(points[:, 0] - origin[0]))


def _fit(shape: Any, shape_km: Any, stops: Any) -> _Fit:
    """Place the stops along the shape, in their order and as near to it as they can be."""
    marks_km = np.linspace(0, shape_km[-1], min(int(shape_km[-1] / _STEP_KM) + 2, _MOST_STEPS))
    marks_km = np.union1d(marks_km, shape_km)
    marks = np.interp(marks_km, shape_km, shape)
    starts, steps = marks[:-1], np.diff(marks)
    steps[steps == 0] = 1e-9
    shares = np.clip(((stops[:, None] - starts) / steps).real, 0, 1)  # by stop and step, as are the next three
    off_km = np.abs(stops[:, None] - starts - shares * steps)
    along_km = marks_km[:-1] + shares * np.diff(marks_km)

    costs = off_km.copy()  # the least for all stops so far, if this stop is on this step
    costs[0] -= _SPAN_WEIGHT * along_km[0]
    costs[-1] += _SPAN_WEIGHT * along_km[-1]
    for stop in range(1, len(stops)):
        costs[stop] += np.minimum.accumulate(costs[stop - 1])
    chosen = [int(costs[-1].argmin())]
    for stop in reversed(range(len(stops) - 1)):
        chosen.insert(0, int(costs[stop, : chosen[0] + 1].argmin()))
    at = np.arange(len(stops)), chosen
    return _Fit(marks, marks_km, np.maximum.accumulate(along_km[at]), off_km[at], float(costs[-1].min()))


def _best_fit(shape: Any, shape_km: Any, stops: Any) -> _Fit:
    """On the shape as it is drawn. If the stops do not lie that way, then backwards, or past the seam of a ring."""
    ways = [(shape, shape_km), (shape[::-1], shape_km[-1] - shape_km[::-1])]
    if (seam_km := abs(shape[-1] - shape[0])) < _OFF_SHAPE_KM:
        ways += [(np.tile(points, 2), np.append(km, km + km[-1] + seam_km)) for points, km in ways]
    best = _fit(*ways[0], stops)
    for points, km in ways[1:]:
        if best.off_km.max() > _RUN_OUT_KM and (other := _fit(points, km, stops)).cost < best.cost - _RUN_OUT_KM:
            best = other
    return best


def _run_out_km(fit: _Fit, stops: Any) -> Any:
    """By link: what is driven before the first stop and after the last, into a bay or round a turning loop."""
    longest_turn_km = min(_TURNING_KM, _TURNING_SHARE * (fit.along_km[-1] - fit.along_km[0]))
    links_km = np.zeros(len(stops) - 1)
    for end, km in ((0, fit.along_km[0]), (-1, fit.marks_km[-1] - fit.along_km[-1])):
        turns_back = 1.5 * abs(fit.marks[end] - stops[end]) < km <= longest_turn_km
        if km < _RUN_OUT_KM or turns_back:
            links_km[end] += km
    return links_km


def _turns_early(fit: _Fit, stops: Any, most_link_s: Any) -> Any:
    """By link: whether the shape makes a spur from one of its two stops, for which the timetable has no time."""
    usual_km_per_s = np.median(np.abs(np.diff(stops)) / np.maximum(most_link_s, 1))
    reach_km = np.clip(3 * usual_km_per_s, *_SPUR_KM_PER_S) * (most_link_s + _ROUNDING_S)
    turns = np.zeros(len(most_link_s), bool)
    for link in np.flatnonzero(np.diff(fit.along_km) > reach_km):
        on_link = (fit.along_km[link] <= fit.marks_km) & (fit.marks_km <= fit.along_km[link + 1])
        for stop in (link, link + 1):
            passes_km = fit.marks_km[on_link & (np.abs(fit.marks - stops[stop]) < _RUN_OUT_KM)]
            turns[link] |= (np.abs(passes_km - fit.along_km[stop]) > _SPUR_KM).any()
    return turns


def driven_km(shape: Any, shape_km: Any, stops: Any, most_link_s: Any) -> Any:
    """Each link of a trip, or None if most of its stops are not on the shape.

    `shape` and `stops` have rows of latitude and longitude. `shape_km` is each point's distance along the shape, and
    `most_link_s` the longest time that the timetable can mean for each link.
    """
    points = _flat_km(stops, stops[0])
    fit = _best_fit(_flat_km(shape, stops[0]), shape_km, points)
    on_shape = np.flatnonzero(fit.off_km <= _OFF_SHAPE_KM)
    if len(on_shape) < max(2, len(stops) / 2):
        return None

    link_km, straight_km = np.diff(fit.along_km), np.abs(np.diff(points))
    links = np.arange(len(link_km))
    beyond_the_shape = (links < on_shape[0]) | (links >= on_shape[-1])
    followed = ~(beyond_the_shape | _turns_early(fit, points, most_link_s))
    if not straight_km[followed].any():
        return None
    winding = link_km[followed].sum() / straight_km[followed].sum()  # the other links are taken to wind as much
    return np.where(followed, link_km, winding * straight_km) + _run_out_km(fit, points)
