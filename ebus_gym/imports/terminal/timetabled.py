"""The default import: the feed's own timetable, with a line for each loop that its buses drive."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from ebus_gym.errors import InputError
from ebus_gym.imports.feed import DETOUR, NEAR_KM, Journey, Service, empty_run_s, gap_km, link_km
from ebus_gym.imports.terminal.assumptions import Assumptions, Course, longest_charge_s
from ebus_gym.imports.terminal.laps import Loop, Placed, Run, cut_into_legs, find_laps, sort_into_loops, typical_gap_s
from ebus_gym.imports.terminal.notes import Account, Volume, WaysBack, most_at_once
from ebus_gym.imports.terminal.routes import Group, group_name
from ebus_gym.scenario import LAST_MINUTE, clock_minutes, clock_text, exact_time_text, validate
from ebus_gym.scenario.terminal import MAX_LINES, Duties, Scenario, fewest_buses_and_chargers, timetable_of

# PART: How many buses a feed's trips take: the fewest that could drive them, and the operator's own blocks.


class Blocks(NamedTuple):
    total: int
    at_once: int
    """The most that are between their first departure and their last arrival."""
    trips: int
    """Those that have a block."""


def count_blocks(journeys: list[Journey]) -> Blocks:
    blocks: dict[str, list[Journey]] = defaultdict(list)
    for journey in journeys:
        if journey.block_id:
            blocks[journey.block_id].append(journey)
    starts_s = [min(journey.start_s for journey in block) for block in blocks.values()]
    ends_s = [max(journey.end_s for journey in block) for block in blocks.values()]
    return Blocks(len(blocks), most_at_once(starts_s, ends_s), sum(map(len, blocks.values())))


def fewest_buses(service: Service, journeys: list[Journey]) -> int:
    """If a bus may drive empty to any next trip, and needs no time to turn or charge.

    Each trip that gets its bus from an earlier one saves a bus. The most that can is a maximum flow: from the trips'
    ends, through waits and empty runs, to the trips' starts.
    """
    count = len(journeys)
    ends = _events_by_stop([(journey.destination, journey.end_s) for journey in journeys], 0)
    starts = _events_by_stop([(journey.origin, journey.start_s) for journey in journeys], count)
    free, needed, trips = 2 * count, 2 * count + 1, np.arange(count)
    edges = [(np.full(count, free), trips), (count + trips, np.full(count, needed))]
    edges += [(nodes[:-1], nodes[1:]) for nodes, _ in (*ends.values(), *starts.values())]
    for here, (arrivals, arrivals_s) in ends.items():
        for there, (departures, departures_s) in starts.items():
            km = gap_km(service, here, there)
            reached = np.searchsorted(departures_s, arrivals_s + (0 if km <= NEAR_KM else empty_run_s(DETOUR * km)))
            last_in_time = np.diff(reached, append=len(departures)) > 0
            edges.append((arrivals[last_in_time], departures[reached[last_in_time]]))
    tails, heads = np.hstack(edges).astype(np.int32)
    capacities = np.where((tails == free) | (heads == needed), 1, count).astype(np.int32)
    graph = csr_array((capacities, (tails, heads)), shape=(needed + 1, needed + 1))
    return count - int(maximum_flow(graph, free, needed).flow_value)


def _events_by_stop(events: list[tuple[str, float]], first_node: int) -> dict[str, tuple[Any, Any]]:
    """Each stop's nodes in the graph and their times, in order."""
    by_stop = defaultdict(list)
    for node, (stop, time_s) in enumerate(sorted(events), first_node):
        by_stop[stop].append((node, time_s))
    return {stop: (np.array([x[0] for x in own]), np.array([x[1] for x in own])) for stop, own in by_stop.items()}


# PART: The default import: the feed's own timetable, with a line for each loop that its buses drive.

_MAX_HOLD_S = 600
_END_MARGIN_MIN = 30
"""The day goes on after the last bus is due, so that a late one is not a missed one."""
_TYPICAL_GAP_S = (60.0, 3600.0, 7200.0)
"""The least, that of a line with one departure, and the most."""


class TimetableImport:
    """Call `table`, and then `sized`, `journeys` and `volume`."""

    def __init__(
        self,
        service: Service,
        terminal: set[str],
        name: str,
        assumed: Assumptions,
        account: Account,
        ways_back: WaysBack,
    ) -> None:
        self._service, self._terminal, self._assumed, self._account = service, terminal, assumed, account
        self._terminal_name, self._ways_back = name, ways_back
        self._loops: list[tuple[Group, Loop]] = []
        self._causes: dict[Group, dict[Any, str]] = {}
        self._zero_s = 0
        """The feed's time of the scenario's 00:00."""

    def table(self, groups: list[Group]) -> dict[str, Any] | None:
        """The scenario's keys, with one bus a line. None if no trip is left."""
        for group in groups:
            laps = find_laps(self._service, cut_into_legs(self._service, self._service.patterns(group), self._terminal))
            loops, left_out = sort_into_loops(self._service, laps, self._terminal)
            self._loops += [(group, loop) for loop in loops]
            for lap, cause in left_out.items():
                self._leave_out(group, [lap], cause)
        day = self._keep_one_day()
        for group, loop in sorted(self._loops, key=lambda pair: -len(pair[1].laps))[MAX_LINES:]:
            self._leave_out(group, (x.lap for x in loop.laps), f"a scenario has at most {MAX_LINES} lines")
            loop.laps = []
        self._loops = [(group, loop) for group, loop in self._loops if loop.laps]
        self._loops.sort(key=lambda pair: (groups.index(pair[0]), -len(pair[1].laps)))
        for group, causes in self._causes.items():
            for cause, trips in Counter(causes.values()).items():
                self._account.leave_out(group, cause, trips)
        lines = [line for group in groups for line in self._lines(group)]
        return self._assumed.sections(day) | {"lines": lines} if lines else None

    def _leave_out(self, group: Group, laps: Iterable[Run], cause: str) -> None:
        """A trip through the terminal is in two laps. It counts as left out if either is."""
        self._causes.setdefault(group, {}).update({trip: cause for lap in laps for trip in lap.trips})

    def _keep(self, from_s: float, until_s: float, end: int, cause: str) -> None:
        """Only the laps that leave (`end` 0) or are back (-1) in this time."""
        for group, loop in self._loops:
            kept = [x for x in loop.laps if from_s <= round(x.leave_s[end]) - self._zero_s < until_s]
            self._leave_out(group, (x.lap for x in loop.laps if x not in kept), cause)
            loop.laps = kept

    def _times_s(self, end: int) -> list[float]:
        return [round(x.leave_s[end]) - self._zero_s for _, loop in self._loops for x in loop.laps] or [0]

    def _keep_one_day(self) -> dict[str, Any]:
        self._keep(0, math.inf, 0, "their bus would have to leave the terminal before 00:00")
        self._zero_s = int(min(self._times_s(0)) // 86400 * 86400)  # a service that starts after midnight
        self._keep(0, 60 * (LAST_MINUTE - _END_MARGIN_MIN - 1), -1, "they end more than 47 hours into the day")
        assumed = self._assumed
        start = clock_minutes(assumed.start) if assumed.start else int(min(self._times_s(0)) // 60)
        start -= self._zero_s // 60 if start >= 1440 else 0
        duration = assumed.duration_min or math.ceil(max(self._times_s(-1)) / 60) + _END_MARGIN_MIN - start
        outside = "their bus leaves the terminal outside the day (--start, --duration-min)"
        self._keep(60 * start, 60 * (start + duration), 0, outside)
        if start >= 1440:
            raise InputError(f"--start must be before 24:00, not {assumed.start}.")
        return {"start": clock_text(start), "duration_min": duration, "warmup_min": 0}

    def _lines(self, group: Group) -> list[dict[str, Any]]:
        service, lines = self._service, []
        loops = [loop for owner, loop in self._loops if owner == group]
        sources = " and ".join(sorted({link_km(service, pattern)[1] for pattern in service.patterns(group)}))
        for number, loop in enumerate(loops, 1):
            name = group_name(group)[:190] + (f"/{number}" if number > 1 else "")
            line = self._line(loop) | {"name": name, "buses": 1}
            lines.append(line)
            self._account.notes.append(_describe(line, loop, sources))
        self._account.notes += self._ways_back.notes(group)
        if not loops:
            self._account.notes.append(f"Left out: route {group_name(group)}, as none of its trips can be simulated.")
        return lines

    def _line(self, loop: Loop) -> dict[str, Any]:
        """Its stops have the commonest times of its whole laps. Each other kind of lap is a timing."""
        starts_s = np.maximum.accumulate([round(placed.leave_s[0]) for placed in loop.laps])
        kinds = [_timing(*lap) for lap in zip(loop.laps, loop.calls(), starts_s, strict=True)]
        counts = Counter(kinds)
        due_s, layover_s, _ = max(counts, key=lambda kind: (-len(kind[2]), counts[kind]))
        names = {kind: str(n) for n, kind in enumerate((k for k in counts if k != (due_s, layover_s, ())), 1)}

        least_s, once_s, most_s = _TYPICAL_GAP_S
        headway_s = min(max(typical_gap_s(starts_s), least_s), most_s) if starts_s[-1] > starts_s[0] else once_s
        link_s = np.diff([0, *due_s]) - [0, *layover_s[:-1]]
        stop_names = [self._terminal_name, *(self._service.places[stop].name for stop in loop.stops[1:-1])]
        course = Course(stop_names, link_s, loop.km, *loop.open_stops())
        line = self._assumed.line(course, headway_s, max(kind[0][-1] for kind in counts))
        for index, stop in enumerate(line["stops"]):
            stop |= {"due_s": due_s[index - 1], "layover_s": layover_s[index - 1]}
        return line | {
            "departures": [
                {"time": exact_time_text(start_s - self._zero_s), "timing": names.get(kind)}
                for start_s, kind in zip(starts_s.tolist(), kinds, strict=True)
            ],
            "timings": [
                {
                    "name": name,
                    "due_s": kind[0] if kind[0] != due_s else (),
                    "layover_s": kind[1] if kind[1] != layover_s else (),
                    "skips": kind[2],
                }
                for kind, name in names.items()
            ],
        }

    def sized(self, table: dict[str, Any], name: str) -> Scenario:
        """Give each line the fewest buses that keep its timetable, and the terminal the fewest chargers for them."""
        scenario = validate(table, name)
        lap_kwh = max(float(Duties.of(scenario, line).kwh.max()) for line in scenario.lines)
        max_charge_s = longest_charge_s(lap_kwh, self._assumed.charger_power_kw)
        table["terminal"] |= {"max_hold_s": _MAX_HOLD_S, "max_charge_s": max_charge_s}
        buses, chargers = fewest_buses_and_chargers(validate(table, name))
        for line in table["lines"]:
            line["buses"] = buses[line["name"]]
        table["terminal"]["chargers"] = self._assumed.chargers or chargers
        sized: Scenario = validate(table, name)
        return sized

    def journeys(self) -> list[Journey]:
        """The feed's trips that are simulated."""
        trips = dict.fromkeys(trip for _, loop in self._loops for placed in loop.laps for trip in placed.lap.trips)
        partly = {trip for causes in self._causes.values() for trip in causes}
        journeys = {pattern: pattern.journeys() for pattern in {pattern for pattern, _ in trips}}
        return [journeys[pattern][number] for pattern, number in trips if (pattern, number) not in partly]

    def volume(self, scenario: Scenario) -> Volume:
        """With the times that the scenario holds, so that a fault in writing them would show."""
        start_s, laps = self._zero_s + 60 * clock_minutes(scenario.day.start), []
        for line, (_, loop) in zip(scenario.lines, self._loops, strict=True):
            timetable = timetable_of(scenario, line)
            for trip, placed in enumerate(loop.laps):
                due_s, layover_s = (x[trip, placed.served] for x in (timetable.due_s, timetable.layover_s))
                laps.append(replace(placed.lap, arrive_s=start_s + due_s, leave_s=start_s + due_s + layover_s))
        whole = Volume.of(laps, len(self.journeys()))
        in_day = whole.arrivals_s < start_s + 60 * scenario.day.duration_min
        return Volume(whole.trips, whole.arrivals_s[in_day], whole.departures_s[in_day])


def _timing(placed: Placed, calls: Any, start_s: int) -> tuple[tuple[int, ...], tuple[int, ...], tuple[int, ...]]:
    """Due times, layovers and skips. In whole seconds, with at least one for each link."""
    due_s, layover_s, left_s = [], [], 0
    for arrive_s, leave_s in zip(placed.arrive_s[1:].tolist(), placed.leave_s[1:].tolist(), strict=True):
        due_s.append(max(round(arrive_s) - int(start_s), left_s + 1))
        left_s = max(round(leave_s) - int(start_s), due_s[-1])
        layover_s.append(left_s - due_s[-1])
    return tuple(due_s), (*layover_s[:-1], 0), tuple(np.flatnonzero(~calls).tolist())


def _describe(line: dict[str, Any], loop: Loop, sources: str) -> str:
    stops, departures = line["stops"], line["departures"]
    running_s = stops[0]["due_s"] - sum(stop["layover_s"] for stop in stops)
    every = f"every {line['headway_s'] / 60:.3g} min, " if len(departures) > 1 else ""
    text = (
        f"Route {line['name']}: {len(stops)} stops, {running_s / 60:.0f} min, {every}{loop.km.sum():.1f} km (from "
        f"{sources}). {len(departures)} departure(s), {departures[0]['time'][:5]} to {departures[-1]['time'][:5]}."
    )
    if loop.empty_km > NEAR_KM:
        text += f" Each lap has {loop.empty_km:.1f} km of empty running that is not in the feed."
    ends = [np.flatnonzero(placed.served)[[0, -1]] for placed in loop.laps]
    widest = min(first for first, _ in ends), max(last for _, last in ends)
    empty_km = [loop.km[widest[0] : first].sum() + loop.km[last : widest[1]].sum() for first, last in ends]
    if any(empty_km):
        text += (
            f" {np.count_nonzero(empty_km)} lap(s) run empty where the feed has no trip, {sum(empty_km):.0f} km in all."
        )
    if skipped := sum(placed.served.sum() for placed in loop.laps) - np.sum(loop.calls()):
        text += f" {skipped} call(s) are skipped, as the feed lets nobody on or off there."
    return text
