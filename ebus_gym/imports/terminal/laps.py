"""From a route's trips to the loops that its buses drive, as the terminal model needs them.

Trips are cut into *legs* at every visit to the terminal. Legs that meet at a far end are joined into a *lap*: what
one bus drives between two visits. Laps are then sorted into *loops*. Each loop becomes a line: one list of stops,
whose buses never overtake each other. A lap may serve only a part of its loop, and runs empty on the rest.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ebus_gym.imports.feed import DETOUR, NEAR_KM, Pattern, Service, Trip, empty_run_s, gap_km, link_km, short_run_km
from ebus_gym.scenario import MAX_STOPS_PER_LINE

OUT, BACK = "\0out", "\0back"
"""They stand for the terminal's stops, at the start and at the end of a lap."""
_FASTEST_KM_PER_S = 100 / 3600
"""A time that would make a bus faster than this was rounded, and is not used."""
_SAME_VISIT_KM = 1.5
"""Calls at the terminal's stops that are nearer than this along a trip are one visit."""
_LONGEST_LAYOVER_S = 3600
"""At a far end; or as long as the two trips take, if that is more."""
_LONGER_WAY = 1.05
"""A lap that omits some of a loop's stops runs on it only if that is at most this much farther."""
_OVERTAKING_S = 120
"""A lap that gains less than this on the one ahead stays on its line, and waits."""

# A trip's time at every stop


@dataclass(frozen=True, eq=False)
class Run:
    """Stops that one bus serves in a row: a trip, a leg or a lap. Times are by stop and after midnight."""

    stops: tuple[str, ...]
    km: Any
    """By link."""
    arrive_s: Any
    leave_s: Any
    trips: tuple[tuple[Pattern, int], ...]
    """The feed's trips that it belongs to, each as its pattern and its place among that pattern's journeys."""
    in_service: Any
    """By link: false for an empty run from one trip to the next."""
    boards: Any
    alights: Any
    """Both by stop: whether passengers may get on, and off."""

    @property
    def start_s(self) -> float:
        return float(self.leave_s[0])

    @property
    def end_s(self) -> float:
        return float(self.arrive_s[-1])

    @property
    def span_s(self) -> float:
        return self.end_s - self.start_s


def standing_s(trip: Trip) -> Any:
    """By stop: from its arrival to its departure. All 0 if that would leave the trip no time to drive."""
    stand_s = np.maximum(np.nan_to_num(trip.leave_s - trip.arrive_s), 0)
    return stand_s if stand_s.sum() < trip.arrive_s[-1] else np.zeros_like(stand_s)


def running_s(trip: Trip, km: Any, without_s: Any) -> Any:
    """By link: the time from one departure to the next, less `without_s` at each stop.

    Where the feed's times are blank, or so rounded that a bus would be too fast, they are filled in by distance.
    """
    times_s, along, known = trip.leave_s - np.cumsum(without_s), np.append(0, np.cumsum(km)), [0]
    for index in range(1, len(along) - 1):
        since_s, until_s = times_s[index] - times_s[known[-1]], times_s[-1] - times_s[index]
        since_km, until_km = along[index] - along[known[-1]], along[-1] - along[index]
        if since_s * _FASTEST_KM_PER_S > since_km and until_s * _FASTEST_KM_PER_S > until_km:
            known.append(index)
    return np.diff(np.interp(along, along[[*known, -1]], times_s[[*known, -1]]))


def trip_runs(pattern: Pattern, km: Any) -> Iterator[Run]:
    """Each departure of a pattern, whole."""
    starts = ((trip, start_s) for trip in pattern.trips for start_s in trip.starts_s)
    for number, (trip, start_s) in enumerate(starts):
        stand_s = standing_s(trip)
        leave_s = start_s + np.cumsum(np.append(0, running_s(trip, km, stand_s)) + stand_s)
        trips, in_service = ((pattern, number),), np.ones(len(km), bool)
        yield Run(pattern.stops, km, leave_s - stand_s, leave_s, trips, in_service, trip.boards, trip.alights)


# Legs and laps


def cut_into_legs(service: Service, routes: Iterable[str], terminal: set[str]) -> list[Run]:
    """The routes' trips, cut at each visit to the terminal."""
    return [leg for pattern in service.patterns(routes) for leg in _legs(service, pattern, terminal)]


def _legs(service: Service, pattern: Pattern, terminal: set[str]) -> Iterator[Run]:
    km = link_km(service, pattern)[0]
    visits = _terminal_visits(pattern, km, terminal)
    cuts = sorted({0, *visits, len(km)})
    for run in trip_runs(pattern, km):
        for first, last in pairwise(cuts):
            ends = OUT if first in visits else run.stops[first], BACK if last in visits else run.stops[last]
            arrive_s, leave_s = run.arrive_s[first : last + 1].copy(), run.leave_s[first : last + 1].copy()
            arrive_s[0], leave_s[-1] = leave_s[0], arrive_s[-1]
            stops = (ends[0], *run.stops[first + 1 : last], ends[1])
            boards, alights = run.boards[first : last + 1], run.alights[first : last + 1]
            yield Run(stops, km[first:last], arrive_s, leave_s, run.trips, run.in_service[first:last], boards, alights)


def _terminal_visits(pattern: Pattern, km: Any, terminal: set[str]) -> list[int]:
    """Where along a pattern a bus visits the terminal.

    Of calls that are near each other one counts: an end of the trip, or else the one with the longest layover.
    """
    along, stand_s, last = np.append(0, np.cumsum(km)), standing_s(pattern.trips[0]), len(pattern.stops) - 1
    visits = [index for index in (0, last) if pattern.stops[index] in terminal]
    for index in sorted(range(1, last), key=lambda index: -stand_s[index]):
        if pattern.stops[index] in terminal and all(abs(along[index] - along[v]) > _SAME_VISIT_KM for v in visits):
            visits.append(index)
    return sorted(visits)


def find_laps(service: Service, legs: list[Run]) -> list[Run]:
    """Join the legs, each into one lap. A lap lacks its start or end where no trip leads from or to the terminal."""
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
                lap = _joined(service, lap, leg)
            driven.add(leg.stops)
        laps.append(lap)
    return laps


def _match(service: Service, legs: list[Run], following: dict[Run, Run], empty_runs: bool) -> None:
    """Add to `following`: a leg that starts away from the terminal gets the free bus that last ended a leg there.

    With `empty_runs`, that bus may come from a short run away.
    """
    waiting: dict[str, list[Run]] = defaultdict(list)
    for leg in sorted(legs, key=lambda leg: leg.end_s):
        if leg.stops[-1] != BACK and leg not in following:
            waiting[leg.stops[-1]].append(leg)
    taken = set(following.values())
    for leg in sorted(legs, key=lambda leg: leg.start_s):
        if leg.stops[0] == OUT or leg in taken:
            continue
        options = []
        for stop, arrivals in waiting.items():
            km = gap_km(service, stop, leg.stops[0])
            hurried_s = 0 if km <= NEAR_KM else empty_run_s(km) / 2
            if in_time := bisect_right(arrivals, leg.start_s - hurried_s, key=lambda run: run.end_s):
                earlier = arrivals[in_time - 1]
                reach_km = short_run_km(max(earlier.km.sum(), leg.km.sum())) if empty_runs else NEAR_KM
                longest_s = max(_LONGEST_LAYOVER_S, earlier.span_s + leg.span_s)
                if km <= reach_km and leg.start_s - earlier.end_s <= longest_s:
                    options.append((km > 0, -earlier.end_s, stop, earlier))
        if options:
            *_, stop, earlier = min(options, key=lambda option: option[:3])
            waiting[stop].remove(earlier)
            following[earlier] = leg


def _first_in_first_out(following: dict[Run, Run]) -> dict[Run, Run]:
    """The same legs, paired anew so that no bus overtakes another at a far end."""
    alike: dict[tuple[tuple[str, ...], ...], list[Run]] = defaultdict(list)
    for earlier, later in following.items():
        alike[earlier.stops, later.stops].append(earlier)
    paired: dict[Run, Run] = {}
    for legs in alike.values():
        leaving = sorted((following[leg] for leg in legs), key=lambda leg: leg.start_s)
        paired.update(zip(sorted(legs, key=lambda leg: leg.end_s), leaving, strict=True))
    return paired


def _joined(service: Service, first: Run, second: Run) -> Run:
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


# Loops


@dataclass(frozen=True, eq=False)
class Placed:
    """A lap with a time at each of its loop's stops, and whether it serves them."""

    lap: Run
    arrive_s: Any
    leave_s: Any
    served: Any


@dataclass
class Loop:
    """The stops of a line, and the laps that drive it, in their order."""

    stops: tuple[str, ...]
    """From `OUT` to `BACK`."""
    km: Any
    link_s: Any
    """Both by link. The time is that of a bus that runs empty."""
    empty_km: float
    """The length of the links that no trip of the feed drives."""
    laps: list[Placed] = field(default_factory=list)

    def _by_lap(self) -> tuple[Any, Any, Any]:
        """By lap and stop: whether the feed lists the stop, and whether passengers may get on, and off."""
        served = np.array([placed.served for placed in self.laps])
        boards, alights = np.zeros((2, *served.shape), bool)
        boards[served] = np.concatenate([placed.lap.boards for placed in self.laps])
        alights[served] = np.concatenate([placed.lap.alights for placed in self.laps])
        return served, boards, alights

    def calls(self) -> Any:
        """By lap and stop: whether it calls there. It passes a stop that is closed to it, but not to other laps."""
        served, boards, alights = self._by_lap()
        passes = ~boards & ~alights & boards.any(axis=0)
        passes[:, -1] = False
        return served & ~passes

    def open_stops(self) -> tuple[Any, Any]:
        """By stop, without the return: the share of calls at which passengers may get on, and off.

        A stop has one rate of passengers for all laps. Scaled by the first share, it gives the day's right number.
        """
        _, boards, alights = self._by_lap()
        calls = self.calls()
        count = np.maximum(calls.sum(axis=0), 1)  # where no lap calls, the feed forbids nothing
        return 1 - ((calls & ~boards).sum(axis=0) / count)[:-1], 1 - ((calls & ~alights).sum(axis=0) / count)[:-1]

    def positions(self, lap: Run) -> list[int] | None:
        """The index on the loop of each of a lap's stops, or None if the lap does not fit it."""
        along, options = np.append(0, np.cumsum(self.km)), []
        for first in (index for index, stop in enumerate(self.stops) if stop == lap.stops[0]):
            ahead = iter(range(first, len(self.stops)))
            found = [next((index for index in ahead if self.stops[index] == stop), -1) for stop in lap.stops]
            omits = found[-1] - first + 1 - len(found)
            if found[-1] >= 0 and (not omits or along[found[-1]] - along[first] <= _LONGER_WAY * lap.km.sum()):
                options.append((omits, found))
        return min(options)[1] if options else None

    def _timed(self, lap: Run, at: list[int]) -> Placed:
        """The lap on this loop. Outside its own stops the bus runs empty along the loop, without layovers."""
        clock_s, index = np.append(0, np.cumsum(self.link_s)), np.arange(len(self.stops))
        before = np.clip(np.searchsorted(at, index, "right") - 1, 0, len(at) - 2)
        from_s, until_s = clock_s[at][before], clock_s[at][before + 1]
        share = np.clip((clock_s - from_s) / (until_s - from_s), 0, 1)
        arrive_s = (1 - share) * lap.leave_s[before] + share * lap.arrive_s[before + 1]
        arrive_s += clock_s - np.clip(clock_s, clock_s[at[0]], clock_s[at[-1]])
        leave_s = arrive_s.copy()
        arrive_s[at], leave_s[at] = lap.arrive_s, lap.leave_s
        return Placed(lap, arrive_s, leave_s, np.isin(index, at))

    def take(self, lap: Run, at: list[int]) -> bool:
        """Add a lap in its turn, unless it would overtake a neighbour or be overtaken."""
        new, first, last = self._timed(lap, at), at[0], at[-1]
        turn = bisect_right(self.laps, new.leave_s[first], key=lambda other: other.leave_s[first])
        for other, sign in ((turn - 1, 1), (turn, -1)):
            if not 0 <= other < len(self.laps):
                continue
            neighbour, keep_order = self.laps[other], np.maximum if sign > 0 else np.minimum
            gains_s = (neighbour.arrive_s - new.arrive_s)[at[1:]], (neighbour.leave_s - new.leave_s)[at[:-1]]
            if (sign * np.concatenate(gains_s)).max() > _OVERTAKING_S:
                return False
            for times_s, theirs_s, own in (
                (new.arrive_s, neighbour.arrive_s, np.s_[first + 1 : last + 1]),
                (new.leave_s, neighbour.leave_s, np.s_[first:last]),
            ):
                timetabled_s = times_s[own].copy()
                keep_order(times_s, theirs_s, out=times_s)  # an empty bus keeps its place in the queue
                times_s[own] = timetabled_s
        self.laps.insert(turn, new)
        return True


def sort_into_loops(service: Service, laps: list[Run], terminal: set[str]) -> tuple[list[Loop], dict[Run, str]]:
    """The loops, and the laps that are left out, each with its cause.

    A lap that fits no loop starts a new one. Whole laps are taken first, and of those the commonest.
    """
    alike: dict[tuple[str, ...], list[Run]] = defaultdict(list)
    for lap in sorted(laps, key=lambda lap: lap.start_s):
        alike[lap.stops].append(lap)
    kinds = sorted(alike, key=lambda stops: (-(OUT in stops) - (BACK in stops), -len(alike[stops]), -len(stops)))
    usual = {stops: sorted(alike[stops], key=lambda lap: lap.span_s)[len(alike[stops]) // 2] for stops in kinds}
    loops, left_out = list[Loop](), dict[Run, str]()
    for stops in kinds:
        homes = [(loop, at) for loop in loops if (at := loop.positions(usual[stops]))]
        homes.sort(key=lambda home: home[0].km.sum())  # the least empty running first
        for lap in alike[stops]:
            if any(loop.take(lap, at) for loop, at in homes):
                continue
            if not (homes or OUT in stops or BACK in stops):
                left_out[lap] = "they neither call at the terminal nor lie on a line that does"
                continue
            loop = _loop_of(service, _with_other_half(service, usual[stops], list(usual.values())), terminal)
            if len(loop.stops) > MAX_STOPS_PER_LINE:
                left_out[lap] = f"their lap has more than {MAX_STOPS_PER_LINE} stops"
                continue
            loops.append(loop)
            homes.append((loop, loop.positions(lap) or []))
            loop.take(lap, homes[-1][1])
    return loops, left_out


def _with_other_half(service: Service, lap: Run, others: list[Run]) -> Run:
    """A lap that is only a way out or a way back, completed by one of the `others` that is the opposite half.

    So the two can share their buses, even if they run at different hours, as on a commuters' route.
    """
    for other in others:
        out, back = (lap, other) if lap.stops[0] == OUT else (other, lap)
        halves = out.stops[0] == OUT and out.stops[-1] != BACK and back.stops[0] != OUT and back.stops[-1] == BACK
        if halves and gap_km(service, out.stops[-1], back.stops[0]) <= short_run_km(out.km.sum()):
            later_s = out.end_s + 3600 - back.start_s
            back = replace(back, arrive_s=back.arrive_s + later_s, leave_s=back.leave_s + later_s)
            return _joined(service, out, back)
    return lap


def _loop_of(service: Service, lap: Run, terminal: set[str]) -> Loop:
    """A new loop. If the lap lacks its start or end, an empty run leads from or to the terminal's nearest stop."""
    stops, km, link_s = lap.stops, lap.km, np.maximum(lap.arrive_s[1:] - lap.leave_s[:-1], 1)
    empty_km = float(lap.km[~lap.in_service].sum())
    if stops[0] != OUT:
        away_km = DETOUR * float(np.nanmin([gap_km(service, bay, stops[0]) for bay in terminal]))
        stops, km, link_s = (OUT, *stops), np.append(away_km, km), np.append(empty_run_s(away_km), link_s)
        empty_km += away_km
    if stops[-1] != BACK:
        away_km = to_terminal_km(service, stops[-1], terminal)
        stops, km, link_s = (*stops, BACK), np.append(km, away_km), np.append(link_s, empty_run_s(away_km))
        empty_km += away_km
    return Loop(stops, km, link_s, empty_km)


def to_terminal_km(service: Service, stop: str, terminal: set[str]) -> float:
    """The empty run from a stop to the terminal's nearest."""
    return DETOUR * float(np.nanmin([gap_km(service, stop, bay) for bay in terminal]))
