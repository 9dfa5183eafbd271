"""The `--steady` import: each route's usual round trip, at one headway all day.

A *round trip* is a few of a route's patterns, its *legs*, that lead from the terminal back to it. Trips that take
another way are left out.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ebus_gym.errors import InputError
from ebus_gym.imports.feed import (
    DETOUR,
    NEAR_KM,
    Group,
    Journey,
    Pattern,
    Service,
    gap_km,
    group_name,
    link_km,
    short_run_km,
    straight_km,
)
from ebus_gym.imports.terminal import TerminalOptions
from ebus_gym.imports.terminal.laps import running_s, standing_s
from ebus_gym.imports.terminal.lines import SLOWEST, Course, Keys, Lines, Volume, by_day, typical_gap_s
from ebus_gym.imports.terminal.routes import Terminal
from ebus_gym.scenario import clock_minutes, clock_text
from ebus_gym.scenario.terminal import Scenario, charger_load, estimate_lap

_MOST_LEGS, _PATTERNS_TRIED = 4, 16
_LAYOVER_S = 120
"""A bus that stands at a stop for longer than this has a layover."""
_USUAL_DAY_MIN = (6 * 60, 20 * 60)
_FLEET_MARGIN = 1.03
"""A line has this many times the buses that its mean lap and charge need."""
_CHARGER_LOAD = 0.85
"""The chargers are busy for at most this share of the time."""
_ALIKE = 0.2
"""A line whose departures differ from the feed's by more than this share gets a warning."""
_ANY_WAY_BACK = "if another route is the way back, join them: --routes A+B"

# A route's usual round trip


class _NoRoundTripError(Exception):
    """Why a route cannot be a line."""


class _NoWayBackError(_NoRoundTripError):
    """Its trips make no round trip, which they might with another route's."""


@dataclass(frozen=True)
class _RoundTrip:
    group: Group
    legs: list[Pattern]
    course: Course
    """From the terminal on. Its times include dwell, but no layover."""
    empty_km: float
    headway_s: float
    starts_s: Any
    """The day's departures."""
    distance_source: str

    @property
    def lap_s(self) -> float:
        return float(self.course.link_s.sum())


def _round_trip(service: Service, group: Group, terminal: set[str]) -> _RoundTrip:
    legs = _legs(service, group, terminal)
    starts_s = _departures_s(service.patterns(group), legs[0], terminal)
    if len(starts_s) < 2:
        raise _NoRoundTripError(f"leaves only once on {service.date}, so it has no headway")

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
        raise _NoRoundTripError("has fewer than two stops")
    first = next(index for index, stop in enumerate(stops) if stop in terminal)
    names = [service.places[stop].name for stop in stops[first:] + stops[:first]]
    course = Course(names, *(np.roll(values, -first) for values in (times_s, kms, *_open_shares(legs))))
    return _RoundTrip(group, legs, course, empty_km, typical_gap_s(starts_s), starts_s, " and ".join(sorted(sources)))


def _legs(service: Service, group: Group, terminal: set[str]) -> list[Pattern]:
    """The patterns of the round trip that is made most often."""

    @cache
    def meet(earlier: Pattern, later: Pattern) -> float:
        """1 if one starts where the other ends, less if an empty run lies between, and else 0."""
        turn = earlier.stops[-1], later.stops[0]
        km = 0 if set(turn) <= terminal else gap_km(service, *turn)
        longer_km = max(straight_km(service, pattern.stops).sum() for pattern in (earlier, later))
        return 1.0 if km < NEAR_KM else 0.4 if km <= short_run_km(DETOUR * longer_km) else 0.0

    def merit(legs: list[Pattern]) -> tuple[float, ...]:
        fit = np.prod([meet(leg, following) for leg, following in zip(legs, [*legs[1:], legs[0]], strict=True)])
        counts = [leg.departures for leg in legs]
        return fit * min(counts), -len(legs), legs[0].stops[0] in terminal, *counts

    patterns = service.patterns(group)
    serving = [pattern for pattern in patterns if terminal & set(pattern.stops)][:_PATTERNS_TRIED]
    if not serving:
        raise _NoRoundTripError("has no usable trip that stops at the terminal")
    cycles = [cycle for first in serving for cycle in _cycles([first], patterns[:_PATTERNS_TRIED], meet)]
    if not cycles:
        raise _NoWayBackError("has no trip back to where it starts")
    best: list[Pattern] = max(cycles, key=merit)
    return best


def _cycles(legs: list[Pattern], patterns: list[Pattern], meet: Callable[[Pattern, Pattern], float]) -> Iterator[Any]:
    """The ways to go on from `legs` until the bus is back at their start."""
    if meet(legs[-1], legs[0]):
        yield legs
    if len(legs) < _MOST_LEGS and meet(legs[-1], legs[0]) < 1:
        for pattern in patterns:
            if pattern not in legs and meet(legs[-1], pattern):
                yield from _cycles([*legs, pattern], patterns, meet)


def _departures_s(patterns: list[Pattern], out: Pattern, terminal: set[str]) -> Any:
    """The starts of every pattern that sets out as `out`, the round trip's first leg, does."""
    origins = terminal if out.stops[0] in terminal else {out.stops[0]}
    alike = [pattern for pattern in patterns if pattern.stops[0] in origins and terminal & set(pattern.stops)]
    if origins is terminal:  # a route that runs through the terminal also leaves it the other way
        alike = [pattern for pattern in alike if set(pattern.stops[1:4]) & set(out.stops[1:4])]
    return np.unique([start_s for pattern in alike for trip in pattern.trips for start_s in trip.starts_s])


def _link_s(pattern: Pattern, km: Any) -> Any:
    """By link: the median running time by day, scaled so that the links add up to the median trip."""
    runs = []
    for trip in [trip for trip in pattern.trips if any(map(by_day, trip.starts_s))] or pattern.trips:
        stand_s = standing_s(trip)
        runs += [running_s(trip, km, stand_s * (stand_s > _LAYOVER_S))] * len(trip.starts_s)
    typical_s = np.maximum(np.median(runs, axis=0), 1e-3)
    return typical_s * np.median(np.sum(runs, axis=1)) / typical_s.sum()


def _open_shares(legs: list[Pattern]) -> tuple[Any, Any]:
    """A course's `boards` and `alights`. Where two legs meet, people leave the first and board the second."""
    boards, alights = [], []
    for earlier, leg, following in zip([legs[-1], *legs[:-1]], legs, [*legs[1:], legs[0]], strict=True):
        on, off = leg.open_shares()
        if earlier.stops[-1] == leg.stops[0]:
            off[0] = earlier.open_shares()[1][-1]
        own = slice(-1 if leg.stops[-1] == following.stops[0] else None)
        boards.append(on[own])
        alights.append(off[own])
    return np.concatenate(boards), np.concatenate(alights)


# The lines


class SteadyLines(Lines):
    """A route that cannot be a line is left out, or is an error if the user named it."""

    def __init__(self, terminal: Terminal, options: TerminalOptions) -> None:
        super().__init__(terminal, options)
        self._trips: list[_RoundTrip] = []
        self._from_s = self._until_s = 0
        """The day, on the feed's clock."""

    def _day_and_lines(self) -> tuple[Keys, list[Keys]]:
        found = [trip for group in self.terminal.groups if (trip := self._find_round_trip(group))]
        if not found:
            return {}, []
        day = self._day(found)
        for trip in found:
            self._take(trip)
        return day, [
            self._line(trip.course, trip.headway_s, SLOWEST * trip.lap_s)
            | {"name": group_name(trip.group)[:200], "buses": math.ceil(trip.lap_s / trip.headway_s)}
            for trip in self._trips
        ]

    def _find_round_trip(self, group: Group) -> _RoundTrip | None:
        try:
            return _round_trip(self.service, group, self.terminal.stops)
        except _NoRoundTripError as error:
            reason = str(error)
            if isinstance(error, _NoWayBackError):
                reason += f" ({self._ways_back.advice(group) or _ANY_WAY_BACK})"
            if self.terminal.named:
                raise InputError(f"{self.service.path}: route {group_name(group)!r} {reason}.") from error
            self.notes.append(f"Left out: route {group_name(group)} {reason}.")
            trips = sum(pattern.departures for pattern in self.service.patterns(group))
            self.account.leave_out(group, "the route has no round trip with a headway", trips)
            return None

    def _day(self, trips: list[_RoundTrip]) -> Keys:
        """The part of 06:00 to 20:00 with service, or the hours of service if they lie mostly outside it."""
        first = int(min(trip.starts_s[0] for trip in trips) // 60)
        last = int(max(trip.starts_s[-1] + trip.lap_s for trip in trips) // 60) + 1
        start, end = max(first, _USUAL_DAY_MIN[0]), min(last, _USUAL_DAY_MIN[1])
        if end - start < (last - first) / 2:
            start, end = first, last
        start = clock_minutes(self.options.start) if self.options.start else start
        duration = self.options.duration_min or min(end - start if end > start else 840, 1440)
        start += 1440 * (start + duration <= first < start + 1440 + duration)  # the feed counts on past midnight
        self._from_s, self._until_s = 60 * start, 60 * (start + duration)
        return {"start": clock_text(start % 1440), "duration_min": duration, "warmup_min": min(30, duration // 4)}

    def _in_day(self, patterns: list[Pattern]) -> list[Journey]:
        journeys = (journey for pattern in patterns for journey in pattern.journeys())
        return [journey for journey in journeys if self._from_s <= journey.start_s < self._until_s]

    def _take(self, trip: _RoundTrip) -> None:
        """Keep the round trip for a line, unless it runs only outside the day, and account for its route's trips."""
        account, name = self.account, group_name(trip.group)
        others = [pattern for pattern in self.service.patterns(trip.group) if pattern not in trip.legs]
        outside = sum(leg.departures for leg in trip.legs) - len(self._in_day(trip.legs))
        account.leave_out(trip.group, "they lie outside the day (--start, --duration-min)", outside)
        account.leave_out(trip.group, "they take another way than their line", sum(p.departures for p in others))
        hours = " to ".join(clock_text(int(start_s // 60)) for start_s in trip.starts_s[[0, -1]])
        if not self._in_day(trip.legs) and not self.terminal.named:
            self.notes.append(f"Left out: route {name} runs only from {hours}, outside the day.")
            return
        self._trips.append(trip)
        text = (
            f"Route {name}: {len(trip.course.names)} stops, {trip.lap_s / 60:.0f} min, every "
            f"{trip.headway_s / 60:g} min, {trip.course.link_km.sum():.1f} km (from {trip.distance_source})."
        )
        if trip.empty_km > NEAR_KM:
            text += f" That includes {trip.empty_km:.1f} km of empty running that is not in the feed."
        here = (self._until_s - self._from_s) / trip.headway_s
        there = np.count_nonzero((self._from_s <= trip.starts_s) & (trip.starts_s < self._until_s))
        if abs(here - there) > _ALIKE * there + 1:
            text += f" Warning: it leaves {here:.0f} times here, all day, but {there} times in the feed ({hours})."
        self.notes.append(text)
        if trip.empty_km > NEAR_KM:
            self.notes += self._ways_back.notes(trip.group)

    def _size(self, table: Keys) -> None:
        """Give the lines enough buses to charge in service, and the terminal enough chargers for them."""
        for _ in range(4):  # more buses bring more battery, which shortens the charge
            scenario = self._validate(table)
            laps = [estimate_lap(scenario, line) for line in scenario.lines]
            for line, lap, entry in zip(scenario.lines, laps, table["lines"], strict=True):
                entry["buses"] = max(line.buses, math.ceil(_FLEET_MARGIN * lap.cycle_s / line.headway_s))
        chargers = max(1, math.ceil(charger_load(self._validate(table)) / _CHARGER_LOAD))
        table["terminal"] |= {
            "chargers": self.options.chargers or chargers,
            "max_hold_s": max(line.headway_s for line in scenario.lines),
            "max_charge_s": self._longest_charge_s(max(lap.energy_kwh for lap in laps)),
        }

    def journeys(self) -> list[Journey]:
        return [journey for trip in self._trips for journey in self._in_day(trip.legs)]

    def volume(self, scenario: Scenario) -> Volume:
        """With every bus on its headway."""
        trips, arrivals_s, departures_s = 0.0, [], []
        for trip, line in zip(self._trips, scenario.lines, strict=True):
            starts_s = np.arange(self._from_s - trip.lap_s, self._until_s, line.headway_s)
            times_s = starts_s[:, None] + np.append(0, np.cumsum(trip.course.link_s))
            in_day = (self._from_s <= times_s[:, 1:]) & (times_s[:, 1:] < self._until_s)
            arrivals_s.append(times_s[:, 1:][in_day])
            departures_s.append(times_s[:, :-1][in_day])
            trips += len(trip.legs) * (self._until_s - self._from_s) / line.headway_s
        return Volume(round(trips), np.concatenate(arrivals_s), np.concatenate(departures_s))
