"""Distances, in km."""

from statistics import mode
from typing import Any

import numpy as np

from ebus_gym._errors import InputError
from ebus_gym._readers._distance import apart_km, steps_km
from ebus_gym._readers.gtfs._service import Pattern, Service, Trip
from ebus_gym._readers.gtfs._shapes import driven_km
from ebus_gym._readers.gtfs._tables import convert
from ebus_gym._readers.gtfs._values import degrees, whole

DETOUR = 1.2
"""Road distance over straight lines between stops, where the feed has nothing better."""
NEAR_KM = 0.5
"""Stops within this are one place, such as the two sides of a street."""
_EMPTY_RUN_SHARE, _LONGEST_EMPTY_RUN_KM = 0.35, 3.0
_EMPTY_KM_PER_S = 30 / 3600
_UNITS_KM = {1e-3: 0.0, 1.0: 0.0, 1.609344: 0.15, 0.3048e-3: 0.15}
"""Metres, km, miles and feet, each with the misfit that it starts from: where two fit alike, the metric one wins."""
_UNIT_SAMPLE = 24
_SHORTEST_LINK_KM = 1e-3
_WINDING, _FASTEST_KM_PER_S = 3, 90 / 3600
"""A length over this many times the straight lines is believed only if the timetable leaves the time at this speed."""


def gap_km(service: Service, one: str, other: str) -> float:
    here, there = service.places[one], service.places[other]
    return 0.0 if one == other else float(apart_km(here.lat, here.lon, there.lat, there.lon))


def short_run_km(trip_km: float) -> float:
    """How far a bus is taken to drive empty from one trip to the next, given a trip's length."""
    return min(max(_EMPTY_RUN_SHARE * trip_km, NEAR_KM), _LONGEST_EMPTY_RUN_KM)


def empty_run_s(km: float) -> float:
    return max(km / _EMPTY_KM_PER_S, 1.0)


def straight_km(service: Service, stops: tuple[str, ...]) -> Any:
    places = [service.places[stop] for stop in stops]
    return steps_km([place.lat for place in places], [place.lon for place in places])


def _usual_trip(pattern: Pattern) -> Trip:
    """Of those with the commonest shape, the first that states most distances."""
    shape_id = mode(sorted(trip.shape_id for trip in pattern.trips))
    trips = (trip for trip in pattern.trips if trip.shape_id == shape_id)
    return min(trips, key=lambda trip: np.isnan(trip.distances).sum())


def _is_believable(km: Any, straight: Any, trip: Trip) -> bool:
    most_km = max(_WINDING * straight.sum(), _FASTEST_KM_PER_S * trip.arrive_s[-1])
    return bool(0.9 * straight.sum() <= km.sum() <= most_km)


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
    return driven_km(np.column_stack([lat, lon]), shape_km, stops, latest_s[1:] - earliest_s[:-1])


def _by_map(service: Service, pattern: Pattern, trip: Trip, straight: Any) -> tuple[Any, str]:
    """Each link with no regard for stated distances, and where it comes from."""
    km = _by_shape(service, pattern, trip)
    if km is not None and _is_believable(km, straight, trip):
        return np.maximum(km, _SHORTEST_LINK_KM), "shapes.txt"
    return DETOUR * straight, f"straight lines times {DETOUR}"


def _stated_stops(trip: Trip) -> Any:
    """Those that have a shape_dist_traveled, if it rises."""
    stops = np.flatnonzero(~np.isnan(trip.distances))
    steps = np.diff(trip.distances[stops])
    return stops if (steps >= 0).all() and steps.sum() > 0 else stops[:0]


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
    return np.minimum(np.abs(np.log(stated_km / mapped[first:last].sum())) + 5 * too_short, 3) + list(
        _UNITS_KM.values()
    )


def _unit_km(service: Service, route_id: str) -> float:
    """That of the operator's shape_dist_traveled, which no feed names. All its routes have a say."""
    agency = service.agencies.get(route_id, "")
    if agency not in service.units_km:
        routes = (x for x, own in service.routes.items() if service.agencies.get(x, "") == agency and not own.fault)
        stating = [own for own in service.patterns(tuple(routes)) if len(_stated_stops(_usual_trip(own)))]
        misfits = np.array([_misfits(service, own) for own in stating[:: len(stating) // _UNIT_SAMPLE + 1]])
        service.units_km[agency] = list(_UNITS_KM)[np.nansum(misfits.reshape(-1, len(_UNITS_KM)), axis=0).argmin()]
    return service.units_km[agency]


def _as_stated(trip: Trip, mapped: Any) -> Any:
    """Each link in the feed's unit. Where distances are blank, links keep their proportions on the map."""
    stops, along = _stated_stops(trip), np.append(0, np.cumsum(mapped))
    stated = np.interp(along, along[stops], trip.distances[stops])
    beyond = along - along.clip(along[stops[0]], along[stops[-1]])
    return np.diff(stated + beyond * np.ptp(stated) / np.ptp(along[stops]))


def link_km(service: Service, pattern: Pattern) -> tuple[Any, str]:
    """Each link's length, and where it comes from."""
    if pattern.measured is None:
        pattern.measured = _measure(service, pattern)
    return pattern.measured


def _measure(service: Service, pattern: Pattern) -> tuple[Any, str]:
    """The first that is believable of the stated distances, the shape and straight lines."""
    trip, straight = _usual_trip(pattern), np.maximum(straight_km(service, pattern.stops), _SHORTEST_LINK_KM)
    if stops := len(_stated_stops(trip)):
        stated = _as_stated(trip, straight if stops > len(straight) else _by_map(service, pattern, trip, straight)[0])
        km = _unit_km(service, trip.route_id) * stated
        if not _is_believable(km, straight, trip):  # a route that was merged in from another feed
            km = list(_UNITS_KM)[_misfits(service, pattern).argmin()] * stated
        if _is_believable(km, straight, trip):
            return np.maximum(km, _SHORTEST_LINK_KM), "shape_dist_traveled"
    return _by_map(service, pattern, trip, straight)
