"""One day of a feed: its stops, and each route's stopping patterns with their trips."""

import datetime
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ebus_gym.scenario._gtfs._tables import Tables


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
    shape_id: str
    starts_s: list[float]
    """One, or as many as frequencies.txt gives."""


@dataclass(eq=False)
class Pattern:
    stops: tuple[str, ...]
    trips: list[Trip] = field(default_factory=list)
    measured: tuple[Any, str] | None = None
    """What `link_km` found, kept because it searches all of shapes.txt."""

    @property
    def departures(self) -> int:
        return sum(len(trip.starts_s) for trip in self.trips)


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
    routes: dict[str, Route] = field(default_factory=dict)
    """Those that run on the date."""
    moved: set[str] = field(default_factory=set)
    """The stops whose coordinates were impossible, and are estimates."""

    def patterns(self, routes: tuple[str, ...]) -> list[Pattern]:
        """The most frequent first."""
        found = (pattern for route in routes if route in self.routes for pattern in self.routes[route].patterns)
        return sorted(found, key=lambda pattern: -pattern.departures)
