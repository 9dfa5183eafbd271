"""Where buses turn and sleep."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.distances import apart_km
from ebus_gym.errors import InputError, did_you_mean
from ebus_gym.imports import feed
from ebus_gym.imports.feed import Service, link_km
from ebus_gym.imports.terminal.notes import Account, count_unusable, listing
from ebus_gym.imports.terminal.routes import places_to_turn
from ebus_gym.imports.town.duties import unique
from ebus_gym.scenario import LAST_MINUTE, MAX_STOPS_PER_LINE, exact_time_text
from ebus_gym.scenario.city import MOST_KM, Trip

# PART: A feed's day as a town's places, patterns and trips.

_SHORTEST_WAIT_S = 120
"""A shorter stay at a stop is its dwell."""
_CLOSEST_TIMEPOINTS_S = 180
"""Where a feed does not mark its timepoints, times that are closer than this on average are not all meant as such."""
_LONGEST_TRIP_S = 20 * 3600
DEPOT_NAME = "Depot"


class Departure(NamedTuple):
    """A trip, with its ids in the feed."""

    origin: str
    destination: str
    block: str
    route_id: str
    trip: Trip


@dataclass
class Timetable:
    account: Account
    names: dict[str, str]
    """Each stop's name as a place."""
    routes: dict[str, str]
    """Each route's name, by its id."""
    patterns: list[dict[str, Any]] = field(default_factory=list)
    work: list[Departure] = field(default_factory=list)
    km_by_source: Counter[str] = field(default_factory=Counter)


def _operated_by(service: Service, agencies: Sequence[str]) -> set[str]:
    """The routes of the operators with these ids or names."""
    routes, known = set[str](), service.agency_names
    for name in agencies:
        named = [name] if name in known else [x for x, own in known.items() if own.casefold() == name.casefold()]
        if not named:
            listed = listing((f"{own!r} ({known[own]})" for own in known), 12)
            raise InputError(f"--agency: {service.tables.path} has no operator {name!r}. It has {listed}.")
        routes |= {route for route, agency in service.agencies.items() if agency in named}
    return routes


def choose_routes(
    service: Service, running: Collection[str], names: Sequence[str] | None, agencies: Sequence[str] | None
) -> list[str]:
    """Of these operators: the routes named by id or short name, or else all bus routes. Not all need be `running`."""
    allowed = _operated_by(service, agencies) if agencies else service.short_names.keys()
    short_names = {route: name for route, name in service.short_names.items() if route in allowed}
    path, chosen = service.tables.path, sorted(service.bus_routes.intersection(allowed))
    if names is not None:
        chosen = []
        for name in names:
            named = [name] if name in short_names else [x for x, own in short_names.items() if own == name]
            if not named:
                hint = did_you_mean(name, [*short_names, *short_names.values()])
                raise InputError(f"{path} has no route {name!r}{' of that --agency' * bool(agencies)}.{hint}")
            named = [route for route in named if route in service.bus_routes | service.trolleybus_routes]
            if set(named).isdisjoint(running):
                cause = f"has no trips on {service.date}" if named else "is not a bus route"
                raise InputError(f"{path}: route {name!r} {cause}.")
            chosen += [route for route in named if route not in chosen]
    return chosen


def _route_names(service: Service, routes: Sequence[str]) -> dict[str, str]:
    """Passengers take any bus of their route, so the routes of two operators never share a name."""
    keys = {route: (service.short_names[route] or route, service.agencies[route]) for route in routes}
    operators, taken = Counter(name for name, _ in set(keys.values())), set[str]()
    names = {key: key[0] if operators[key[0]] == 1 else "{} ({})".format(*key) for key in keys.values()}
    names = {key: unique(name, taken) for key, name in names.items()}
    return {route: names[key] for route, key in keys.items()}


def _place_names(service: Service, routes: Sequence[str]) -> dict[str, str]:
    """Stops that share a name are told apart by their ids."""
    stops = sorted({stop for pattern in service.patterns(tuple(routes)) for stop in pattern.stops})
    names = {stop: service.places[stop].name[:140] or stop for stop in stops}
    counts, taken = Counter([DEPOT_NAME, *names.values()]), {DEPOT_NAME}
    return {stop: unique(name if counts[name] == 1 else f"{name} ({stop})", taken) for stop, name in names.items()}


def _times(trip: feed.Trip, km: Any) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """`due_s` and `wait_s`. Blank times go by distance, and no time falls."""
    given = np.flatnonzero(~np.isnan(trip.leave_s))
    both_s = np.clip(np.column_stack([trip.arrive_s, trip.leave_s])[given].ravel(), 0, trip.arrive_s[-1])
    both_s = np.maximum.accumulate(both_s)
    due_s, wait_s = np.interp(km, km[given].repeat(2), both_s).round(), np.zeros(len(km))
    due_s[given], wait_s[given] = both_s[1::2], both_s[1::2] - both_s[::2]
    wait_s[wait_s < _SHORTEST_WAIT_S] = 0
    return tuple(due_s.astype(int).tolist()), tuple(wait_s.astype(int).tolist()) if wait_s.any() else ()


def _timepoints(trip: feed.Trip) -> list[int]:
    """None leaves them to the model. The first stop alone says that there are no others."""
    inner = np.flatnonzero(trip.timepoints[1:-1]) + 1
    is_marked = trip.marked.all() or (trip.marked & ~trip.timepoints).any()
    if len(inner) and not is_marked and trip.arrive_s[-1] < _CLOSEST_TIMEPOINTS_S * (len(inner) + 1):
        return []
    return inner.tolist() or [0] * (len(trip.timepoints) > 2)


def _why_not(trip: feed.Trip, start_s: float, km: float) -> str:
    causes = {
        f"more than {MAX_STOPS_PER_LINE} stops": len(trip.arrive_s) > MAX_STOPS_PER_LINE,
        f"longer than {_LONGEST_TRIP_S // 3600} hours or {MOST_KM} km": trip.arrive_s[-1] > _LONGEST_TRIP_S
        or km > MOST_KM,
        "a start at 48:00 or later": start_s >= 60 * LAST_MINUTE,
    }
    return next((cause for cause, holds in causes.items() if holds), "")


def _add_pattern(timetable: Timetable, route_id: str, pattern: dict[str, Any], own: feed.Pattern, km: Any) -> None:
    """`own` has trips that agree on timepoints, boarding and alighting. Its commonest times are the usual ones."""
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
            timetable.work.append(Departure(own.stops[0], own.stops[-1], trip.block_id, route_id, made))


def _usable_variants(timetable: Timetable, route_id: str, pattern: feed.Pattern, km: float) -> list[feed.Pattern]:
    variants: dict[Any, feed.Pattern] = {}
    for trip in pattern.trips:
        causes = [_why_not(trip, start_s, km) for start_s in trip.starts_s]
        for cause in filter(None, causes):
            timetable.account.leave_out((route_id,), cause, 1)
        if starts_s := [start_s for start_s, cause in zip(trip.starts_s, causes, strict=True) if not cause]:
            rules = trip.boards[:-1].tobytes(), trip.alights[1:].tobytes(), *_timepoints(trip)
            variants.setdefault(rules, feed.Pattern(pattern.stops)).trips.append(trip._replace(starts_s=starts_s))
    return list(variants.values())


def read_timetable(service: Service, routes: Sequence[str], arrivals_per_min: float, tick: Any) -> Timetable:
    """`tick` is called with the share of the routes that is done."""
    account = count_unusable(service, [(route,) for route in routes])
    timetable = Timetable(account, _place_names(service, routes), _route_names(service, routes))
    numbers = Counter[str]()
    for done, route_id in enumerate(routes):
        tick(done / len(routes))
        route = timetable.routes[route_id]
        for pattern in service.routes[route_id].patterns:
            links_km, source = link_km(service, pattern)
            km = np.append(0, np.cumsum(links_km))
            for variant in _usable_variants(timetable, route_id, pattern, km[-1]):
                numbers[route] += 1
                table = {"name": f"{route}/{numbers[route]}", "route": route, "arrivals_per_min": arrivals_per_min}
                _add_pattern(
                    timetable, route_id, table | {"stops": [timetable.names[x] for x in pattern.stops]}, variant, km
                )
                timetable.km_by_source[source] += variant.departures * km[-1]
    timetable.work.sort(key=lambda work: (work.trip.time, work.trip.name))
    return timetable


# PART: Where buses turn and sleep.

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
