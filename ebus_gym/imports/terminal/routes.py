"""Which terminal and which routes an import takes.

A *terminal* is a set of stops, its *bays*. Some feeds give each direction of a line its own route id, so routes are
joined into *groups* that make round trips. Where a group's buses would still run empty, `WaysBack` looks for another
route that the user could join to it.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.distances import apart_km
from ebus_gym.errors import InputError, did_you_mean
from ebus_gym.imports.feed import (
    BAYS_KM,
    NEAR_KM,
    Group,
    Service,
    end_stops_by_terminal,
    gap_km,
    group_name,
    night_to_the_end,
    short_run_km,
    straight_km,
    to_local_time,
)
from ebus_gym.imports.terminal.laps import BACK, OUT, Run, cut_into_legs, find_laps, to_terminal_km

_SMALL_HOURS_END = "02:00"
"""Whoever starts the day before this wants the night's trips at its start."""
_NEXT_BAY_KM = 0.06
"""Any stop within this of a terminal's stop is a bay of it."""
_BAY_IN_NAME = re.compile(
    r"\W+(?:bay|stand|stance|stop|platform|gate|berth|(?:bus|bahn)?steig|kante|quai|and[eé]n|perron|läge|laituri|"
    r"stanowisko)\W+(?:[a-z]?\d{1,2}[a-z]?|[a-z])\W*$"
)
_MUCH_EMPTY = 0.2
"""A route gets advice if its empty running is over this share of the distance of its trips."""
_WORTH_JOINING = 0.3
"""A partner must save this share of the two routes' empty running."""

# The user's choice


@dataclass(frozen=True)
class Terminal:
    """The terminal of an import, with the routes that it takes there."""

    service: Service
    ids: Sequence[str]
    """As the user gave them."""
    stops: set[str]
    """The same, with every bay of a station."""
    groups: list[Group]
    """The routes that are taken."""
    named: bool
    """Whether the user named them."""
    town: list[Group]
    """All the day's bus routes, as they are joined by default."""

    @property
    def name(self) -> str:
        return self.service.places[self.ids[0]].name[:200]

    @property
    def routes(self) -> list[str]:
        return [route for group in self.groups for route in group]

    def others(self) -> list[Group]:
        """The town's routes that are not taken."""
        taken = set(self.routes)
        return [rest for group in self.town if (rest := tuple(route for route in group if route not in taken))]


def choose_terminal(service: Service, ids: Sequence[str], names: Sequence[str] | None, start: str | None) -> Terminal:
    """Take the routes that are named, or else the bus routes that call there, and put their trips on its clock.

    `start` is when the user wants the day to begin.
    """
    stops, town = _terminal_stops(service, ids), _bus_groups(service)
    groups = _named_groups(service, names, stops) if names else [x for x in town if service.calls_at(x, stops)]
    terminal = Terminal(service, ids, stops, groups, bool(names), town)
    service.refuse_faulty(terminal.routes)
    to_local_time(service, service.routes, stops)
    if start is None or start >= _SMALL_HOURS_END:
        night_to_the_end(service, terminal.routes, only_if_shorter=True)
    return terminal


def _terminal_stops(service: Service, ids: Sequence[str]) -> set[str]:
    if not ids:
        raise InputError("The terminal names no stop. Give one or more ids; list_terminals has the likely ones.")
    for stop in ids:
        if stop not in service.places:
            raise InputError(
                f"{service.path} has no stop_id {stop!r}.{did_you_mean(stop, service.places)} "
                "Leave out --terminal to list the likely terminals."
            )
    return {stop for stop, place in service.places.items() if stop in ids or place.parent in ids}


def _named_groups(service: Service, names: Sequence[str], terminal: set[str]) -> list[Group]:
    """Those joined with a plus stay as they are given. The others are joined where they make round trips together."""
    given = []
    for name in names:
        parts = [name] if name in service.short_names or name in service.short_names.values() else name.split("+")
        given.append(tuple(dict.fromkeys(route for part in parts for route in _route_ids(service, part, terminal))))
    joined = _join_routes(service, [group[0] for group in given if len(group) == 1])
    groups = list(dict.fromkeys(next(j for j in joined if g[0] in j) if len(g) == 1 else g for g in given))
    for route, count in Counter(route for group in groups for route in group).items():
        if count > 1:
            raise InputError(f"--routes names route {route!r} twice, in different combinations.")
    for group in groups:
        for is_wrong, cause in (
            (not set(group) <= service.road_routes, "is not a bus route"),
            (not service.running(group), f"has no trips on {service.date}"),
            (not service.calls_at(group, terminal), "does not stop at the terminal"),
        ):
            if is_wrong:
                raise InputError(f"{service.path}: route {group_name(group)!r} {cause}.")
    return groups


def _route_ids(service: Service, name: str, terminal: set[str]) -> Group:
    """An id, or a short name, which may stand for a route id in each direction."""
    named = service.routes_called(name)
    here = [group for group in _join_routes(service, named) if service.calls_at(group, terminal)]
    if len(here) > 1:
        raise InputError(f"Several routes are called {name!r}. Give their ids: {', '.join(map(group_name, here))}.")
    return here[0] if here else (named[0],)


# Joining one-way routes


def _bus_groups(service: Service) -> list[Group]:
    return _join_routes(service, service.running(service.bus_routes))


def _join_routes(service: Service, routes: Sequence[str]) -> list[Group]:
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


def _stranded_share(service: Service, group: Group, empty_runs: bool) -> float:
    """The share of the group's trips that end where no trip is left to start.

    With `empty_runs`, a trip that starts a short run away counts too.
    """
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
    """The pairs of routes whose usual trips end near each other's start. This only spares trying every pair."""
    ends = [[service.places[service.routes[route].patterns[0].stops[i]] for i in (0, -1)] for route in routes]
    lat, lon = np.array([[(place.lat, place.lon) for place in pair] for pair in ends]).reshape(-1, 2, 2).T
    meets = apart_km(lat[0, :, None], lon[0, :, None], lat[1], lon[1]) <= short_run_km(np.inf)
    return [(routes[i], routes[j]) for i, j in np.argwhere(np.triu(meets & meets.T, 1))]


# Listing the terminals


def likely_terminals(service: Service) -> list[dict[str, Any]]:
    """What `list_terminals` returns. Places are ranked by the routes that turn there, but list all that call there."""
    groups = _bus_groups(service)
    departures, turning = _trip_ends(service, groups)
    ends, bays = end_stops_by_terminal(service, departures), Bays(service)
    if not ends:
        raise InputError(_nothing_to_list(service))

    def rank(first: str) -> tuple[int, int]:
        return -len(set().union(*map(turning.__getitem__, ends[first]))), -sum(map(departures.__getitem__, ends[first]))

    def described(first: str) -> dict[str, Any]:
        stop_ids = sorted({*ends[first], *(bays.beside(ends[first]) - departures.keys())})
        terminal = set(stop_ids)
        calling = [group for group in groups if service.calls_at(group, terminal)]
        routes = tuple(route for group in calling for route in group)
        return {
            "name": service.station_name(first),
            "stop_ids": stop_ids,
            "routes": sorted(map(group_name, calling)),
            "trolleybus_routes": sorted(x for x in service.trolleybus_routes if service.calls_at([x], terminal)),
            "date": service.date.isoformat(),
            "departures": sum(p.departures for p in service.patterns(routes) if not terminal.isdisjoint(p.stops[:-1])),
            "trips": service.trip_count(routes),
        }

    return [described(first) for first in sorted(ends, key=rank)]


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


def _nothing_to_list(service: Service) -> str:
    problem = f"{service.path} has no bus trips with stop times on {service.date}."
    for route in sorted(service.trolleybus_routes):
        if patterns := service.patterns((route,)):
            return (
                f"{problem} It has trolleybuses. To take them as battery buses, name them and their terminal, "
                f"such as --routes {route} --terminal {patterns[0].stops[0]}."
            )
    return problem


class Bays:
    """Finds the stops that belong to a terminal, among those at which buses call."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._stops = np.array(sorted(service.places.keys() & service.stops_of(service.bus_routes)), object)
        places = [service.places[stop] for stop in self._stops]
        self._lat, self._lon = np.array([place.lat for place in places]), np.array([place.lon for place in places])
        self._names = np.array([_without_bay(place.name) for place in places], object)
        self._stations = np.array([service.station(stop) for stop in self._stops], object)

    def beside(self, terminal: Iterable[str]) -> set[str]:
        """Its other bays: stops of the same station, next to one of its own, or of the same name and near."""
        terminal, found = set(terminal), np.zeros(len(self._stops), bool)
        for stop in terminal:
            place = self._service.places[stop]
            km = apart_km(self._lat, self._lon, place.lat, place.lon)
            namesakes = (self._names == _without_bay(place.name)) & bool(place.name) & (km < BAYS_KM)
            found |= (self._stations == self._service.station(stop)) | (km < _NEXT_BAY_KM) | namesakes
        return set(self._stops[found]) - terminal


def _without_bay(name: str) -> str:
    """What "Central, Stand A" and "Central (Stand B2)" have in common."""
    return _BAY_IN_NAME.sub("", name.casefold())


# Advice on joining routes, where buses run empty because their way back has another route's name


class _Driving(NamedTuple):
    """What a group's buses drive in a day."""

    service_km: float
    empty_km: float
    """Between trips, and straight to or from the terminal where a lap lacks its start or end."""
    stranded_at: set[str]
    fetched_from: set[str]
    """The stops at which such laps end, and at which they start."""


class WaysBack:
    """Finds the routes that a group could be joined with, to run less empty."""

    def __init__(self, terminal: Terminal) -> None:
        self._service, self._terminal = terminal.service, terminal
        self._legs: dict[str, list[Run]] = {}
        self._known: dict[Group, _Driving] = {}
        self._advised: dict[str, Group] = {}
        """By route. Each is in one advice at most, so that a user can follow them all."""

    def notes(self, group: Group) -> list[str]:
        """The group's advice as a note, unless it has none or an earlier group's note has said it."""
        if group[0] in self._advised or not (advice := self.advice(group)):
            return []
        return [f"Route {group_name(group)} often runs empty where another route has a trip ({advice})."]

    def advice(self, group: Group) -> str:
        """A clause with the routes to join. Blank if it runs little empty, or no other route would help."""
        joined = self._advised.get(group[0]) or self._joined(group)
        if set(joined) == set(group):
            return ""
        self._advised |= dict.fromkeys(joined, joined)
        clause = f"to take its way back too: --routes {group_name(joined)}"
        return clause if set(self._terminal.routes) <= set(joined) else f"{clause}, with the other routes"

    def _joined(self, group: Group) -> Group:
        """The group with partners added, until little empty running is left."""
        while (own := self._driving(group)).empty_km > _MUCH_EMPTY * own.service_km:
            partner = self._partner(group)
            if partner is None:
                break
            group += partner
        as_in_the_feed = tuple(route for route in self._service.short_names if route in group)
        return next((other for other in self._terminal.town if set(other) == set(group)), as_in_the_feed)

    def _partner(self, group: Group) -> Group | None:
        """The route with which it saves most empty running, if that is worth it."""
        own, savings_km = self._driving(group), {}
        for other in (*self._terminal.groups, *self._terminal.others()):
            free = not set(other) & {*group, *self._advised}
            if free and self._could_meet(own, other) and self._readable(other):
                apart_km = own.empty_km + self._driving(other).empty_km
                saved_km = apart_km - self._driving(tuple(sorted(group + other))).empty_km
                if saved_km > _WORTH_JOINING * apart_km:
                    savings_km[other] = saved_km
        return max(savings_km, key=savings_km.__getitem__, default=None)

    def _could_meet(self, own: _Driving, other: Group) -> bool:
        """Whether the other's trips start where buses are stranded, or end where one is missing. This spares work."""
        patterns = self._service.patterns(other)
        pairs = {(stop, pattern.stops[0]) for stop in own.stranded_at for pattern in patterns}
        pairs |= {(stop, pattern.stops[-1]) for stop in own.fetched_from for pattern in patterns}
        return any(
            far not in self._terminal.stops and gap_km(self._service, stop, far) <= short_run_km(np.inf)
            for stop, far in pairs
        )

    def _readable(self, group: Group) -> bool:
        """A bad row on a route that was not asked for must not stop the import."""
        if any(self._service.routes[route].fault for route in self._service.running(group)):
            return False
        try:
            self._driving(group)
        except InputError:  # its shapes are only read now
            return False
        return True

    def _driving(self, group: Group) -> _Driving:
        if group not in self._known:
            laps = find_laps(self._service, [leg for route in group for leg in self._legs_of(route)])
            ends = [lap.stops[-1] for lap in laps if lap.stops[-1] != BACK]
            starts = [lap.stops[0] for lap in laps if lap.stops[0] != OUT]
            between_km = sum(lap.km[~lap.in_service].sum() for lap in laps)
            away_km = sum(to_terminal_km(self._service, stop, self._terminal.stops) for stop in ends + starts)
            service_km = sum(lap.km[lap.in_service].sum() for lap in laps)
            self._known[group] = _Driving(service_km, between_km + away_km, set(ends), set(starts))
        return self._known[group]

    def _legs_of(self, route: str) -> list[Run]:
        if route not in self._legs:
            self._legs[route] = cut_into_legs(self._service, [route], self._terminal.stops)
        return self._legs[route]
