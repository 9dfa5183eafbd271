"""A feed's day as a town's places, patterns and trips.

A town knows things by name, where a feed has ids. A town's pattern is narrower than a feed's: its trips also agree
on their timepoints and on where passengers may board and alight. Trips that differ only in their times share a
pattern, and each set of times is one of its *timings*.
"""

import datetime
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.errors import InputError
from ebus_gym.imports import feed
from ebus_gym.imports.feed import (
    Account,
    Service,
    link_km,
    listing,
    most_at_once,
    night_to_the_end,
    read_service,
    to_local_time,
)
from ebus_gym.imports.town.duties import unique
from ebus_gym.imports.town.planning import Progress
from ebus_gym.scenario import LAST_MINUTE, MAX_BUSES, MAX_STOPS_PER_LINE, MAX_TIMETABLED_CALLS, exact_time_text
from ebus_gym.scenario.city import MAX_PATTERNS, MAX_PLACES, MAX_TRIPS, MOST_KM, Trip

DEPOT_NAME = "Depot"
_SHORTEST_WAIT_S = 120
"""A shorter stay at a stop is its dwell."""
_CLOSEST_TIMEPOINTS_S = 180
"""Where a feed does not mark its timepoints, times that are closer than this on average are not all meant as such."""
_LONGEST_TRIP_S = 20 * 3600

# The routes to take


def read_routes(
    path: Path,
    date: datetime.date | None,
    encoding: str | None,
    names: Sequence[str] | None,
    agencies: Sequence[str] | None,
) -> tuple[Service, list[str]]:
    """The feed's day, on the town's clock, and the ids of the chosen routes, which need not all run on it.

    Each of a town's limits is checked as soon as its count is known, so that a huge feed is refused quickly.
    """
    chosen: list[str] = []

    def choose(service: Service, trips: Counter[str]) -> None:
        chosen.extend(_choose_routes(service, trips, names, agencies))
        _refuse_over(service, sum(trips[route] for route in chosen), "bus trips", MAX_TRIPS)

    service = read_service(path, date, encoding, choose)
    service.refuse_faulty(chosen)
    patterns = service.patterns(chosen)
    stops = {stop for pattern in patterns for stop in pattern.stops}
    times_s = np.array([(own.start_s, own.end_s) for pattern in patterns for own in pattern.journeys()]).reshape(-1, 2)
    _refuse_over(service, sum(len(x.stops) * x.departures for x in patterns), "stop times", 2 * MAX_TIMETABLED_CALLS)
    _refuse_over(service, most_at_once(*times_s.T), "buses under way at once", MAX_BUSES)
    _refuse_over(service, len(patterns), "patterns of stops", MAX_PATTERNS)
    _refuse_over(service, len(stops), "stops", MAX_PLACES)
    to_local_time(service, chosen, stops)
    night_to_the_end(service, chosen)
    return service, chosen


def _refuse_over(service: Service, count: int, things: str, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"{service.path} has {count:,} {things} on {service.date}, and a town's limit is {limit:,}. "
            "Take a part of it with --routes or --agency."
        )


def _choose_routes(
    service: Service, running: Collection[str], names: Sequence[str] | None, agencies: Sequence[str] | None
) -> list[str]:
    """Of these operators: the routes that are named, or else all bus routes."""
    operators = {operator for name in agencies for operator in _operators_called(service, name)} if agencies else None
    if names is None:
        return sorted(x for x in service.bus_routes if operators is None or service.agencies[x] in operators)
    chosen: list[str] = []
    for name in names:
        named = [route for route in service.routes_called(name, operators) if route in service.road_routes]
        if set(named).isdisjoint(running):
            cause = f"has no trips on {service.date}" if named else "is not a bus route"
            raise InputError(f"{service.path}: route {name!r} {cause}.")
        chosen += [route for route in named if route not in chosen]
    return chosen


def _operators_called(service: Service, name: str) -> list[str]:
    """The ids of the operators with this id or name."""
    known = service.agency_names
    named = [name] if name in known else [x for x, own in known.items() if own.casefold() == name.casefold()]
    if not named:
        listed = listing((f"{own!r} ({known[own]})" for own in known), 12)
        raise InputError(f"--agency: {service.path} has no operator {name!r}. It has {listed}.")
    return named


# Their trips


class Departure(NamedTuple):
    """A trip of the town, with the feed's ids of its end stops, its block and its route."""

    origin: str
    destination: str
    block: str
    route_id: str
    trip: Trip


@dataclass
class Timetable:
    """The trips that a town is to run, before any has a bus."""

    service: Service
    routes: list[str]
    """The ids of the routes that are taken and run on the day."""
    year: feed.Year
    account: Account
    place_names: dict[str, str]
    route_names: dict[str, str]
    """Both by id."""
    patterns: list[dict[str, Any]] = field(default_factory=list)
    """As in a town's file."""
    departures: list[Departure] = field(default_factory=list)
    """In order of time."""
    km_by_source: Counter[str] = field(default_factory=Counter)
    """The day's distance in service, by where `link_km` has it from."""


def timetable_from(service: Service, chosen: Sequence[str], arrivals_per_min: float, progress: Progress) -> Timetable:
    """The usable trips of the chosen routes. The others are counted in its account."""
    routes, year = service.running(chosen), service.calendar.year(service.date, chosen)
    account = Account(service, [(route,) for route in routes])
    timetable = Timetable(service, routes, year, account, _place_names(service, routes), _route_names(service, routes))
    numbers = Counter[str]()
    for done, route_id in enumerate(routes):
        progress(done / len(routes))
        route = timetable.route_names[route_id]
        for pattern in service.routes[route_id].patterns:
            links_km, source = link_km(service, pattern)
            km = np.append(0, np.cumsum(links_km))
            for variant in _usable_variants(timetable, route_id, pattern, km[-1]):
                numbers[route] += 1
                table = {"name": f"{route}/{numbers[route]}", "route": route, "arrivals_per_min": arrivals_per_min}
                table["stops"] = [timetable.place_names[stop] for stop in pattern.stops]
                _add_pattern(timetable, route_id, table, variant, km)
                timetable.km_by_source[source] += variant.departures * km[-1]
    timetable.departures.sort(key=lambda own: (own.trip.time, own.trip.name))
    return timetable


def _place_names(service: Service, routes: Sequence[str]) -> dict[str, str]:
    """Stops that share a name are told apart by their ids."""
    stops = sorted({stop for pattern in service.patterns(routes) for stop in pattern.stops})
    names = {stop: service.places[stop].name[:140] or stop for stop in stops}
    counts, taken = Counter([DEPOT_NAME, *names.values()]), {DEPOT_NAME}
    return {stop: unique(name if counts[name] == 1 else f"{name} ({stop})", taken) for stop, name in names.items()}


def _route_names(service: Service, routes: Sequence[str]) -> dict[str, str]:
    """Passengers take any bus of their route, so the routes of two operators never share a name."""
    keys = {route: (service.short_names[route] or route, service.agencies[route]) for route in routes}
    operators, taken = Counter(name for name, _ in set(keys.values())), set[str]()
    names = {key: key[0] if operators[key[0]] == 1 else "{} ({})".format(*key) for key in keys.values()}
    names = {key: unique(name, taken) for key, name in names.items()}
    return {route: names[key] for route, key in keys.items()}


def _usable_variants(timetable: Timetable, route_id: str, pattern: feed.Pattern, km: float) -> list[feed.Pattern]:
    """The pattern's usable trips, in sets that agree on timepoints, boarding and alighting. `km` is its length."""
    variants: dict[Any, feed.Pattern] = {}
    for trip in pattern.trips:
        causes = [_why_not(trip, start_s, km) for start_s in trip.starts_s]
        for cause in filter(None, causes):
            timetable.account.leave_out((route_id,), cause, 1)
        if starts_s := [start_s for start_s, cause in zip(trip.starts_s, causes, strict=True) if not cause]:
            rules = trip.boards[:-1].tobytes(), trip.alights[1:].tobytes(), *_timepoints(trip)
            variants.setdefault(rules, feed.Pattern(pattern.stops)).trips.append(trip._replace(starts_s=starts_s))
    return list(variants.values())


def _why_not(trip: feed.Trip, start_s: float, km: float) -> str:
    """Why a town cannot hold this departure, or a blank if it can."""
    if len(trip.arrive_s) > MAX_STOPS_PER_LINE:
        return f"more than {MAX_STOPS_PER_LINE} stops"
    if trip.arrive_s[-1] > _LONGEST_TRIP_S or km > MOST_KM:
        return f"longer than {_LONGEST_TRIP_S // 3600} hours or {MOST_KM} km"
    return "a start at 48:00 or later" if start_s >= 60 * LAST_MINUTE else ""


def _add_pattern(timetable: Timetable, route_id: str, pattern: dict[str, Any], own: feed.Pattern, km: Any) -> None:
    """Complete the town's `pattern` from `own`, one variant, and add it with its trips.

    `km` is by stop, from the first. The commonest times are the pattern's own, and the others are its timings.
    """
    times, first = [_times(trip, km) for trip in own.trips], own.trips[0]
    names = {own_times: str(number) for number, (own_times, _) in enumerate(Counter(times).most_common(), 1)}
    usual, *others = ({"name": name, "due_s": due_s, "wait_s": wait_s} for (due_s, wait_s), name in names.items())
    pattern = usual | pattern | {"km": km.round(3).tolist(), "timings": others, "timepoints": _timepoints(first)}
    pattern["no_boarding"] = np.flatnonzero(~first.boards[:-1]).tolist()
    pattern["no_alighting"] = (np.flatnonzero(~first.alights[1:]) + 1).tolist()
    timetable.patterns.append(pattern)
    for trip, own_times in zip(own.trips, times, strict=True):
        timing = None if names[own_times] == usual["name"] else names[own_times]
        for start_s in trip.starts_s:
            made = Trip(time=exact_time_text(start_s), pattern=pattern["name"], timing=timing, name=trip.trip_id[:200])
            timetable.departures.append(Departure(own.stops[0], own.stops[-1], trip.block_id, route_id, made))


def _times(trip: feed.Trip, km: Any) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """A trip's `due_s` and `wait_s`. Blank times are filled in by distance, and no time is before an earlier stop's."""
    given = np.flatnonzero(~np.isnan(trip.leave_s))
    both_s = np.clip(np.column_stack([trip.arrive_s, trip.leave_s])[given].ravel(), 0, trip.arrive_s[-1])
    both_s = np.maximum.accumulate(both_s)
    due_s, wait_s = np.interp(km, km[given].repeat(2), both_s).round(), np.zeros(len(km))
    due_s[given], wait_s[given] = both_s[1::2], both_s[1::2] - both_s[::2]
    wait_s[wait_s < _SHORTEST_WAIT_S] = 0
    return tuple(due_s.astype(int).tolist()), tuple(wait_s.astype(int).tolist()) if wait_s.any() else ()


def _timepoints(trip: feed.Trip) -> list[int]:
    """The stops at which an early bus waits.

    An empty list leaves them to the model. The first stop alone says that there are no others.
    """
    inner = np.flatnonzero(trip.timepoints[1:-1]) + 1
    is_marked = trip.marked.all() or (trip.marked & ~trip.timepoints).any()
    if len(inner) and not is_marked and trip.arrive_s[-1] < _CLOSEST_TIMEPOINTS_S * (len(inner) + 1):
        return []
    return inner.tolist() or [0] * (len(trip.timepoints) > 2)
