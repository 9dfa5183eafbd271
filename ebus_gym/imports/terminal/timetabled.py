"""The default import: the feed's own timetable, with a line for each loop that its buses drive."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.errors import InputError
from ebus_gym.imports.feed import NEAR_KM, Group, Journey, group_name, link_km
from ebus_gym.imports.terminal import TerminalOptions
from ebus_gym.imports.terminal.laps import Loop, Placed, Run, cut_into_legs, find_laps, sort_into_loops
from ebus_gym.imports.terminal.lines import Course, Keys, Lines, Volume, typical_gap_s
from ebus_gym.imports.terminal.routes import Terminal
from ebus_gym.scenario import LAST_MINUTE, clock_minutes, clock_text, exact_time_text
from ebus_gym.scenario.terminal import MAX_LINES, Duties, Scenario, fewest_buses_and_chargers, timetable_of

_MAX_HOLD_S = 600
_END_MARGIN_MIN = 30
"""The day goes on after the last bus is due, so that a late one is not a missed one."""
_LEAST_HEADWAY_S, _MOST_HEADWAY_S = 60.0, 7200.0
_LONE_HEADWAY_S = 3600.0
"""That of a line with one departure."""
_LEAVES, _IS_BACK = 0, -1
"""The two ends of a lap, as indices of its stops."""


class _Timing(NamedTuple):
    """A lap's times after it leaves, by stop from the second to its return, and the stops that it skips."""

    due_s: tuple[int, ...]
    layover_s: tuple[int, ...]
    skips: tuple[int, ...]


class TimetabledLines(Lines):
    def __init__(self, terminal: Terminal, options: TerminalOptions) -> None:
        super().__init__(terminal, options)
        self._loops: list[tuple[Group, Loop]] = []
        self._causes: dict[Group, dict[Any, str]] = {}
        """Why trips are left out. Each is known as in `Run.trips`."""
        self._zero_s = 0
        """The feed's time of the scenario's 00:00."""

    def _day_and_lines(self) -> tuple[Keys, list[Keys]]:
        service, groups, stops = self.service, self.terminal.groups, self.terminal.stops
        for group in groups:
            laps = find_laps(service, cut_into_legs(service, group, stops))
            loops, left_out = sort_into_loops(service, laps, stops)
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
                self.account.leave_out(group, cause, trips)
        return day, [line for group in groups for line in self._lines(group)]

    def _leave_out(self, group: Group, laps: Iterable[Run], cause: str) -> None:
        """A trip through the terminal is in two laps. It counts as left out if either is."""
        self._causes.setdefault(group, {}).update({trip: cause for lap in laps for trip in lap.trips})

    def _keep_one_day(self) -> Keys:
        """Choose the scenario's day, and leave out the laps that do not fit it."""
        self._keep(0, math.inf, _LEAVES, "their bus would have to leave the terminal before 00:00")
        self._zero_s = int(min(self._times_s(_LEAVES)) // 86400 * 86400)  # a service that starts after midnight
        self._keep(0, 60 * (LAST_MINUTE - _END_MARGIN_MIN - 1), _IS_BACK, "they end more than 47 hours into the day")
        options = self.options
        start = clock_minutes(options.start) if options.start else int(min(self._times_s(_LEAVES)) // 60)
        start -= self._zero_s // 60 if start >= 1440 else 0
        duration = options.duration_min or math.ceil(max(self._times_s(_IS_BACK)) / 60) + _END_MARGIN_MIN - start
        outside = "their bus leaves the terminal outside the day (--start, --duration-min)"
        self._keep(60 * start, 60 * (start + duration), _LEAVES, outside)
        if start >= 1440:
            raise InputError(f"--start must be before 24:00, not {options.start}.")
        return {"start": clock_text(start), "duration_min": duration, "warmup_min": 0}

    def _keep(self, from_s: float, until_s: float, end: int, cause: str) -> None:
        """Keep only the laps whose `end` lies in this time."""
        for group, loop in self._loops:
            kept = [x for x in loop.laps if from_s <= round(x.leave_s[end]) - self._zero_s < until_s]
            self._leave_out(group, (x.lap for x in loop.laps if x not in kept), cause)
            loop.laps = kept

    def _times_s(self, end: int) -> list[float]:
        """When each lap is at this end."""
        return [round(x.leave_s[end]) - self._zero_s for _, loop in self._loops for x in loop.laps] or [0]

    def _lines(self, group: Group) -> list[Keys]:
        """A line for each of the group's loops, each with a note."""
        service, lines = self.service, []
        loops = [loop for owner, loop in self._loops if owner == group]
        sources = " and ".join(sorted({link_km(service, pattern)[1] for pattern in service.patterns(group)}))
        for number, loop in enumerate(loops, 1):
            name = group_name(group)[:190] + (f"/{number}" if number > 1 else "")
            line = self._timetabled_line(loop) | {"name": name, "buses": 1}
            lines.append(line)
            self.notes.append(_describe(line, loop, sources))
        self.notes += self._ways_back.notes(group)
        if not loops:
            self.notes.append(f"Left out: route {group_name(group)}, as none of its trips can be simulated.")
        return lines

    def _timetabled_line(self, loop: Loop) -> Keys:
        """Its stops have the commonest times of the laps that skip least. Every other timing gets a number."""
        starts_s = np.maximum.accumulate([round(placed.leave_s[0]) for placed in loop.laps])
        timings = [_timing(*lap) for lap in zip(loop.laps, loop.calls(), starts_s, strict=True)]
        counts = Counter(timings)
        usual = max(counts, key=lambda timing: (-len(timing.skips), counts[timing]))._replace(skips=())
        names = {timing: str(number) for number, timing in enumerate((x for x in counts if x != usual), 1)}

        headway_s = _LONE_HEADWAY_S
        if starts_s[-1] > starts_s[0]:
            headway_s = min(max(typical_gap_s(starts_s), _LEAST_HEADWAY_S), _MOST_HEADWAY_S)
        link_s = np.diff([0, *usual.due_s]) - [0, *usual.layover_s[:-1]]
        stop_names = [self.terminal.name, *(self.service.places[stop].name for stop in loop.stops[1:-1])]
        course = Course(stop_names, link_s, loop.km, *loop.open_stops())
        line = self._line(course, headway_s, max(timing.due_s[-1] for timing in counts))
        for index, stop in enumerate(line["stops"]):
            stop |= {"due_s": usual.due_s[index - 1], "layover_s": usual.layover_s[index - 1]}
        return line | {
            "departures": [
                {"time": exact_time_text(start_s - self._zero_s), "timing": names.get(timing)}
                for start_s, timing in zip(starts_s.tolist(), timings, strict=True)
            ],
            "timings": [
                {
                    "name": name,
                    "due_s": timing.due_s if timing.due_s != usual.due_s else (),
                    "layover_s": timing.layover_s if timing.layover_s != usual.layover_s else (),
                    "skips": timing.skips,
                }
                for timing, name in names.items()
            ],
        }

    def _size(self, table: Keys) -> None:
        """Give each line the fewest buses that keep its timetable, and the terminal the fewest chargers for them."""
        scenario = self._validate(table)
        lap_kwh = max(float(Duties.of(scenario, line).kwh.max()) for line in scenario.lines)
        table["terminal"] |= {"max_hold_s": _MAX_HOLD_S, "max_charge_s": self._longest_charge_s(lap_kwh)}
        buses, chargers = fewest_buses_and_chargers(self._validate(table))
        for line in table["lines"]:
            line["buses"] = buses[line["name"]]
        table["terminal"]["chargers"] = self.options.chargers or chargers

    def journeys(self) -> list[Journey]:
        """Those that are simulated whole."""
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


def _timing(placed: Placed, calls: Any, start_s: int) -> _Timing:
    """In whole seconds, with at least one for each link."""
    due_s, layover_s, left_s = [], [], 0
    for arrive_s, leave_s in zip(placed.arrive_s[1:].tolist(), placed.leave_s[1:].tolist(), strict=True):
        due_s.append(max(round(arrive_s) - int(start_s), left_s + 1))
        left_s = max(round(leave_s) - int(start_s), due_s[-1])
        layover_s.append(left_s - due_s[-1])
    return _Timing(tuple(due_s), (*layover_s[:-1], 0), tuple(np.flatnonzero(~calls).tolist()))


def _describe(line: Keys, loop: Loop, sources: str) -> str:
    """A line's note. `sources` says where its distances come from."""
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
