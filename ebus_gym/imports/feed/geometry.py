"""Distances in km: between stops, and along the links of a pattern.

A link's length is the first that is believable of three: the distance that the feed states (shape_dist_traveled),
the part of the trip's *shape* (its line on the map) that the link drives, and a straight line with a detour.
"""

from collections import Counter
from statistics import mode
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.distances import apart_km, steps_km
from ebus_gym.errors import InputError
from ebus_gym.imports.feed.service import Pattern, Place, Service, Trip
from ebus_gym.imports.feed.tables import convert, degrees, whole

DETOUR = 1.2
"""Road distance over straight lines between stops, where the feed has nothing better."""
NEAR_KM = 0.5
"""Stops within this are one place, such as the two sides of a street."""
BAYS_KM = 0.25
"""Stops within this are one terminal, if trips begin or end at both or they have one name."""
_EMPTY_RUN_SHARE, _LONGEST_EMPTY_RUN_KM = 0.35, 3.0
_EMPTY_KM_PER_S = 30 / 3600

_UNITS_KM = {1e-3: 0.0, 1.0: 0.0, 1.609344: 0.15, 0.3048e-3: 0.15}
"""Metres, km, miles and feet, each with the misfit that it starts from: where two fit alike, the metric one wins."""
_UNIT_SAMPLE = 24
"""At most so many of an operator's patterns decide its unit."""
_SHORTEST_LINK_KM = 1e-3
_WINDING, _FASTEST_KM_PER_S = 3, 90 / 3600
"""A length over this many times the straight lines is believed only if the timetable leaves the time at this speed."""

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
"""A timetable's times may be rounded to the minute."""

# Between stops


def gap_km(service: Service, one: str, other: str) -> float:
    """In a straight line."""
    here, there = service.places[one], service.places[other]
    return 0.0 if one == other else float(apart_km(here.lat, here.lon, there.lat, there.lon))


def straight_km(service: Service, stops: tuple[str, ...]) -> Any:
    """In a straight line from each stop to the next."""
    places = [service.places[stop] for stop in stops]
    return steps_km([place.lat for place in places], [place.lon for place in places])


def short_run_km(trip_km: float) -> float:
    """The farthest that a bus is taken to drive empty from one trip to the next, given a trip's length."""
    return min(max(_EMPTY_RUN_SHARE * trip_km, NEAR_KM), _LONGEST_EMPTY_RUN_KM)


def empty_run_s(km: float) -> float:
    return max(km / _EMPTY_KM_PER_S, 1.0)


def end_stops_by_terminal(service: Service, trips: Counter[str]) -> dict[str, list[str]]:
    """Group the stops where trips begin or end, which come with how busy each is.

    The stops of one station, or near each other, are a terminal. It is known by its busiest stop, which comes first.
    """
    ends, homes = dict[str, list[str]](), dict[str, str]()
    for stop, _ in trips.most_common():
        if (station := service.station(stop)) not in homes:
            near = (first for first in ends if _together(service.places[first], service.places[stop]))
            homes[station] = next(near, stop)
        ends.setdefault(homes[station], []).append(stop)
    return ends


def _together(one: Place, other: Place) -> bool:
    return abs(one.lat - other.lat) < 0.003 and steps_km([one.lat, other.lat], [one.lon, other.lon])[0] < BAYS_KM


# The links of a pattern


def link_km(service: Service, pattern: Pattern) -> tuple[Any, str]:
    """Each link's length, and for the notes, where it comes from."""
    if pattern.measured is None:
        pattern.measured = _measure(service, pattern)
    return pattern.measured


def _measure(service: Service, pattern: Pattern) -> tuple[Any, str]:
    trip, straight = _usual_trip(pattern), np.maximum(straight_km(service, pattern.stops), _SHORTEST_LINK_KM)
    if stops := len(_stated_stops(trip)):
        stated = _as_stated(trip, straight if stops > len(straight) else _by_map(service, pattern, trip, straight)[0])
        km = _unit_km(service, trip.route_id) * stated
        if not _is_believable(km, straight, trip):  # a route that was merged in from another feed
            km = list(_UNITS_KM)[_misfits(service, pattern).argmin()] * stated
        if _is_believable(km, straight, trip):
            return np.maximum(km, _SHORTEST_LINK_KM), "shape_dist_traveled"
    return _by_map(service, pattern, trip, straight)


def _usual_trip(pattern: Pattern) -> Trip:
    """Of the trips with the commonest shape, the first that states most distances."""
    shape_id = mode(sorted(trip.shape_id for trip in pattern.trips))
    trips = (trip for trip in pattern.trips if trip.shape_id == shape_id)
    return min(trips, key=lambda trip: np.isnan(trip.distances).sum())


def _is_believable(km: Any, straight: Any, trip: Trip) -> bool:
    most_km = max(_WINDING * straight.sum(), _FASTEST_KM_PER_S * trip.arrive_s[-1])
    return bool(0.9 * straight.sum() <= km.sum() <= most_km)


def _stated_stops(trip: Trip) -> Any:
    """The stops that have a shape_dist_traveled, or none if it does not rise."""
    stops = np.flatnonzero(~np.isnan(trip.distances))
    steps = np.diff(trip.distances[stops])
    return stops if (steps >= 0).all() and steps.sum() > 0 else stops[:0]


def _as_stated(trip: Trip, mapped: Any) -> Any:
    """Each link in the feed's unit. Where distances are blank, links keep their proportions in `mapped`."""
    stops, along = _stated_stops(trip), np.append(0, np.cumsum(mapped))
    stated = np.interp(along, along[stops], trip.distances[stops])
    beyond = along - along.clip(along[stops[0]], along[stops[-1]])
    return np.diff(stated + beyond * np.ptp(stated) / np.ptp(along[stops]))


def _unit_km(service: Service, route_id: str) -> float:
    """The unit of the operator's shape_dist_traveled, which no feed names: the one that fits all its routes best."""
    agency = service.agencies.get(route_id, "")
    if agency not in service.units_km:
        routes = (x for x, own in service.routes.items() if service.agencies.get(x, "") == agency and not own.fault)
        stating = [own for own in service.patterns(routes) if len(_stated_stops(_usual_trip(own)))]
        misfits = np.array([_misfits(service, own) for own in stating[:: len(stating) // _UNIT_SAMPLE + 1]])
        service.units_km[agency] = list(_UNITS_KM)[np.nansum(misfits.reshape(-1, len(_UNITS_KM)), axis=0).argmin()]
    return service.units_km[agency]


def _misfits(service: Service, pattern: Pattern) -> Any:
    """By unit: how badly the pattern's stated length fits the map. One below the straight lines fits worst."""
    trip, straight = _usual_trip(pattern), np.maximum(straight_km(service, pattern.stops), _SHORTEST_LINK_KM)
    first, last = _stated_stops(trip)[[0, -1]]
    stated_km = np.array(list(_UNITS_KM)) * (trip.distances[last] - trip.distances[first])
    try:
        mapped = _by_map(service, pattern, trip, straight)[0]
    except InputError:  # a faulty shape stops only the import of its own route
        mapped = DETOUR * straight
    too_short = np.maximum(np.log(0.97 * straight[first:last].sum() / stated_km), 0)
    misfits = np.abs(np.log(stated_km / mapped[first:last].sum())) + 5 * too_short
    return np.minimum(misfits, 3) + list(_UNITS_KM.values())


def _by_map(service: Service, pattern: Pattern, trip: Trip, straight: Any) -> tuple[Any, str]:
    """Each link by the shape or else by straight lines, and which of the two it is."""
    km = _by_shape(service, pattern, trip)
    if km is not None and _is_believable(km, straight, trip):
        return np.maximum(km, _SHORTEST_LINK_KM), "shapes.txt"
    return DETOUR * straight, f"straight lines times {DETOUR}"


def _by_shape(service: Service, pattern: Pattern, trip: Trip) -> Any:
    """Each link along the trip's shape, or None."""
    tables, name = service.tables, "shapes.txt"
    table = tables.get(name)
    table = table[table["shape_id"] == trip.shape_id].copy()
    if len(table) < 2:
        return None
    order = np.argsort(convert(name, table, "shape_pt_sequence", whole, "a whole number"), kind="stable")
    lat, lon = (convert(name, table, c, degrees, "degrees")[order] for c in ("shape_pt_lat", "shape_pt_lon"))
    tables.refuse(table["fault"])
    lat, lon = (values[~np.isnan(lat + lon)] for values in (lat, lon))
    shape_km = np.append(0, np.cumsum(steps_km(lat, lon)))
    stops = np.array([(service.places[stop].lat, service.places[stop].lon) for stop in pattern.stops])
    if not shape_km[-1] > 0 or np.isnan(stops).any():
        return None
    earliest_s, latest_s = np.fmax.accumulate(trip.leave_s), np.fmin.accumulate(trip.arrive_s[::-1])[::-1]
    return _driven_km(np.column_stack([lat, lon]), shape_km, stops, latest_s[1:] - earliest_s[:-1])


# How much of its shape a trip drives. Many feeds give a short trip the shape of the whole route.


class _Fit(NamedTuple):
    """A trip's stops, placed on a shape. Points are as `_flat_km` gives them."""

    marks: Any
    marks_km: Any
    """Points of the shape as it is driven, a step apart, and their distances along it."""
    along_km: Any
    off_km: Any
    """Both by stop: where it lies along the shape, and how far from it."""
    cost: float


def _driven_km(shape: Any, shape_km: Any, stops: Any, most_link_s: Any) -> Any:
    """Each link of a trip, or None if most of its stops are not on the shape.

    `shape` and `stops` have rows of latitude and longitude. `shape_km` is each point's distance along the shape, and
    `most_link_s` the longest time that the timetable can mean for each link.
    """
    points = _flat_km(stops, stops[0])
    fit = _best_fit(_flat_km(shape, stops[0]), shape_km, points)
    on_shape = np.flatnonzero(fit.off_km <= _OFF_SHAPE_KM)
    if len(on_shape) < max(2, len(stops) / 2):
        return None

    links_km, straight = np.diff(fit.along_km), np.abs(np.diff(points))
    links = np.arange(len(links_km))
    beyond_the_shape = (links < on_shape[0]) | (links >= on_shape[-1])
    followed = ~(beyond_the_shape | _turns_early(fit, points, most_link_s))
    if not straight[followed].any():
        return None
    winding = links_km[followed].sum() / straight[followed].sum()  # the other links are taken to wind as much
    return np.where(followed, links_km, winding * straight) + _run_out_km(fit, points)


def _flat_km(points: Any, origin: Any) -> Any:
    """Rows of latitude and longitude as complex numbers: km east and north of `origin`."""
    east = ((points[:, 1] - origin[1] + 180) % 360 - 180) * np.cos(np.radians(origin[0]))
    return 6371.0 * (np.radians(east) + 1j * np.radians(points[:, 0] - origin[0]))


def _best_fit(shape: Any, shape_km: Any, stops: Any) -> _Fit:
    """Fit the shape as it is drawn. If the stops do not lie that way, try it backwards, and twice round a ring."""
    ways = [(shape, shape_km), (shape[::-1], shape_km[-1] - shape_km[::-1])]
    if (seam_km := abs(shape[-1] - shape[0])) < _OFF_SHAPE_KM:
        ways += [(np.tile(points, 2), np.append(km, km + km[-1] + seam_km)) for points, km in ways]
    best = _fit(*ways[0], stops)
    for points, km in ways[1:]:
        if best.off_km.max() > _RUN_OUT_KM and (other := _fit(points, km, stops)).cost < best.cost - _RUN_OUT_KM:
            best = other
    return best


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


def _run_out_km(fit: _Fit, stops: Any) -> Any:
    """By link: what is driven before the first stop and after the last, into a bay or round a turning loop."""
    longest_turn_km = min(_TURNING_KM, _TURNING_SHARE * (fit.along_km[-1] - fit.along_km[0]))
    links_km = np.zeros(len(stops) - 1)
    for end, km in ((0, fit.along_km[0]), (-1, fit.marks_km[-1] - fit.along_km[-1])):
        turns_back = 1.5 * abs(fit.marks[end] - stops[end]) < km <= longest_turn_km
        if km < _RUN_OUT_KM or turns_back:
            links_km[end] += km
    return links_km
