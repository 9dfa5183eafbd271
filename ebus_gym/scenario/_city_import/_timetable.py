"""A feed's day as a town's places, patterns and trips."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ebus_gym._errors import InputError, did_you_mean
from ebus_gym._readers.gtfs import _service as feed
from ebus_gym._readers.gtfs._geometry import link_km
from ebus_gym._readers.gtfs._service import Service
from ebus_gym.scenario._city._service import MOST_KM, Trip
from ebus_gym.scenario._gtfs._account import Account, count_unusable
from ebus_gym.scenario._gtfs._routes import refuse_faulty_routes
from ebus_gym.scenario._values import LAST_MINUTE, MAX_STOPS_PER_LINE, exact_time_text

_SHORTEST_WAIT_S = 120
"""A shorter stay at a stop is its dwell."""
_CLOSEST_TIMEPOINTS_S = 180
"""A feed whose timepoints are closer than this on average calls every stop one."""
_LONGEST_TRIP_S = 20 * 3600
DEPOT_NAME = "Depot"


class Work(NamedTuple):
    """A trip, with what it takes to give it a bus. Its ends are stop ids."""

    start_s: float
    end_s: float
    origin: str
    destination: str
    block: str
    route_id: str
    km: float
    trip: Trip


@dataclass
class Timetable:
    account: Account
    names: dict[str, str]
    """Each stop's name as a place."""
    patterns: list[dict[str, Any]] = field(default_factory=list)
    work: list[Work] = field(default_factory=list)
    km_by_source: Counter[str] = field(default_factory=Counter)


def choose_routes(service: Service, names: Sequence[str] | None) -> list[str]:
    """The ids of those named by id or short name, or else of all bus routes that run."""
    path, chosen = service.tables.path, sorted(service.bus_routes & service.routes.keys())
    if names is not None:
        chosen = []
        for name in names:
            named = (
                [name] if name in service.short_names else [x for x, own in service.short_names.items() if own == name]
            )
            if not named:
                known = [*service.short_names, *service.short_names.values()]
                raise InputError(f"{path} has no route {name!r}.{did_you_mean(name, known)}")
            named = [route for route in named if route in service.bus_routes | service.trolleybus_routes]
            if not service.routes.keys() & set(named):
                cause = f"has no trips on {service.date}" if named else "is not a bus route"
                raise InputError(f"{path}: route {name!r} {cause}.")
            chosen += [route for route in named if route in service.routes and route not in chosen]
    refuse_faulty_routes(service, chosen)
    return chosen


def unique(name: str, taken: set[str]) -> str:
    """The name, with a number if it is taken. It is then taken too."""
    own, number = name[:190], 1
    while own in taken:
        number += 1
        own = f"{name[:190]} {number}"
    taken.add(own)
    return own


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
    inner = np.flatnonzero(trip.timepoints[1:-1]) + 1
    return [] if trip.arrive_s[-1] < _CLOSEST_TIMEPOINTS_S * (len(inner) + 1) else inner.tolist()


def _why_not(trip: feed.Trip, start_s: float, km: float) -> str:
    causes = {
        f"more than {MAX_STOPS_PER_LINE} stops": len(trip.arrive_s) > MAX_STOPS_PER_LINE,
        f"longer than {_LONGEST_TRIP_S // 3600} hours or {MOST_KM} km": trip.arrive_s[-1] > _LONGEST_TRIP_S
        or km > MOST_KM,
        "a start at 48:00 or later": start_s >= 60 * LAST_MINUTE,
    }
    return next((cause for cause, holds in causes.items() if holds), "")


def _add_pattern(timetable: Timetable, route_id: str, pattern: dict[str, Any], own: feed.Pattern, km: Any) -> None:
    """`own` has trips that agree on where passengers may board and alight. Its commonest times are the usual ones."""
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
            ends = (own.stops[0], own.stops[-1])
            timetable.work.append(
                Work(start_s, start_s + own_times[0][-1], *ends, trip.block_id, route_id, km[-1], made)
            )


def _usable_variants(timetable: Timetable, route_id: str, pattern: feed.Pattern, km: float) -> list[feed.Pattern]:
    variants: dict[bytes, feed.Pattern] = {}
    for trip in pattern.trips:
        causes = [_why_not(trip, start_s, km) for start_s in trip.starts_s]
        for cause in filter(None, causes):
            timetable.account.leave_out((route_id,), cause, 1)
        if starts_s := [start_s for start_s, cause in zip(trip.starts_s, causes, strict=True) if not cause]:
            rules = trip.boards[:-1].tobytes() + trip.alights[1:].tobytes()
            variants.setdefault(rules, feed.Pattern(pattern.stops)).trips.append(trip._replace(starts_s=starts_s))
    return list(variants.values())


def read_timetable(service: Service, routes: Sequence[str], arrivals_per_min: float, tick: Any) -> Timetable:
    """`tick` is called with the share of the routes that is done."""
    timetable = Timetable(count_unusable(service, [(route,) for route in routes]), _place_names(service, routes))
    numbers = Counter[str]()
    for done, route_id in enumerate(routes):
        tick(done / len(routes))
        route = (service.short_names[route_id] or route_id)[:190]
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
    timetable.work.sort(key=lambda work: (work.start_s, work.end_s, work.trip.name))
    return timetable
