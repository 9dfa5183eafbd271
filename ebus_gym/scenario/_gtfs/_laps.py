"""From a route's trips to what one bus drives between two visits to the terminal."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ebus_gym._readers.gtfs._geometry import DETOUR, NEAR_KM, empty_run_s, gap_km, link_km, short_run_km
from ebus_gym._readers.gtfs._service import Pattern, Service
from ebus_gym.scenario._gtfs._running import running_s, standing_s

OUT, BACK = "\0out", "\0back"
"""They stand for the terminal's stops, at the start and at the end of a lap."""
_SAME_VISIT_KM = 1.5
"""Calls at the terminal's stops that are nearer than this along a trip are one visit."""
_LONGEST_LAYOVER_S = 3600
"""At a far end; or as long as the two trips take, if that is more."""


@dataclass(frozen=True, eq=False)
class Run:
    """Stops that one bus serves in a row: a trip, a part of one, or several. Times are after midnight."""

    stops: tuple[str, ...]
    km: Any
    arrive_s: Any
    leave_s: Any
    trips: tuple[tuple[Pattern, int], ...]
    """The feed's trips that it belongs to."""
    in_service: Any
    """By link: false for an empty run from one trip to the next."""
    boards: Any
    alights: Any
    """Both by stop: whether passengers may get on, and off."""

    @property
    def span_s(self) -> float:
        return float(self.arrive_s[-1] - self.leave_s[0])


def terminal_visits(pattern: Pattern, km: Any, terminal: set[str]) -> list[int]:
    """Where along a pattern a bus visits the terminal. Of near calls: an end of the trip, or the longest layover."""
    along, stand_s, last = np.append(0, np.cumsum(km)), standing_s(pattern.trips[0]), len(pattern.stops) - 1
    visits = [index for index in (0, last) if pattern.stops[index] in terminal]
    for index in sorted(range(1, last), key=lambda index: -stand_s[index]):
        if pattern.stops[index] in terminal and all(abs(along[index] - along[v]) > _SAME_VISIT_KM for v in visits):
            visits.append(index)
    return sorted(visits)


def trip_runs(pattern: Pattern, km: Any) -> Iterator[Run]:
    """Each of a pattern's trips as the feed has it."""
    starts = ((trip, start_s) for trip in pattern.trips for start_s in trip.starts_s)
    for number, (trip, start_s) in enumerate(starts):
        stand_s = standing_s(trip)
        leave_s = start_s + np.cumsum(np.append(0, running_s(trip, km, stand_s)) + stand_s)
        trips, in_service = ((pattern, number),), np.ones(len(km), bool)
        yield Run(pattern.stops, km, leave_s - stand_s, leave_s, trips, in_service, trip.boards, trip.alights)


def _legs(service: Service, pattern: Pattern, terminal: set[str]) -> Iterator[Run]:
    km = link_km(service, pattern)[0]
    visits = terminal_visits(pattern, km, terminal)
    cuts = sorted({0, *visits, len(km)})
    for run in trip_runs(pattern, km):
        for first, last in pairwise(cuts):
            ends = OUT if first in visits else run.stops[first], BACK if last in visits else run.stops[last]
            arrive_s, leave_s = run.arrive_s[first : last + 1].copy(), run.leave_s[first : last + 1].copy()
            arrive_s[0], leave_s[-1] = leave_s[0], arrive_s[-1]
            stops = (ends[0], *run.stops[first + 1 : last], ends[1])
            boards, alights = run.boards[first : last + 1], run.alights[first : last + 1]
            yield Run(stops, km[first:last], arrive_s, leave_s, run.trips, run.in_service[first:last], boards, alights)


def cut_into_legs(service: Service, patterns: list[Pattern], terminal: set[str]) -> list[Run]:
    """Their trips, cut at each visit to the terminal."""
    return [leg for pattern in patterns for leg in _legs(service, pattern, terminal)]


def _match(service: Service, legs: list[Run], following: dict[Run, Run], empty_runs: bool) -> None:
    """Give each leg that starts away from the terminal the bus that last ended a leg there, if it has none yet."""
    waiting: dict[str, list[Run]] = defaultdict(list)
    for leg in sorted(legs, key=lambda leg: leg.arrive_s[-1]):
        if leg.stops[-1] != BACK and leg not in following:
            waiting[leg.stops[-1]].append(leg)
    taken = set(following.values())
    for leg in sorted(legs, key=lambda leg: leg.leave_s[0]):
        if leg.stops[0] == OUT or leg in taken:
            continue
        options = []
        for stop, arrivals in waiting.items():
            km = gap_km(service, stop, leg.stops[0])
            hurried_s = 0 if km <= NEAR_KM else empty_run_s(km) / 2
            for earlier in arrivals[: bisect_right(arrivals, leg.leave_s[0] - hurried_s, key=_end_s)][-1:]:
                reach_km = short_run_km(max(earlier.km.sum(), leg.km.sum())) if empty_runs else NEAR_KM
                longest_s = max(_LONGEST_LAYOVER_S, earlier.span_s + leg.span_s)
                if km <= reach_km and leg.leave_s[0] - _end_s(earlier) <= longest_s:
                    options.append((km > 0, -_end_s(earlier), stop, earlier))
        if options:
            *_, stop, earlier = min(options, key=lambda option: option[:3])
            waiting[stop].remove(earlier)
            following[earlier] = leg


def _end_s(run: Run) -> float:
    return float(run.arrive_s[-1])


def _first_in_first_out(following: dict[Run, Run]) -> dict[Run, Run]:
    """The same legs, paired anew so that no bus overtakes another at a far end."""
    alike: dict[tuple[tuple[str, ...], ...], list[Run]] = defaultdict(list)
    for earlier, later in following.items():
        alike[earlier.stops, later.stops].append(earlier)
    return {
        earlier: later
        for legs in alike.values()
        for earlier, later in zip(
            sorted(legs, key=_end_s),
            sorted(map(following.__getitem__, legs), key=lambda leg: leg.leave_s[0]),
            strict=True,
        )
    }


def joined(service: Service, first: Run, second: Run) -> Run:
    """One after the other. The bus lays over where the first ends, and then drives empty if it must."""
    trips, start_s = (*first.trips, *second.trips), second.leave_s[0]
    if first.stops[-1] == second.stops[0]:
        return Run(
            (*first.stops, *second.stops[1:]),
            np.append(first.km, second.km),
            np.append(first.arrive_s, second.arrive_s[1:]),
            np.append(first.leave_s[:-1], second.leave_s),
            trips,
            np.append(first.in_service, second.in_service),
            np.append(first.boards[:-1], second.boards),
            np.append(first.alights, second.alights[1:]),
        )
    km = DETOUR * gap_km(service, first.stops[-1], second.stops[0])
    sets_off_s = max(start_s - empty_run_s(km), first.arrive_s[-1])
    return Run(
        (*first.stops, *second.stops),
        np.concatenate([first.km, [km], second.km]),
        np.append(first.arrive_s, second.arrive_s),
        np.concatenate([first.leave_s[:-1], [sets_off_s], second.leave_s]),
        trips,
        np.concatenate([first.in_service, [False], second.in_service]),
        np.append(first.boards, second.boards),
        np.append(first.alights, second.alights),
    )


def find_laps(service: Service, legs: list[Run]) -> list[Run]:
    """Every leg is in one lap. A lap lacks its start or end where no trip leads from or to the terminal."""
    following: dict[Run, Run] = {}
    for empty_runs in (False, True):
        _match(service, legs, following, empty_runs)
    following = _first_in_first_out(following)
    laps, continuing = [], set(following.values())
    for leg in (leg for leg in legs if leg not in continuing):
        lap, driven = leg, {leg.stops}
        while leg in following:
            leg = following[leg]
            if leg.stops in driven:  # a shuttle far from the terminal would make one endless lap
                laps.append(lap)
                lap, driven = leg, set()
            else:
                lap = joined(service, lap, leg)
            driven.add(leg.stops)
        laps.append(lap)
    return laps
