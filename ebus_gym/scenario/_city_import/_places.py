"""Where buses turn and sleep, and the empty runs between those places."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ebus_gym._errors import InputError, did_you_mean
from ebus_gym._readers._distance import apart_km
from ebus_gym._readers.gtfs._service import Service
from ebus_gym.scenario._city._schema import Operations
from ebus_gym.scenario._city_import._timetable import Work
from ebus_gym.scenario._gtfs._terminals import places_to_turn

OPERATIONS = Operations()
_FURTHEST_DEPOT_KM = 100


class Ways:
    """Empty runs between the stops at which trips begin or end. The depot comes after them, once it is placed."""

    def __init__(self, service: Service, work: Sequence[Work]) -> None:
        stops = sorted({stop for own in work for stop in (own.origin, own.destination)})
        self.index = {stop: index for index, stop in enumerate(stops)}
        self.depot = len(stops)
        self._points = np.array([(service.places[stop].lat, service.places[stop].lon) for stop in stops])
        self._measure()

    def _measure(self) -> None:
        lat, lon = self._points.T
        self.km = OPERATIONS.detour * apart_km(lat[:, None], lon[:, None], lat, lon)
        self.seconds = 3600 * self.km / OPERATIONS.empty_kmh

    def place_depot(self, lat: float, lon: float) -> None:
        nearest_km = apart_km(self._points[:, 0], self._points[:, 1], lat, lon).min()
        if not (abs(lat) <= 90 and abs(lon) <= 180 and nearest_km <= _FURTHEST_DEPOT_KM):
            raise InputError(
                f"--depot {lat:g},{lon:g} is over {_FURTHEST_DEPOT_KM} km from every end stop. Give the latitude first."
            )
        self._points = np.vstack([self._points, (lat, lon)])
        self._measure()

    def most_central(self, stops: Sequence[str]) -> str:
        """The end stop with the least distance to all of these."""
        total_km = self.km[:, [self.index[stop] for stop in stops]].sum(axis=1)
        return list(self.index)[int(total_km.argmin())]

    def direct_s(self, before: Work, after: Work) -> float:
        return float(self.seconds[self.index[before.destination], self.index[after.origin]])

    def through_depot_s(self, before: Work, after: Work) -> float:
        return float(self.seconds[[self.index[before.destination], self.index[after.origin]], self.depot].sum())


def _stops_called(service: Service, name: str, flag: str) -> list[str]:
    """By id, by their station's id, or by name."""
    places = service.places
    found = [stop for stop, place in places.items() if name in (stop, place.parent)] if name in places else []
    found = found or [stop for stop, place in places.items() if place.name.casefold() == name.casefold()]
    if not found:
        hint = did_you_mean(name, [*places, *(place.name for place in places.values())])
        raise InputError(f"{flag}: {service.tables.path} has no stop with the id or name {name!r}.{hint}")
    return sorted(found, key=lambda stop: stop != name)


def depot_position(service: Service, given: str | tuple[float, float]) -> tuple[float, float]:
    """Of a stop, or from coordinates."""
    if not isinstance(given, str):
        return given
    try:
        lat, lon = map(float, "" if given in service.places else given.split(","))
    except ValueError:
        places = [service.places[stop] for stop in _stops_called(service, given, "--depot")]
        located = [(place.lat, place.lon) for place in places if np.isfinite(place.lat + place.lon)]
        if not located:
            raise InputError(f"--depot: the stop {given!r} has no coordinates. Give them as LAT,LON.") from None
        return located[0]
    return lat, lon


def terminals(service: Service, work: Sequence[Work], named: Sequence[str] | None) -> list[list[str]]:
    """The end stops, those of one terminal together and the busiest first. If any are named, only their terminals."""
    found: list[Any] = [
        *places_to_turn(service, Counter(x for own in work for x in (own.origin, own.destination))).values()
    ]
    if named is None:
        return found
    chosen = []
    for name in named:
        stops = set(_stops_called(service, name, "--sites"))
        if not (own := [terminal for terminal in found if stops & set(terminal)]):
            busiest = ", ".join(f"{terminal[0]} ({service.places[terminal[0]].name})" for terminal in found[:5])
            raise InputError(f"--sites: no trip begins or ends at {name!r}. The busiest end stops are {busiest}.")
        chosen += [terminal for terminal in own if terminal not in chosen]
    return chosen
