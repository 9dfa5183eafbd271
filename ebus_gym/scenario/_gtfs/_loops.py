"""Sorting laps into loops. Each becomes a line: one list of stops, whose buses never overtake."""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ebus_gym._readers.gtfs._geometry import DETOUR, empty_run_s, gap_km, short_run_km
from ebus_gym._readers.gtfs._service import Service
from ebus_gym.scenario._gtfs._laps import BACK, OUT, Run, joined
from ebus_gym.scenario._values import MAX_STOPS_PER_LINE

_LONGER_WAY = 1.05
"""A lap that omits some of a loop's stops runs on it only if that is at most this much farther."""
_OVERTAKING_S = 120
"""A lap that gains less than this on the one ahead stays on its line, and waits."""


@dataclass(frozen=True, eq=False)
class Placed:
    """A lap with a time at each of its loop's stops, and whether it serves them."""

    lap: Run
    arrive_s: Any
    leave_s: Any
    served: Any


@dataclass
class Loop:
    stops: tuple[str, ...]
    """From `OUT` to `BACK`."""
    km: Any
    link_s: Any
    """For a bus that runs empty."""
    empty_km: float
    """Of links that no trip of the feed drives."""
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
        """Where a lap's stops lie on the loop, if they do."""
        along, options = np.append(0, np.cumsum(self.km)), []
        for first in (index for index, stop in enumerate(self.stops) if stop == lap.stops[0]):
            ahead = iter(range(first, len(self.stops)))
            found = [next((index for index in ahead if self.stops[index] == stop), -1) for stop in lap.stops]
            omits = found[-1] - first + 1 - len(found)
            if found[-1] >= 0 and (not omits or along[found[-1]] - along[first] <= _LONGER_WAY * lap.km.sum()):
                options.append((omits, found))
        return min(options)[1] if options else None

    def _timed(self, lap: Run, at: list[int]) -> Placed:
        """Outside its own stops the bus runs empty along the loop, without layovers."""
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


def _loop_of(service: Service, lap: Run, terminal: set[str]) -> Loop:
    """A lap that lacks its start or end gets an empty run from or to the terminal's nearest stop."""
    stops, km, link_s = lap.stops, lap.km, np.maximum(lap.arrive_s[1:] - lap.leave_s[:-1], 1)
    empty_km = float(lap.km[~lap.in_service].sum())
    if stops[0] != OUT:
        away_km = DETOUR * float(np.nanmin([gap_km(service, bay, stops[0]) for bay in terminal]))
        stops, km, link_s = (OUT, *stops), np.append(away_km, km), np.append(empty_run_s(away_km), link_s)
        empty_km += away_km
    if stops[-1] != BACK:
        away_km = DETOUR * float(np.nanmin([gap_km(service, stops[-1], bay) for bay in terminal]))
        stops, km, link_s = (*stops, BACK), np.append(km, away_km), np.append(link_s, empty_run_s(away_km))
        empty_km += away_km
    return Loop(stops, km, link_s, empty_km)


def _with_other_half(service: Service, lap: Run, others: list[Run]) -> Run:
    """A way out and a way back at different hours, as on a commuters' route, can still share their buses."""
    for other in others:
        out, back = (lap, other) if lap.stops[0] == OUT else (other, lap)
        halves = out.stops[0] == OUT and out.stops[-1] != BACK and back.stops[0] != OUT and back.stops[-1] == BACK
        if halves and gap_km(service, out.stops[-1], back.stops[0]) <= short_run_km(out.km.sum()):
            later_s = out.arrive_s[-1] + 3600 - back.leave_s[0]
            return joined(service, out, replace(back, arrive_s=back.arrive_s + later_s, leave_s=back.leave_s + later_s))
    return lap


def sort_into_loops(service: Service, laps: list[Run], terminal: set[str]) -> tuple[list[Loop], dict[Run, str]]:
    """Whole laps found the loops, the commonest first. Also returns the laps that are left out, with the cause."""
    alike: dict[tuple[str, ...], list[Run]] = defaultdict(list)
    for lap in sorted(laps, key=lambda lap: lap.leave_s[0]):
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
