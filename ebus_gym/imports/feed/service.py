"""One day of a feed: its stops, and each route's stopping patterns with their trips."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from statistics import median_high
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.errors import InputError
from ebus_gym.imports.feed.tables import Table, Tables, calendar_date, convert, faults_by, flag

# PART: Which services run on a date, and which date is a typical weekday.

_LOOK_AHEAD_DAYS = 400
_USUAL_SIZE = 0.05
"""A typical day's trips are within this share of the median day's."""
_MOST_ROUTES = 0.9
"""A typical day has at least this share of the routes of the feed's fullest week."""


class Calendar:
    """`trips` are the bus trips, which decide what is typical."""

    def __init__(self, tables: Tables, trips: Table) -> None:
        self._tables, self._trips = tables, trips
        weekly, dated = tables.get("calendar.txt").copy(), tables.get("calendar_dates.txt").copy()
        for column in ("start_date", "end_date"):
            weekly[column] = convert("calendar.txt", weekly, column, calendar_date, "YYYYMMDD")
        for column in weekly.columns[1:8]:
            weekly[column] = convert("calendar.txt", weekly, column, flag, "0 or 1", 0)
        dated["date"] = convert("calendar_dates.txt", dated, "date", calendar_date, "YYYYMMDD")
        convert("calendar_dates.txt", dated, "exception_type", ("1", "2").index, "1 or 2")
        self.faults = faults_by(dated, "service_id") | faults_by(weekly, "service_id")
        """By service."""
        self._weekly, self._dated = weekly[weekly["fault"] == ""], dated[dated["fault"] == ""]
        self._routes = trips.groupby("service_id")["route_id"].agg(set).to_dict()

    def _route_count(self, services: Any) -> int:
        return len(set().union(*(self._routes.get(service, ()) for service in services)))

    def _fullest_start(self) -> datetime.date:
        """The start date from which most routes are in force; of equals, the nearest to the middle one."""
        first, last = self._weekly["start_date"], self._weekly["end_date"]
        if not len(first):
            return datetime.date.today()
        middle = sorted(first)[len(first) // 2]
        starts: list[datetime.date] = sorted(set(first), key=lambda day: (abs(day - middle), day))
        return max(
            starts, key=lambda day: self._route_count(self._weekly["service_id"][(first <= day) & (day <= last)])
        )

    def services_by_date(self, around: datetime.date) -> dict[datetime.date, frozenset[str]]:
        """Of the services that trips have. Calendars may be endless, so weekly ones count only near `around`."""
        first, last = (around.toordinal() + days for days in (-_LOOK_AHEAD_DAYS, _LOOK_AHEAD_DAYS))
        running = defaultdict[int, set[str]](set)
        for service, *weekdays, start, end in self._weekly.iloc[:, :10].itertuples(index=False):
            for day in range(max(start.toordinal(), first), min(end.toordinal(), last) + 1):
                if weekdays[(day - 1) % 7]:  # day 1 was a Monday
                    running[day].add(service)
        for kind, change in (("1", set.add), ("2", set.discard)):
            for service, date in self._dated[self._dated["exception_type"] == kind].iloc[:, :2].itertuples(index=False):
                change(running[date.toordinal()], service)
        used = set(self._tables.get("trips.txt")["service_id"])
        return {datetime.date.fromordinal(day): frozenset(own & used) for day, own in running.items() if own & used}

    def _typical_day(self, by_date: dict[datetime.date, frozenset[str]]) -> datetime.date:
        """The first weekday with the commonest set of services, among those of the usual size with most routes."""
        trips, route_count = Counter(self._trips["service_id"]), cache(self._route_count)
        days = sorted(day for day in by_date if day.weekday() < 5) or sorted(by_date)
        size = {day: sum(trips[service] for service in by_date[day]) for day in days}
        days = [day for day in days if 2 * size[day] >= max(size.values())]  # not holidays or stray services
        routes = np.array([route_count(by_date[day]) for day in days])
        fullest_week = np.median(np.sort(routes)[-5:])
        days = [day for day, count in zip(days, routes, strict=True) if count >= _MOST_ROUTES * fullest_week]
        usual = median_high(size[day] for day in days)
        days = [day for day in days if abs(size[day] - usual) <= _USUAL_SIZE * usual]
        common = Counter(by_date[day] for day in days)
        return max(days, key=lambda day: (common[by_date[day]], 1 <= day.weekday() <= 3, size[day]))

    def choose(self, date: datetime.date | None) -> tuple[datetime.date, frozenset[str]]:
        """The date, or else a typical weekday, with its services."""
        if date is not None and (services := self.services_by_date(date).get(date)):
            return date, services
        by_date, path = self.services_by_date(self._fullest_start()), self._tables.path
        if date is not None or not by_date:
            self._tables.refuse(self.faults.values())
        if not by_date:
            raise InputError(
                f"{path}: calendar.txt and calendar_dates.txt give no day for any service_id in trips.txt."
            )
        if date is not None:
            raise InputError(
                f"{path} has no service on {date}. It has on most days from {min(by_date)} to {max(by_date)}; "
                "leave out --date to get a typical weekday."
            )
        typical = self._typical_day(by_date)
        return typical, by_date[typical]


# PART: One day of a feed: its stops, and each route's stopping patterns with their trips.


class Place(NamedTuple):
    name: str
    lat: float
    lon: float
    parent: str


class Trip(NamedTuple):
    arrive_s: Any
    leave_s: Any
    """Both by stop, after leaving the first. NaN where the feed leaves them blank."""
    distances: Any
    boards: Any
    alights: Any
    """Both by stop: whether passengers may get on, and off."""
    timepoints: Any
    """By stop: whether the feed gives a time, and does not call it approximate."""
    marked: Any
    """By stop: whether the feed says which of the two it is."""
    trip_id: str
    route_id: str
    shape_id: str
    block_id: str
    """Blank for a trip that frequencies.txt repeats, as one bus need not drive every repeat."""
    starts_s: list[float]
    """One, or as many as frequencies.txt gives."""


class Journey(NamedTuple):
    """One departure of a trip, as work for a bus. Times are after midnight."""

    origin: str
    destination: str
    start_s: float
    end_s: float
    block_id: str


@dataclass(eq=False)
class Pattern:
    stops: tuple[str, ...]
    trips: list[Trip] = field(default_factory=list)
    measured: tuple[Any, str] | None = None
    """What `link_km` found, kept because fitting a shape is slow."""

    @property
    def departures(self) -> int:
        return sum(len(trip.starts_s) for trip in self.trips)

    def open_shares(self) -> tuple[Any, Any]:
        """By stop: the share of its departures on which passengers may get on, and off."""
        weights = [len(trip.starts_s) for trip in self.trips]
        return (
            np.average([trip.boards for trip in self.trips], axis=0, weights=weights),
            np.average([trip.alights for trip in self.trips], axis=0, weights=weights),
        )

    def journeys(self) -> list[Journey]:
        return [
            Journey(self.stops[0], self.stops[-1], start_s, start_s + trip.arrive_s[-1], trip.block_id)
            for trip in self.trips
            for start_s in trip.starts_s
        ]


@dataclass
class Route:
    """What one route does on the day."""

    patterns: list[Pattern] = field(default_factory=list)
    """The most frequent first."""
    unusable: Counter[str] = field(default_factory=Counter)
    """Its other trips, counted by cause."""
    stops: set[str] = field(default_factory=set)
    """Of all its trips."""
    fault: str = ""
    """The first of its rows that cannot be read."""


@dataclass(frozen=True)
class Service:
    tables: Tables
    date: datetime.date
    places: dict[str, Place]
    short_names: dict[str, str]
    """Of every route in the feed."""
    bus_routes: set[str]
    trolleybus_routes: set[str]
    """They run under wires, and are not among the bus routes."""
    agencies: dict[str, str]
    """The operator's id, by route."""
    agency_names: dict[str, str]
    calendar: Calendar
    routes: dict[str, Route] = field(default_factory=dict)
    """Those that run on the date."""
    moved: set[str] = field(default_factory=set)
    """The stops whose coordinates were impossible, and are estimates."""
    units_km: dict[str, float] = field(default_factory=dict)
    """By operator: the unit of its shape_dist_traveled, once `link_km` has found it."""

    def patterns(self, routes: tuple[str, ...]) -> list[Pattern]:
        """The most frequent first."""
        found = (pattern for route in routes if route in self.routes for pattern in self.routes[route].patterns)
        return sorted(found, key=lambda pattern: -pattern.departures)

    def trip_count(self, routes: Iterable[str]) -> int:
        """All their trips on the day, the unusable ones too."""
        running = [self.routes[route] for route in routes if route in self.routes]
        return sum(route.unusable.total() + sum(p.departures for p in route.patterns) for route in running)
