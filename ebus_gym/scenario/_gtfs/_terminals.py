"""Finding terminals, and the stops that a user means by one."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ebus_gym._errors import InputError, did_you_mean
from ebus_gym._readers._distance import apart_km, steps_km
from ebus_gym._readers.gtfs._service import Place, Service
from ebus_gym.scenario._gtfs._routes import Group, bus_groups, calls_at, group_name, trolleybuses_at

_BAYS_KM = 0.25
"""Stops within this are one terminal, if trips begin or end at both or they have one name."""
_NEXT_BAY_KM = 0.06
"""Any stop within this is a bay of it."""
_BAY_IN_NAME = re.compile(
    r"\W+(?:bay|stand|stance|stop|platform|gate|berth|(?:bus|bahn)?steig|kante|quai|and[eé]n|perron|läge|laituri|"
    r"stanowisko)\W+(?:[a-z]?\d{1,2}[a-z]?|[a-z])\W*$"
)


def _without_bay(name: str) -> str:
    """What "Central, Stand A" and "Central (Stand B2)" have in common."""
    return _BAY_IN_NAME.sub("", name.casefold())


def _station(service: Service, stop: str) -> str:
    return service.places[stop].parent or stop


def _together(one: Place, other: Place) -> bool:
    return abs(one.lat - other.lat) < 0.003 and steps_km([one.lat, other.lat], [one.lon, other.lon])[0] < _BAYS_KM


class Bays:
    """Finds the stops that belong to a terminal, among those at which buses call."""

    def __init__(self, service: Service) -> None:
        running = [service.routes[route] for route in service.bus_routes & service.routes.keys()]
        self._service = service
        self._stops = np.array(sorted(service.places.keys() & set().union(*(route.stops for route in running))), object)
        places = [service.places[stop] for stop in self._stops]
        self._lat, self._lon = np.array([place.lat for place in places]), np.array([place.lon for place in places])
        self._names = np.array([_without_bay(place.name) for place in places], object)
        self._stations = np.array([_station(service, stop) for stop in self._stops], object)

    def beside(self, terminal: Iterable[str]) -> set[str]:
        """Its other bays: stops of the same station, next to one of its own, or of the same name and near."""
        terminal, found = set(terminal), np.zeros(len(self._stops), bool)
        for stop in terminal:
            place = self._service.places[stop]
            km = apart_km(self._lat, self._lon, place.lat, place.lon)
            namesakes = (self._names == _without_bay(place.name)) & bool(place.name) & (km < _BAYS_KM)
            found |= (self._stations == _station(self._service, stop)) | (km < _NEXT_BAY_KM) | namesakes
        return set(self._stops[found]) - terminal


def _trip_ends(service: Service, groups: list[Group]) -> tuple[Counter[str], dict[str, set[Group]]]:
    """By stop at which a usual trip begins or ends: the departures from it, and the routes that turn there."""
    departures, turning = Counter[str](), dict[str, set[Group]]()
    for group in groups:
        patterns = service.patterns(group)
        for pattern in patterns:
            if 5 * pattern.departures >= patterns[0].departures:
                departures.update({pattern.stops[-1]: 0} | {pattern.stops[0]: pattern.departures})
                for stop in (pattern.stops[0], pattern.stops[-1]):
                    turning.setdefault(stop, set()).add(group)
    return departures, turning


def places_to_turn(service: Service, departures: Counter[str]) -> dict[str, list[str]]:
    """The stops where trips begin or end, by the busiest stop of their station or near it."""
    ends, homes = dict[str, list[str]](), dict[str, str]()
    for stop, _ in departures.most_common():
        if (station := _station(service, stop)) not in homes:
            near = (first for first in ends if _together(service.places[first], service.places[stop]))
            homes[station] = next(near, stop)
        ends.setdefault(homes[station], []).append(stop)
    return ends


def _nothing_to_list(service: Service) -> str:
    problem = f"{service.tables.path} has no bus trips with stop times on {service.date}."
    for route in sorted(service.trolleybus_routes):
        if patterns := service.patterns((route,)):
            return (
                f"{problem} It has trolleybuses. To take them as battery buses, name them and their terminal, "
                f"such as --routes {route} --terminal {patterns[0].stops[0]}."
            )
    return problem


def likely_terminals(service: Service) -> list[dict[str, Any]]:
    """Places where trips begin or end, each with all its bays.

    They are ranked by the routes that turn there, and list all that an import takes: those that call there.
    """
    groups = bus_groups(service)
    departures, turning = _trip_ends(service, groups)
    ends, bays = places_to_turn(service, departures), Bays(service)
    if not ends:
        raise InputError(_nothing_to_list(service))

    def rank(first: str) -> tuple[int, int]:
        return -len(set().union(*map(turning.__getitem__, ends[first]))), -sum(map(departures.__getitem__, ends[first]))

    def described(first: str) -> dict[str, Any]:
        stop_ids = sorted({*ends[first], *(bays.beside(ends[first]) - departures.keys())})
        terminal = set(stop_ids)
        calling = [group for group in groups if calls_at(service, group, terminal)]
        routes = tuple(route for group in calling for route in group)
        return {
            "name": service.places.get(service.places[first].parent, service.places[first]).name,
            "stop_ids": stop_ids,
            "routes": sorted(map(group_name, calling)),
            "trolleybus_routes": trolleybuses_at(service, terminal),
            "date": service.date.isoformat(),
            "departures": sum(p.departures for p in service.patterns(routes) if not terminal.isdisjoint(p.stops[:-1])),
            "trips": service.trip_count(routes),
        }

    return [described(first) for first in sorted(ends, key=rank)]


def terminal_stops(service: Service, ids: Sequence[str]) -> set[str]:
    """A station stands for all its bays."""
    for stop in ids:
        if stop not in service.places:
            raise InputError(
                f"{service.tables.path} has no stop_id {stop!r}.{did_you_mean(stop, service.places)} "
                "Leave out --terminal to list the likely terminals."
            )
    return {stop for stop, place in service.places.items() if stop in ids or place.parent in ids}
