"""A route as a loop from the terminal, with its timetabled times, distances and headway."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ebus_gym.scenario._gtfs._geometry import DETOUR, link_km, straight_km
from ebus_gym.scenario._gtfs._service import Pattern, Service

_DAYTIME_S = (7 * 3600, 19 * 3600)
_NEAR_KM = 0.5
_FASTEST_KM_PER_S = 100 / 3600


class NoRoundTripError(Exception):
    """Why a route cannot be a line."""


@dataclass(frozen=True)
class RoundTrip:
    route: str
    stops: list[str]
    link_s: Any
    """Dwell included, layover not."""
    link_km: Any
    headway_s: float
    first_s: float
    last_s: float
    """The day's first and last departures."""
    distance_source: str


def _by_day(start_s: float) -> bool:
    return _DAYTIME_S[0] <= start_s <= _DAYTIME_S[1]


def _link_s(pattern: Pattern, km: Any) -> Any:
    """Median daytime running times. Blank times, and links too short for the clock, go by distance."""
    trips = [trip for trip in pattern.trips if any(map(_by_day, trip.starts_s))] or pattern.trips
    along, runs = np.append(0, np.cumsum(km)), []
    for trip in trips:
        times_s, known = trip.times_s, [0]
        for index in range(1, len(along) - 1):
            since_s, until_s = times_s[index] - times_s[known[-1]], times_s[-1] - times_s[index]
            since_km, until_km = along[index] - along[known[-1]], along[-1] - along[index]
            if since_s * _FASTEST_KM_PER_S > since_km and until_s * _FASTEST_KM_PER_S > until_km:
                known.append(index)
        runs += [np.diff(np.interp(along, along[[*known, -1]], times_s[[*known, -1]]))] * len(trip.starts_s)
    total_s = np.median(np.sum(runs, axis=1))
    if not total_s > 0:
        raise NoRoundTripError("has trips that take no time")
    typical_s = np.maximum(np.median(runs, axis=0), 1e-3)
    return typical_s * total_s / typical_s.sum()


def _legs(service: Service, patterns: list[Pattern], terminal: set[str]) -> list[Pattern]:
    """The most frequent way out and the most frequent way back, or one loop."""

    def near(one: str, other: str) -> bool:
        return {one, other} <= terminal or straight_km(service, (one, other))[0] < _NEAR_KM

    serving = [pattern for pattern in patterns if pattern.departures and terminal & set(pattern.stops)]
    if not serving:
        raise NoRoundTripError("does not stop at the terminal")
    leaving = [p for p in serving if p.stops[0] in terminal and 4 * p.departures >= serving[0].departures]
    for out in leaving + serving:
        returning = [p for p in patterns if p.departures and near(p.stops[-1], out.stops[0]) and p is not out]
        returning = [p for p in returning if not near(p.stops[0], p.stops[-1])]
        if near(out.stops[0], out.stops[-1]):
            return [out]
        if returning:
            meeting = [p for p in returning if near(out.stops[-1], p.stops[0])]
            return [out, (meeting or returning)[0]]
    raise NoRoundTripError(
        "has no trip back to where it starts (if another route is the way back, join them: --routes A+B)"
    )


def _departures_s(patterns: list[Pattern], out: Pattern, terminal: set[str]) -> Any:
    """Of every pattern that sets out as the usual one does."""
    origins = terminal if out.stops[0] in terminal else {out.stops[0]}
    alike = [pattern for pattern in patterns if pattern.stops[0] in origins and terminal & set(pattern.stops)]
    if origins is terminal:  # a route that runs through the terminal also leaves it the other way
        alike = [pattern for pattern in alike if set(pattern.stops[1:4]) & set(out.stops[1:4])]
    return np.unique([start_s for pattern in alike for trip in pattern.trips for start_s in trip.starts_s])


def round_trip(service: Service, routes: tuple[str, ...], terminal: set[str]) -> RoundTrip:
    """`routes` is one route, or those that together make the round trip."""
    if not set(routes) <= service.bus_routes:
        raise NoRoundTripError("is not a bus route")
    patterns = sorted((p for route in routes for p in service.patterns.get(route, [])), key=lambda p: -p.departures)
    if not patterns:
        raise NoRoundTripError(f"has no trips with stop times on {service.date}")
    legs = _legs(service, patterns, terminal)
    starts_s = _departures_s(patterns, legs[0], terminal)
    daytime_s = starts_s[[_by_day(start_s) for start_s in starts_s]]
    if len(starts_s) < 2:
        raise NoRoundTripError(f"leaves only once on {service.date}, so it has no headway")

    stops, times_s, kms, sources = list[str](), list[float](), list[float](), set[str]()
    for leg, following in zip(legs, [*legs[1:], legs[0]], strict=True):
        km, source = link_km(service, leg)
        link_s = _link_s(leg, km)
        stops, times_s, kms = [*stops, *leg.stops[:-1]], [*times_s, *link_s], [*kms, *km]
        sources.add(source)
        turn = (leg.stops[-1], following.stops[0])
        if turn[0] != turn[1]:  # the bus drives empty to its next trip, or just changes bay
            turn_km = 0.0 if set(turn) <= terminal else DETOUR * float(straight_km(service, turn)[0])
            stops, times_s, kms = ([*stops, turn[0]], [*times_s, turn_km * link_s.sum() / km.sum()], [*kms, turn_km])
    if len(stops) < 2:
        raise NoRoundTripError("has fewer than two stops")
    first = next(index for index, stop in enumerate(stops) if stop in terminal)
    return RoundTrip(
        "+".join(routes),
        stops[first:] + stops[:first],
        np.roll(times_s, -first),
        np.roll(kms, -first),
        float(np.median(np.diff(daytime_s if len(daytime_s) > 2 else starts_s))),
        float(starts_s[0]),
        float(starts_s[-1]),
        " and ".join(sorted(sources)),
    )
