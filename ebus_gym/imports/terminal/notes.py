"""Advice on joining routes, where buses run empty because their way back has another route's name."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.errors import InputError
from ebus_gym.imports.feed import DETOUR, Service, gap_km, link_km, short_run_km
from ebus_gym.imports.terminal.laps import BACK, OUT, Run, cut_into_legs, find_laps, trip_runs
from ebus_gym.imports.terminal.routes import Bays, Group, calls_at, group_name, trolleybuses_at

# PART: An import set beside its feed: what became of every trip, and how alike the two services are.

_NAMED_ACCOUNT = 6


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


def listing(names: Iterable[str], most: int = _NAMED_ACCOUNT) -> str:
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


# PART: The rest of the town: the routes that an import does not take, and why.

_NAMED = 40


def _routes(groups: list[Group]) -> set[str]:
    return {route for group in groups for route in group}


def _counted(service: Service, groups: list[Group]) -> str:
    return f"{listing(map(group_name, groups), _NAMED)} ({service.trip_count(_routes(groups))} trips)"


def town_trips(service: Service, taken: list[Group]) -> int:
    """The day's bus trips. Trolleybuses count only if they were taken as buses."""
    return service.trip_count(service.bus_routes | _routes(taken))


def other_route_notes(service: Service, town: list[Group], terminal: set[str], taken: list[Group]) -> list[str]:
    routes = _routes(taken)
    others = [rest for group in town if (rest := tuple(route for route in group if route not in routes))]
    unnamed = [group for group in others if calls_at(service, group, terminal)]
    elsewhere = [group for group in others if group not in unnamed]
    bays = Bays(service).beside(terminal)
    next_door = [group for group in elsewhere if calls_at(service, group, bays)]
    notes = []
    if elsewhere:
        notes.append(f"- routes that do not call at this terminal: {_counted(service, elsewhere)}")
    if next_door:
        used = sorted(bay for bay in bays if calls_at(service, tuple(_routes(next_door)), {bay}))
        notes.append(
            f"- of those, these call at another of its bays: {_counted(service, next_door)}. "
            f"To take them, add {','.join(used)} to --terminal"
        )
    if unnamed:
        notes.append(f"- routes that call here, but that --routes does not name: {_counted(service, unnamed)}")
    return notes


def trolleybus_notes(service: Service, terminal: set[str], taken: list[Group]) -> list[str]:
    named = sorted(service.trolleybus_routes & _routes(taken))
    here = [route for route in trolleybuses_at(service, terminal) if route not in named]
    elsewhere = sorted((service.trolleybus_routes & service.routes.keys()) - {*named, *here})
    texts = (
        (named, "Trolleybus routes that --routes names are taken as battery buses, with no wire to charge from: {}."),
        (here, "Left out: trolleybus route(s) {}. To take them as battery buses, name them with --routes."),
        (elsewhere, "Trolleybus routes elsewhere in the town are not counted: {}."),
    )
    return [text.format(_counted(service, [(route,) for route in routes])) for routes, text in texts if routes]


# PART: Advice on joining routes, where buses run empty because their way back has another route's name.

_MUCH_EMPTY = 0.2
"""A route gets advice if its empty running is over this share of the distance of its trips."""
_WORTH_JOINING = 0.3
"""A partner must save this share of the two routes' empty running."""


class _Driving(NamedTuple):
    service_km: float
    empty_km: float
    """Between trips, and straight to or from the terminal where a lap lacks its start or end."""
    stranded_at: set[str]
    fetched_from: set[str]
    """The stops at which such laps end, and at which they start."""


class WaysBack:
    """`town` has all bus routes as they are joined by default, and `taken` those of this import."""

    def __init__(self, service: Service, town: list[Group], terminal: set[str], taken: list[Group]) -> None:
        self._service, self._town, self._terminal, self._taken = service, town, terminal, taken
        self._legs: dict[str, list[Run]] = {}
        self._known: dict[Group, _Driving] = {}
        self._advised: dict[str, Group] = {}
        """By route. Each is in one advice at most, so that a user can follow them all."""

    def _to_terminal_km(self, stop: str) -> float:
        return DETOUR * float(np.nanmin([gap_km(self._service, stop, bay) for bay in self._terminal]))

    def _legs_of(self, route: str) -> list[Run]:
        if route not in self._legs:
            self._legs[route] = cut_into_legs(self._service, self._service.patterns((route,)), self._terminal)
        return self._legs[route]

    def _driving(self, group: Group) -> _Driving:
        if group not in self._known:
            laps = find_laps(self._service, [leg for route in group for leg in self._legs_of(route)])
            ends = [lap.stops[-1] for lap in laps if lap.stops[-1] != BACK]
            starts = [lap.stops[0] for lap in laps if lap.stops[0] != OUT]
            empty_km = sum(lap.km[~lap.in_service].sum() for lap in laps) + sum(
                map(self._to_terminal_km, ends + starts)
            )
            service_km = sum(lap.km[lap.in_service].sum() for lap in laps)
            self._known[group] = _Driving(service_km, empty_km, set(ends), set(starts))
        return self._known[group]

    def _could_meet(self, own: _Driving, other: Group) -> bool:
        """Whether its trips start where the buses are stranded, or end where one is missing. This spares work."""
        patterns = self._service.patterns(other)
        pairs = {(stop, pattern.stops[0]) for stop in own.stranded_at for pattern in patterns}
        pairs |= {(stop, pattern.stops[-1]) for stop in own.fetched_from for pattern in patterns}
        return any(
            far not in self._terminal and gap_km(self._service, stop, far) <= short_run_km(np.inf)
            for stop, far in pairs
        )

    def _readable(self, group: Group) -> bool:
        """A bad row on a route that was not asked for must not stop the import."""
        if any(self._service.routes[route].fault for route in group if route in self._service.routes):
            return False
        try:
            self._driving(group)
        except InputError:  # its shapes are only read now
            return False
        return True

    def _partner(self, group: Group) -> Group | None:
        """The route with which it saves most empty running, if that is worth it."""
        own, savings_km = self._driving(group), {}
        taken = {route for other in self._taken for route in other}
        others = [*self._taken, *(tuple(route for route in other if route not in taken) for other in self._town)]
        for other in others:
            free = not set(other) & {*group, *self._advised}
            if free and self._could_meet(own, other) and self._readable(other):
                apart_km = own.empty_km + self._driving(other).empty_km
                saved_km = apart_km - self._driving(tuple(sorted(group + other))).empty_km
                if saved_km > _WORTH_JOINING * apart_km:
                    savings_km[other] = saved_km
        return max(savings_km, key=savings_km.__getitem__, default=None)

    def _joined(self, group: Group) -> Group:
        """With partners, until little empty running is left."""
        while (own := self._driving(group)).empty_km > _MUCH_EMPTY * own.service_km:
            partner = self._partner(group)
            if partner is None:
                break
            group += partner
        as_in_the_feed = tuple(route for route in self._service.short_names if route in group)
        return next((other for other in self._town if set(other) == set(group)), as_in_the_feed)

    def advice(self, group: Group) -> str:
        """A clause with the routes to join. Blank if it runs little empty, or no other route would help."""
        joined = self._advised.get(group[0]) or self._joined(group)
        if set(joined) == set(group):
            return ""
        self._advised |= dict.fromkeys(joined, joined)
        clause = f"to take its way back too: --routes {group_name(joined)}"
        return clause if all(set(other) <= set(joined) for other in self._taken) else f"{clause}, with the other routes"

    def notes(self, group: Group) -> list[str]:
        """One for each set of routes to join."""
        if group[0] in self._advised or not (advice := self.advice(group)):
            return []
        return [f"Route {group_name(group)} often runs empty where another route has a trip ({advice})."]
