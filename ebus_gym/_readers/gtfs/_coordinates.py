"""Stops that cannot be where the feed says. Each is put back among its neighbours on a route."""

import math
from typing import Any

import numpy as np

from ebus_gym._readers._distance import apart_km
from ebus_gym._readers.gtfs._service import Pattern, Service

_TOP_KM_PER_S = 130 / 3600
_ROUNDING_S = 120


def _impossible(lat: Any, lon: Any, times_s: Any) -> Any:
    """Blank, at 0,0, beyond the trip's reach from its other stops, or on a detour that no bus could make in time."""
    bad = np.isnan(lat + lon) | (np.abs(lat) > 90) | (np.abs(lon) > 180) | ((lat == 0) & (lon == 0))
    if bad.all():
        return bad
    reach_km = _TOP_KM_PER_S * (times_s[-1] + _ROUNDING_S)
    middle = (np.quantile(values[~bad], 0.5, method="lower") for values in (lat, lon))
    bad |= apart_km(lat, lon, *middle) > reach_km

    lat, lon, kept = lat[~bad], lon[~bad], np.flatnonzero(~bad)
    earliest_s, latest_s = np.fmax.accumulate(times_s), np.fmin.accumulate(times_s[::-1])[::-1]
    km = apart_km(lat[1:], lon[1:], lat[:-1], lon[:-1])
    too_fast = km > _TOP_KM_PER_S * (np.maximum(latest_s[kept[1:]] - earliest_s[kept[:-1]], 0) + _ROUNDING_S)
    if len(km) > 1:
        detour = km[1:] + km[:-1] > 3 * apart_km(lat[2:], lon[2:], lat[:-2], lon[:-2])
        spikes = detour & too_fast[1:] & too_fast[:-1]
        ends = too_fast[[0, -1]] & ~too_fast[[1, -2]] & (km[[0, -1]] > 3 * (km.sum() - km[[0, -1]]))
        bad[kept] = [ends[0], *spikes, ends[1]]
    return bad


def _estimated(values: Any, good: Any) -> Any:
    """On the line between the neighbours. Beyond the last good stop, the route goes straight on."""
    index, known = np.arange(len(values)), np.flatnonzero(good)
    first, last = (np.diff(values[pair])[0] / np.diff(pair)[0] for pair in (known[:2], known[-2:]))
    beyond = first * np.minimum(index - known[0], 0) + last * np.maximum(index - known[-1], 0)
    return np.interp(index, known, values[known]) + beyond


def _mend(service: Service, pattern: Pattern) -> str:
    """Returns a fault, if too few stops are sound to place the others by."""
    places = [service.places[stop] for stop in pattern.stops]
    lat, lon = np.array([place.lat for place in places]), np.array([place.lon for place in places])
    bad = _impossible(lat, lon, max(pattern.trips, key=lambda trip: trip.arrive_s[-1]).arrive_s)
    if not bad.any():
        return ""
    if (~bad).sum() < max(2, bad.sum()):
        stop, place = pattern.stops[bad.argmax()], places[bad.argmax()]
        blank = math.isnan(place.lat + place.lon)
        cause = "has no stop_lat or stop_lon" if blank else f"cannot be at {place.lat:g},{place.lon:g}"
        return f"stops.txt: stop {stop!r} {cause}, and too few stops of its trip are sound to place it by"
    lat, lon = _estimated(lat, ~bad), _estimated(lon, ~bad)
    for index in np.flatnonzero(bad):
        service.places[pattern.stops[index]] = places[index]._replace(lat=lat[index], lon=lon[index])
        service.moved.add(pattern.stops[index])
    return ""


def mend_coordinates(service: Service) -> None:
    """The longest patterns come first, as they have most to go by."""
    on_roads = service.bus_routes | service.trolleybus_routes
    pairs = [(route, p) for name, route in service.routes.items() if name in on_roads for p in route.patterns]
    for route, pattern in sorted(pairs, key=lambda pair: -len(pair[1].stops)):
        fault = _mend(service, pattern)
        route.fault = route.fault or fault
