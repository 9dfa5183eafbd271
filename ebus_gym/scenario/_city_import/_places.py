"""Where buses turn and sleep."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ebus_gym._errors import InputError, did_you_mean
from ebus_gym._readers._distance import apart_km
from ebus_gym._readers.gtfs._service import Service
from ebus_gym.scenario._city_import._timetable import Departure
from ebus_gym.scenario._gtfs._terminals import places_to_turn

_FURTHEST_DEPOT_KM = 100


def _stops_called(service: Service, name: str, flag: str) -> list[str]:
    """By id, by their station's id, or by name."""
    places = service.places
    found = [stop for stop, place in places.items() if name in (stop, place.parent)] if name in places else []
    found = found or [stop for stop, place in places.items() if place.name.casefold() == name.casefold()]
    if not found:
        hint = did_you_mean(name, [*places, *(place.name for place in places.values())])
        raise InputError(f"{flag}: {service.tables.path} has no stop with the id or name {name!r}.{hint}")
    return sorted(found, key=lambda stop: stop != name)


def _position(service: Service, given: str | tuple[float, float]) -> tuple[float, float]:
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


def depot_position(
    service: Service, work: Sequence[Departure], given: str | tuple[float, float]
) -> tuple[float, float]:
    lat, lon = _position(service, given)
    ends = np.array([service.places[stop][1:3] for own in work for stop in (own.origin, own.destination)])
    if not (
        abs(lat) <= 90 and abs(lon) <= 180 and apart_km(ends[:, 0], ends[:, 1], lat, lon).min() <= _FURTHEST_DEPOT_KM
    ):
        raise InputError(
            f"--depot {lat:g},{lon:g} is over {_FURTHEST_DEPOT_KM} km from every end stop. Give the latitude first."
        )
    return lat, lon


def terminals(service: Service, work: Sequence[Departure], named: Sequence[str] | None) -> list[list[str]]:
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
