"""An import set beside its feed: what became of every trip, and how alike the two services are."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ebus_gym._readers.gtfs._geometry import link_km
from ebus_gym._readers.gtfs._service import Service
from ebus_gym.scenario._gtfs._laps import Run, trip_runs
from ebus_gym.scenario._gtfs._routes import Group, group_name

_NAMED = 6


def most_at_once(starts_s: Any, ends_s: Any) -> int:
    moments_s = np.sort(starts_s) + 1e-3
    return int(
        (np.searchsorted(np.sort(starts_s), moments_s) - np.searchsorted(np.sort(ends_s), moments_s)).max(initial=0)
    )


@dataclass(frozen=True)
class Volume:
    """How much service there is. Times are after midnight."""

    trips: int
    arrivals_s: Any
    departures_s: Any
    """A pair for each link that is driven in service."""

    @classmethod
    def of(cls, runs: Iterable[Run], trips: int) -> "Volume":
        links = [(run.arrive_s[1:][run.in_service], run.leave_s[:-1][run.in_service]) for run in runs]
        return cls(trips, *(np.concatenate([[], *(link[side] for link in links)]) for side in (0, 1)))

    @property
    def hours(self) -> float:
        return float((self.arrivals_s - self.departures_s).sum() / 3600)

    @property
    def peak_buses(self) -> int:
        return most_at_once(self.departures_s, self.arrivals_s)

    def by_hour(self) -> Any:
        return np.bincount(np.clip((self.arrivals_s + 1e-3) // 3600, 0, 71).astype(int), minlength=72)


@dataclass
class Account:
    """What a way of importing makes of the routes."""

    notes: list[str] = field(default_factory=list)
    """On each line and route."""
    left_out: dict[str, Counter[Group]] = field(default_factory=lambda: defaultdict(Counter))
    """Trips, by cause and route."""

    def leave_out(self, group: Group, cause: str, trips: int) -> None:
        if trips:
            self.left_out[cause][group] += trips

    def causes(self) -> list[str]:
        return [
            f"{by_group.total()} trip(s) of {listing(group_name(group) for group in by_group)}: {cause}"
            for cause, by_group in self.left_out.items()
        ]


def listing(names: Iterable[str], most: int = _NAMED) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def feed_credit(service: Service) -> str:
    agencies = ", ".join(dict.fromkeys(service.tables.get("agency.txt")["agency_name"]))[:300]
    source = f"From the GTFS feed {service.tables.path.name}{f' ({agencies})' if agencies else ''}"
    return f"{source}: {service.date:%A %Y-%m-%d}"


def mended_notes(service: Service, routes: Iterable[str]) -> list[str]:
    moved = sorted(service.moved & {stop for route in routes for stop in service.routes[route].stops})
    stops = listing(f"{stop!r} ({service.places[stop].name})" for stop in moved)
    return [f"Impossible coordinates in stops.txt: stop {stops}. Each was placed by its neighbours."] * bool(moved)


def count_unusable(service: Service, groups: Iterable[Group]) -> Account:
    account = Account()
    for group in groups:
        for route in service.routes.keys() & set(group):
            for cause, trips in service.routes[route].unusable.items():
                account.leave_out(group, cause, trips)
    return account


def comparison(service: Service, groups: list[Group], account: Account, made: Volume) -> list[str]:
    """Unusable trips count as trips of the feed. They have no times, so they add no hours."""
    patterns = [pattern for group in groups for pattern in service.patterns(group)]
    unusable = sum(by_group.total() for by_group in count_unusable(service, groups).left_out.values())
    runs = [run for pattern in patterns for run in trip_runs(pattern, link_km(service, pattern)[0])]
    feed, left_out = Volume.of(runs, len(runs) + unusable), sum(x.total() for x in account.left_out.values())
    mismatch = np.abs(made.by_hour() - feed.by_hour()).sum() / len(feed.arrivals_s)
    return [
        f"Of the feed's {feed.trips} trips on these routes, {feed.trips - left_out} are simulated "
        f"and {left_out} left out.",
        *(f"- left out: {cause}" for cause in account.causes()),
        "Beside the feed:",
        f"- trips: {made.trips} here, {feed.trips} in the feed",
        f"- service hours, without layovers and empty runs: {made.hours:.1f} here, {feed.hours:.1f} in the feed",
        f"- peak buses, under way in service at once: {made.peak_buses} here, {feed.peak_buses} in the feed",
        f"- stop arrivals in the wrong hour, invented or missing: {mismatch:.0%} of the feed's {len(feed.arrivals_s)}",
    ]
