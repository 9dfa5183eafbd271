"""Finding terminals, and the stops that a user means by one."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ebus_gym.distances import apart_km, steps_km
from ebus_gym.errors import InputError, did_you_mean
from ebus_gym.imports.feed import NEAR_KM, Place, Service, gap_km, short_run_km, straight_km

# PART: Which routes an import takes, and which of them are each other's way back.

Group = tuple[str, ...]
"""One route, or those that together make round trips."""


def group_name(group: Group) -> str:
    return "+".join(group)


def _stranded_share(service: Service, group: Group, empty_runs: bool) -> float:
    """The share of its trips that end where none is left to start, or with `empty_runs` not even a short run away."""
    patterns, starts, stranded = service.patterns(group), Counter[str](), 0
    for pattern in patterns:
        starts[pattern.stops[0]] += pattern.departures
    for pattern in patterns:
        reach_km = short_run_km(straight_km(service, pattern.stops).sum()) if empty_runs else NEAR_KM
        left = pattern.departures
        for km, stop in sorted((gap_km(service, pattern.stops[-1], stop), stop) for stop in starts):
            taken = min(left, starts[stop]) if km <= reach_km else 0
            left, starts[stop] = left - taken, starts[stop] - taken
        stranded += left
    return stranded / sum(pattern.departures for pattern in patterns)


def _meeting_pairs(service: Service, routes: list[str]) -> list[tuple[str, str]]:
    """Those of which one's usual trip ends near the start of the other's. This only spares trying every pair."""
    ends = [[service.places[service.routes[route].patterns[0].stops[i]] for i in (0, -1)] for route in routes]
    lat, lon = np.array([[(place.lat, place.lon) for place in pair] for pair in ends]).reshape(-1, 2, 2).T
    meets = apart_km(lat[0, :, None], lon[0, :, None], lat[1], lon[1]) <= short_run_km(np.inf)
    return [(routes[i], routes[j]) for i, j in np.argwhere(np.triu(meets & meets.T, 1))]


def join_routes(service: Service, routes: Sequence[str]) -> list[Group]:
    """Join one-way routes that make round trips together: first all that share a short name, then pairs."""
    running = [route for route in sorted(routes) if service.patterns((route,))]
    one_way = [route for route in running if _stranded_share(service, (route,), empty_runs=False) > 0.5]
    namesakes: dict[str, list[str]] = {}
    for route in one_way:
        namesakes.setdefault(service.short_names.get(route) or route, []).append(route)
    candidates = [tuple(alike) for alike in namesakes.values() if len(alike) > 1] + _meeting_pairs(service, one_way)

    def merit(group: Group) -> tuple[bool, int, float, float]:
        named_alike = len({service.short_names.get(route) or route for route in group}) == 1
        strictly, with_empty_runs = (_stranded_share(service, group, empty_runs) for empty_runs in (False, True))
        return not named_alike, -len(group), strictly, with_empty_runs

    groups: dict[str, Group] = {}
    for (*_, stranded), group in sorted((merit(group), group) for group in set(candidates)):
        if stranded < 0.45 and not groups.keys() & set(group):
            groups |= dict.fromkeys(group, group)
    return list(dict.fromkeys(groups.get(route, (route,)) for route in sorted(routes)))


def bus_groups(service: Service) -> list[Group]:
    return join_routes(service, sorted(service.bus_routes & service.routes.keys()))


def calls_at(service: Service, group: Group, terminal: set[str]) -> bool:
    return any(terminal & service.routes[route].stops for route in group if route in service.routes)


def trolleybuses_at(service: Service, terminal: set[str]) -> list[str]:
    return [route for route in sorted(service.trolleybus_routes) if calls_at(service, (route,), terminal)]


def _route_ids(service: Service, name: str, terminal: set[str]) -> Group:
    """An id, or a short name, which may stand for a route id in each direction."""
    if name in service.short_names:
        return (name,)
    named = [route for route, short in service.short_names.items() if short == name]
    if not named:
        raise InputError(f"{service.tables.path} has no route {name!r}.{did_you_mean(name, service.short_names)}")
    here = [group for group in join_routes(service, named) if calls_at(service, group, terminal)]
    if len(here) > 1:
        raise InputError(f"Several routes are called {name!r}. Give their ids: {', '.join(map(group_name, here))}.")
    return here[0] if here else (named[0],)


def _named_groups(service: Service, names: Sequence[str], terminal: set[str]) -> list[Group]:
    given = []
    for name in names:
        parts = [name] if name in service.short_names or name in service.short_names.values() else name.split("+")
        given.append(tuple(dict.fromkeys(route for part in parts for route in _route_ids(service, part, terminal))))
    joined = join_routes(service, [group[0] for group in given if len(group) == 1])
    groups = list(dict.fromkeys(next(j for j in joined if g[0] in j) if len(g) == 1 else g for g in given))
    for route, count in Counter(route for group in groups for route in group).items():
        if count > 1:
            raise InputError(f"--routes names route {route!r} twice, in different combinations.")
    for group in groups:
        for is_wrong, cause in (
            (not set(group) <= service.bus_routes | service.trolleybus_routes, "is not a bus route"),
            (not service.routes.keys() & set(group), f"has no trips on {service.date}"),
            (not calls_at(service, group, terminal), "does not stop at the terminal"),
        ):
            if is_wrong:
                raise InputError(f"{service.tables.path}: route {group_name(group)!r} {cause}.")
    return groups


def refuse_faulty_routes(service: Service, routes: Sequence[str]) -> None:
    for route in routes:
        if service.routes[route].fault:
            raise InputError(
                f"{service.tables.path}: {service.routes[route].fault}. Mend it, or leave out route {route} "
                "by naming the others with --routes."
            )


def choose_groups(service: Service, town: list[Group], terminal: set[str], names: Sequence[str] | None) -> list[Group]:
    """The routes that are named, or else those of the `town`'s bus routes that call at the terminal."""
    if names:
        groups = _named_groups(service, names, terminal)
    else:
        groups = [group for group in town if calls_at(service, group, terminal)]
    refuse_faulty_routes(service, [route for group in groups for route in group if route in service.routes])
    return groups


# PART: Finding terminals, and the stops that a user means by one.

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
