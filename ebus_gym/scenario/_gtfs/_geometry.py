"""Distances, in km."""

from typing import Any

import numpy as np

from ebus_gym._errors import InputError
from ebus_gym.scenario._gtfs._service import Pattern, Service
from ebus_gym.scenario._gtfs._values import degrees, number, whole

DETOUR = 1.2
"""Road distance over straight lines between stops, where the feed has nothing better."""
_UNITS_KM = (1e-3, 1.0, 1.609344, 0.3048e-3)


def steps_km(lat: Any, lon: Any) -> Any:
    """Between successive points, on a flat map."""
    lat, lon = np.radians(lat), np.unwrap(np.radians(lon))
    return 6371.0 * np.hypot(np.diff(lat), np.diff(lon) * np.cos(lat[1:]))


def straight_km(service: Service, stops: tuple[str, ...]) -> Any:
    places = [service.places[stop] for stop in stops]
    for stop, place in zip(stops, places, strict=True):
        if np.isnan(place.lat + place.lon):
            raise InputError(f"{service.tables.path}: stops.txt: stop {stop!r} has no stop_lat or stop_lon.")
    return steps_km([place.lat for place in places], [place.lon for place in places])


def _shape(service: Service, shape_id: str) -> tuple[float, float]:
    """Its length in km, and in the feed's own unit."""
    tables, name = service.tables, "shapes.txt"
    table = tables.get(name)
    table = table[table["shape_id"] == shape_id]
    if len(table) < 2:
        return np.nan, np.nan
    order = np.argsort(tables.convert(name, table, "shape_pt_sequence", whole, "a whole number"), kind="stable")
    lat, lon = (tables.convert(name, table, c, degrees, "degrees")[order] for c in ("shape_pt_lat", "shape_pt_lon"))
    along = tables.convert(name, table, "shape_dist_traveled", number, "a number")[order]
    return float(steps_km(lat, lon).sum()), float(along[-1] - along[0])


def link_km(service: Service, pattern: Pattern) -> tuple[Any, str]:
    """Each link's length, and where it comes from. A source must be believable beside the straight lines."""
    straight = np.maximum(straight_km(service, pattern.stops), 1e-3)
    shapes = [trip.shape_id for trip in pattern.trips]
    trip = pattern.trips[shapes.index(max(sorted(set(shapes)), key=shapes.count))]
    shape_km, shape_span = _shape(service, trip.shape_id)
    given = np.diff(trip.distances)

    def believable(total_km: float) -> bool:
        return bool(0.9 <= total_km / straight.sum() <= 3)

    if (given >= 0).all() and given.sum() > 0:
        units = [shape_km / shape_span] if shape_span > 0 else []
        expected_km = shape_km if believable(shape_km) else DETOUR * straight.sum()
        units += sorted(_UNITS_KM, key=lambda unit: abs(np.log(unit * given.sum() / expected_km)))
        for unit in units:
            if believable(unit * given.sum()):
                return np.maximum(unit * given, 1e-3), "shape_dist_traveled"
    if believable(shape_km):
        return straight * shape_km / straight.sum(), "shapes.txt"
    return DETOUR * straight, f"straight lines times {DETOUR}"
