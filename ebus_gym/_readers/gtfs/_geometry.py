"""Distances, in km."""

from typing import Any

import numpy as np

from ebus_gym._readers._distance import apart_km, steps_km
from ebus_gym._readers.gtfs._service import Pattern, Service, Trip
from ebus_gym._readers.gtfs._shapes import driven_km
from ebus_gym._readers.gtfs._tables import convert
from ebus_gym._readers.gtfs._values import degrees, number, whole

DETOUR = 1.2
"""Road distance over straight lines between stops, where the feed has nothing better."""
NEAR_KM = 0.5
"""Stops within this are one place, such as the two sides of a street."""
_EMPTY_RUN_SHARE, _LONGEST_EMPTY_RUN_KM = 0.35, 3.0
_EMPTY_KM_PER_S = 30 / 3600
_UNITS_KM = (1e-3, 1.0, 1.609344, 0.3048e-3)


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


def _shape(service: Service, pattern: Pattern, trip: Trip) -> tuple[float, float]:
    """How far the trip drives along its shape, and the km in one of the shape's own units. NaN where unknown."""
    tables, name = service.tables, "shapes.txt"
    table = tables.get(name)
    table = table[table["shape_id"] == trip.shape_id].copy()
    if len(table) < 2:
        return np.nan, np.nan
    order = np.argsort(convert(name, table, "shape_pt_sequence", whole, "a whole number"), kind="stable")
    lat, lon = (convert(name, table, c, degrees, "degrees")[order] for c in ("shape_pt_lat", "shape_pt_lon"))
    given = convert(name, table, "shape_dist_traveled", number, "a number")[order]
    tables.refuse(table["fault"])
    lat, lon, given = (values[~np.isnan(lat + lon)] for values in (lat, lon, given))
    shape_km = np.append(0, np.cumsum(steps_km(lat, lon)))
    stops = np.array([(service.places[stop].lat, service.places[stop].lon) for stop in pattern.stops])
    if not shape_km[-1] > 0 or np.isnan(stops).any():
        return np.nan, np.nan
    earliest_s, latest_s = np.fmax.accumulate(trip.leave_s), np.fmin.accumulate(trip.arrive_s[::-1])[::-1]
    km = driven_km(np.column_stack([lat, lon]), shape_km, stops, latest_s[1:] - earliest_s[:-1])
    return km, shape_km[-1] / (given[-1] - given[0]) if given[-1] > given[0] else np.nan


def link_km(service: Service, pattern: Pattern) -> tuple[Any, str]:
    """Each link's length, and where it comes from."""
    if pattern.measured is None:
        pattern.measured = _measure(service, pattern)
    return pattern.measured


def _measure(service: Service, pattern: Pattern) -> tuple[Any, str]:
    """A source must be believable beside the straight lines."""
    straight = np.maximum(straight_km(service, pattern.stops), 1e-3)
    shapes = [trip.shape_id for trip in pattern.trips]
    trip = pattern.trips[shapes.index(max(sorted(set(shapes)), key=shapes.count))]
    shape_km, shape_unit = _shape(service, pattern, trip)
    given = np.diff(trip.distances)

    def believable(total_km: float) -> bool:
        return bool(0.9 <= total_km / straight.sum() <= 3)

    if (given >= 0).all() and given.sum() > 0:
        units = [shape_unit] if shape_unit > 0 else []
        expected_km = shape_km if believable(shape_km) else DETOUR * straight.sum()
        units += sorted(_UNITS_KM, key=lambda unit: abs(np.log(unit * given.sum() / expected_km)))
        for unit in units:
            if believable(unit * given.sum()):
                return np.maximum(unit * given, 1e-3), "shape_dist_traveled"
    if believable(shape_km):
        return straight * shape_km / straight.sum(), "shapes.txt"
    return DETOUR * straight, f"straight lines times {DETOUR}"
