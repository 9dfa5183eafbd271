"""One day of a feed: its stops, and each route's stopping patterns with their trips."""

import datetime
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ebus_gym._readers.gtfs._calendar import Calendar
from ebus_gym._readers.gtfs._tables import Tables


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
