"""The `--steady` import: each route's usual round trip, at one headway all day."""

import math
from typing import Any

import numpy as np

from ebus_gym._errors import InputError
from ebus_gym._readers.gtfs._geometry import NEAR_KM
from ebus_gym._readers.gtfs._service import Journey, Pattern, Service
from ebus_gym.scenario._estimates import charger_load, estimate_lap
from ebus_gym.scenario._explain import validate
from ebus_gym.scenario._gtfs._account import Account, Volume
from ebus_gym.scenario._gtfs._assumptions import Assumptions, Course, longest_charge_s
from ebus_gym.scenario._gtfs._round_trip import NoRoundTripError, NoWayBackError, RoundTrip, round_trip
from ebus_gym.scenario._gtfs._routes import Group, group_name
from ebus_gym.scenario._gtfs._way_back import WaysBack
from ebus_gym.scenario._schema import Scenario
from ebus_gym.scenario._values import clock_minutes, clock_text

_FLEET_MARGIN, _CHARGER_LOAD = 1.03, 0.85
_USUAL_DAY_MIN = (6 * 60, 20 * 60)
_ALIKE = 0.2
"""A line whose departures differ from the feed's by more than this share gets a warning."""
_ANY_WAY_BACK = "if another route is the way back, join them: --routes A+B"


class SteadyImport:
    """Call `table`, and then `sized`, `journeys` and `volume`.

    If routes were `named`, one that cannot be a line is an error.
    """

    def __init__(
        self,
        service: Service,
        terminal: set[str],
        named: bool,
        assumed: Assumptions,
        account: Account,
        ways_back: WaysBack,
    ) -> None:
        self._service, self._terminal, self._named, self._assumed = service, terminal, named, assumed
        self._account, self._ways_back = account, ways_back
        self._trips: list[RoundTrip] = []
        self._from_s = self._until_s = 0
        """The day, on the feed's clock."""

    def table(self, groups: list[Group]) -> dict[str, Any] | None:
        """The scenario's keys, with too few buses. None if no route is left."""
        found = [trip for group in groups if (trip := self._round_trip(group))]
        if not found:
            return None
        day = self._day(found)
        for trip in found:
            self._account_for(trip)
        lines = [
            self._assumed.line(self._course(trip), trip.headway_s, 1.5 * trip.link_s.sum())
            | {"name": group_name(trip.group)[:200], "buses": math.ceil(trip.link_s.sum() / trip.headway_s)}
            for trip in self._trips
        ]
        return self._assumed.sections(day) | {"lines": lines} if lines else None

    def _course(self, trip: RoundTrip) -> Course:
        names = [self._service.places[stop].name for stop in trip.stops]
        return Course(names, trip.link_s, trip.link_km, trip.boards, trip.alights)

    def _round_trip(self, group: Group) -> RoundTrip | None:
        try:
            return round_trip(self._service, group, self._terminal)
        except NoRoundTripError as error:
            reason = str(error)
            if isinstance(error, NoWayBackError):
                reason += f" ({self._ways_back.advice(group) or _ANY_WAY_BACK})"
            if self._named:
                raise InputError(f"{self._service.tables.path}: route {group_name(group)!r} {reason}.") from error
            self._account.notes.append(f"Left out: route {group_name(group)} {reason}.")
            trips = sum(pattern.departures for pattern in self._service.patterns(group))
            self._account.leave_out(group, "the route has no round trip with a headway", trips)
            return None

    def _day(self, trips: list[RoundTrip]) -> dict[str, Any]:
        """The part of 06:00 to 20:00 with service, or the hours of service if they lie mostly outside it."""
        first = int(min(trip.starts_s[0] for trip in trips) // 60)
        last = int(max(trip.starts_s[-1] + trip.link_s.sum() for trip in trips) // 60) + 1
        start, end = max(first, _USUAL_DAY_MIN[0]), min(last, _USUAL_DAY_MIN[1])
        if end - start < (last - first) / 2:
            start, end = first, last
        start = clock_minutes(self._assumed.start) if self._assumed.start else start
        duration = self._assumed.duration_min or min(end - start if end > start else 840, 1440)
        start += 1440 * (start + duration <= first < start + 1440 + duration)  # the feed counts on past midnight
        self._from_s, self._until_s = 60 * start, 60 * (start + duration)
        return {"start": clock_text(start % 1440), "duration_min": duration, "warmup_min": min(30, duration // 4)}

    def _in_day(self, patterns: list[Pattern]) -> list[Journey]:
        journeys = (journey for pattern in patterns for journey in pattern.journeys())
        return [journey for journey in journeys if self._from_s <= journey.start_s < self._until_s]

    def _account_for(self, trip: RoundTrip) -> None:
        account, name = self._account, group_name(trip.group)
        others = [pattern for pattern in self._service.patterns(trip.group) if pattern not in trip.legs]
        outside = sum(leg.departures for leg in trip.legs) - len(self._in_day(trip.legs))
        account.leave_out(trip.group, "they lie outside the day (--start, --duration-min)", outside)
        account.leave_out(trip.group, "they take another way than their line", sum(p.departures for p in others))
        hours = " to ".join(clock_text(int(start_s // 60)) for start_s in trip.starts_s[[0, -1]])
        if not self._in_day(trip.legs) and not self._named:
            account.notes.append(f"Left out: route {name} runs only from {hours}, outside the day.")
            return
        self._trips.append(trip)
        text = (
            f"Route {name}: {len(trip.stops)} stops, {trip.link_s.sum() / 60:.0f} min, every "
            f"{trip.headway_s / 60:g} min, {trip.link_km.sum():.1f} km (from {trip.distance_source})."
        )
        if trip.empty_km > NEAR_KM:
            text += f" That includes {trip.empty_km:.1f} km of empty running that is not in the feed."
        here = (self._until_s - self._from_s) / trip.headway_s
        there = np.count_nonzero((self._from_s <= trip.starts_s) & (trip.starts_s < self._until_s))
        if abs(here - there) > _ALIKE * there + 1:
            text += f" Warning: it leaves {here:.0f} times here, all day, but {there} times in the feed ({hours})."
        account.notes.append(text)
        if trip.empty_km > NEAR_KM:
            account.notes += self._ways_back.notes(trip.group)

    def sized(self, table: dict[str, Any], name: str) -> Scenario:
        """Give the lines enough buses to charge in service, and the terminal enough chargers for them."""
        for _ in range(4):  # more buses bring more battery, which shortens the charge
            scenario = validate(table, name)
            laps = [estimate_lap(scenario, line) for line in scenario.lines]
            for line, lap, entry in zip(scenario.lines, laps, table["lines"], strict=True):
                entry["buses"] = max(line.buses, math.ceil(_FLEET_MARGIN * lap.cycle_s / line.headway_s))
        chargers = max(1, math.ceil(charger_load(validate(table, name)) / _CHARGER_LOAD))
        table["terminal"] |= {
            "chargers": self._assumed.chargers or chargers,
            "max_hold_s": max(line.headway_s for line in scenario.lines),
            "max_charge_s": longest_charge_s(max(lap.energy_kwh for lap in laps), self._assumed.charger_power_kw),
        }
        sized: Scenario = validate(table, name)
        return sized

    def journeys(self) -> list[Journey]:
        """The feed's trips that the lines stand for."""
        return [journey for trip in self._trips for journey in self._in_day(trip.legs)]

    def volume(self, scenario: Scenario) -> Volume:
        """With every bus on its headway."""
        trips, arrivals_s, departures_s = 0.0, [], []
        for trip, line in zip(self._trips, scenario.lines, strict=True):
            starts_s = np.arange(self._from_s - trip.link_s.sum(), self._until_s, line.headway_s)
            times_s = starts_s[:, None] + np.append(0, np.cumsum(trip.link_s))
            in_day = (self._from_s <= times_s[:, 1:]) & (times_s[:, 1:] < self._until_s)
            arrivals_s.append(times_s[:, 1:][in_day])
            departures_s.append(times_s[:, :-1][in_day])
            trips += len(trip.legs) * (self._until_s - self._from_s) / line.headway_s
        return Volume(round(trips), np.concatenate(arrivals_s), np.concatenate(departures_s))
