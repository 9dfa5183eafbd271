"""A route's usual round trip from the terminal, with its timetabled times, distances and headway."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ebus_gym._readers.gtfs._geometry import DETOUR, NEAR_KM, gap_km, link_km, short_run_km, straight_km
from ebus_gym._readers.gtfs._service import Pattern, Service
from ebus_gym.scenario._gtfs._routes import Group
from ebus_gym.scenario._gtfs._running import LAYOVER_S, by_day, running_s, standing_s, typical_gap_s

_MOST_LEGS, _PATTERNS_TRIED = 4, 16


class NoRoundTripError(Exception):
    """Why a route cannot be a line."""


class NoWayBackError(NoRoundTripError):
    """Its trips make no round trip, which they might with another route's."""


@dataclass(frozen=True)
class RoundTrip:
    group: Group
    legs: list[Pattern]
    stops: list[str]
    link_s: Any
    """Dwell included, layover not."""
    link_km: Any
    boards: Any
    alights: Any
    """Both by stop: the share of the trips on which passengers may get on, and off."""
    empty_km: float
    headway_s: float
    starts_s: Any
    """The day's departures."""
    distance_source: str


def _link_s(pattern: Pattern, km: Any) -> Any:
    """Median daytime running times."""
    runs = []
    for trip in [trip for trip in pattern.trips if any(map(by_day, trip.starts_s))] or pattern.trips:
        stand_s = standing_s(trip)
        runs += [running_s(trip, km, stand_s * (stand_s > LAYOVER_S))] * len(trip.starts_s)
    typical_s = np.maximum(np.median(runs, axis=0), 1e-3)
    return typical_s * np.median(np.sum(runs, axis=1)) / typical_s.sum()


def _cycles(legs: list[Pattern], patterns: list[Pattern], meet: Callable[[Pattern, Pattern], float]) -> Iterator[Any]:
    """The ways to go on from `legs` until the bus is back at their start."""
    if meet(legs[-1], legs[0]):
        yield legs
    if len(legs) < _MOST_LEGS and meet(legs[-1], legs[0]) < 1:
        for pattern in patterns:
            if pattern not in legs and meet(legs[-1], pattern):
                yield from _cycles([*legs, pattern], patterns, meet)


def _legs(service: Service, group: Group, terminal: set[str]) -> list[Pattern]:
    """The patterns of the round trip that is made most often."""

    @cache
    def meet(earlier: Pattern, later: Pattern) -> float:
        """1 if one starts where the other ends, less if an empty run lies between, and else 0."""
        km = (
            0 if {earlier.stops[-1], later.stops[0]} <= terminal else gap_km(service, earlier.stops[-1], later.stops[0])
        )
        longer_km = max(straight_km(service, pattern.stops).sum() for pattern in (earlier, later))
        return 1.0 if km < NEAR_KM else 0.4 if km <= short_run_km(DETOUR * longer_km) else 0.0

    def merit(legs: list[Pattern]) -> tuple[float, ...]:
        fit = np.prod([meet(leg, following) for leg, following in zip(legs, [*legs[1:], legs[0]], strict=True)])
        counts = [leg.departures for leg in legs]
        return fit * min(counts), -len(legs), legs[0].stops[0] in terminal, *counts

    patterns = service.patterns(group)
    serving = [pattern for pattern in patterns if terminal & set(pattern.stops)][:_PATTERNS_TRIED]
    if not serving:
        raise NoRoundTripError("has no usable trip that stops at the terminal")
    cycles = [cycle for first in serving for cycle in _cycles([first], patterns[:_PATTERNS_TRIED], meet)]
    if not cycles:
        raise NoWayBackError("has no trip back to where it starts")
    best: list[Pattern] = max(cycles, key=merit)
    return best


def _departures_s(patterns: list[Pattern], out: Pattern, terminal: set[str]) -> Any:
    """Of every pattern that sets out as the usual one does."""
    origins = terminal if out.stops[0] in terminal else {out.stops[0]}
    alike = [pattern for pattern in patterns if pattern.stops[0] in origins and terminal & set(pattern.stops)]
    if origins is terminal:  # a route that runs through the terminal also leaves it the other way
        alike = [pattern for pattern in alike if set(pattern.stops[1:4]) & set(out.stops[1:4])]
    return np.unique([start_s for pattern in alike for trip in pattern.trips for start_s in trip.starts_s])


def _open_shares(legs: list[Pattern]) -> tuple[Any, Any]:
    """`boards` and `alights`. Where one trip ends and the next starts, people leave the first and board the second."""
    boards, alights = [], []
    for earlier, leg, following in zip([legs[-1], *legs[:-1]], legs, [*legs[1:], legs[0]], strict=True):
        on, off = leg.open_shares()
        if earlier.stops[-1] == leg.stops[0]:
            off[0] = earlier.open_shares()[1][-1]
        own = slice(-1 if leg.stops[-1] == following.stops[0] else None)
        boards.append(on[own])
        alights.append(off[own])
    return np.concatenate(boards), np.concatenate(alights)


def round_trip(service: Service, group: Group, terminal: set[str]) -> RoundTrip:
    legs = _legs(service, group, terminal)
    starts_s = _departures_s(service.patterns(group), legs[0], terminal)
    if len(starts_s) < 2:
        raise NoRoundTripError(f"leaves only once on {service.date}, so it has no headway")

    stops, times_s, kms, sources, empty_km = list[str](), list[float](), list[float](), set[str](), 0.0
    for leg, following in zip(legs, [*legs[1:], legs[0]], strict=True):
        km, source = link_km(service, leg)
        link_s = _link_s(leg, km)
        stops, times_s, kms = [*stops, *leg.stops[:-1]], [*times_s, *link_s], [*kms, *km]
        sources.add(source)
        turn = (leg.stops[-1], following.stops[0])
        if turn[0] != turn[1]:  # the bus drives empty to its next trip, or just changes bay
            turn_km = 0.0 if set(turn) <= terminal else DETOUR * float(straight_km(service, turn)[0])
            stops, times_s, kms = ([*stops, turn[0]], [*times_s, turn_km * link_s.sum() / km.sum()], [*kms, turn_km])
            empty_km += turn_km
    if len(stops) < 2:
        raise NoRoundTripError("has fewer than two stops")
    first = next(index for index, stop in enumerate(stops) if stop in terminal)
    boards, alights = _open_shares(legs)
    return RoundTrip(
        group,
        legs,
        stops[first:] + stops[:first],
        np.roll(times_s, -first),
        np.roll(kms, -first),
        np.roll(boards, -first),
        np.roll(alights, -first),
        empty_km,
        typical_gap_s(starts_s),
        starts_s,
        " and ".join(sorted(sources)),
    )
