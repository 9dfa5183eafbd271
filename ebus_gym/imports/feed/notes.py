"""What both imports say about their feed: where it is from, which trips are left out and why, and its buses."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.errors import InputError
from ebus_gym.imports.feed.service import Journey, Service

Group = tuple[str, ...]
"""The ids of routes that an import treats as one: a single route, or those that together make round trips."""


def group_name(group: Group) -> str:
    return "+".join(group)


def listing(names: Iterable[str], most: int = 6) -> str:
    """The first names, and how many more there are."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def counted_routes(service: Service, groups: Sequence[Group]) -> str:
    """Their names, and how many trips they have."""
    trips = service.trip_count(route for group in groups for route in group)
    return f"{listing(map(group_name, groups), 40)} ({trips} trips)"


class Account:
    """The trips of some routes that an import leaves out, by cause. It starts with those that are unusable."""

    def __init__(self, service: Service, groups: Iterable[Group]) -> None:
        self._service = service
        self._left_out = defaultdict[str, Counter[Group]](Counter)
        for group in groups:
            for route in service.running(group):
                for cause, trips in service.routes[route].unusable.items():
                    self.leave_out(group, cause, trips)

    def leave_out(self, group: Group, cause: str, trips: int) -> None:
        if trips:
            self._left_out[cause][group] += trips

    def total(self) -> int:
        return sum(by_group.total() for by_group in self._left_out.values())

    def causes(self) -> list[str]:
        return [
            f"{by_group.total()} trip(s) of {listing(map(group_name, by_group))}: {cause}"
            for cause, by_group in self._left_out.items()
        ]

    def nothing_left(self, problem: str, hints: Iterable[str]) -> InputError:
        """The error for an import that has left out every trip, with all that may explain it."""
        causes = (f"Left out: {cause}." for cause in self.causes())
        return InputError(" ".join([problem, *causes, *hints, *self._service.notes]))


def feed_credit(service: Service) -> str:
    """The feed's file, its operators and the date."""
    agencies = ", ".join(dict.fromkeys(service.tables.get("agency.txt")["agency_name"]))[:300]
    source = f"From the GTFS feed {service.path.name}{f' ({agencies})' if agencies else ''}"
    return f"{source}: {service.date:%A %Y-%m-%d}"


def mended_notes(service: Service, routes: Iterable[str]) -> list[str]:
    """A note on these routes' stops that had to be moved, if there are any."""
    moved = sorted(service.moved & service.stops_of(routes))
    stops = listing(f"{stop!r} ({service.places[stop].name})" for stop in moved)
    return [f"Impossible coordinates in stops.txt: stop {stops}. Each was placed by its neighbours."] if moved else []


def trolleybus_notes(service: Service, stops: set[str], taken: Collection[str]) -> list[str]:
    """On the trolleybus routes that are `taken`, those left out that call at the import's `stops`, and the others."""
    named = sorted(service.trolleybus_routes.intersection(taken))
    others = service.running(sorted(service.trolleybus_routes.difference(taken)))
    here = [route for route in others if service.calls_at([route], stops)]
    elsewhere = [route for route in others if route not in here]
    texts = (
        (named, "Trolleybus routes that --routes names are taken as battery buses, with no wire to charge from: {}."),
        (here, "Left out: trolleybus route(s) {}. To take them as battery buses, name them with --routes."),
        (elsewhere, "Trolleybus routes elsewhere in the town are not counted: {}."),
    )
    return [text.format(counted_routes(service, [(route,) for route in routes])) for routes, text in texts if routes]


def most_at_once(starts_s: Any, ends_s: Any) -> int:
    """The most of these spans of time that overlap. One that ends as another starts does not overlap it."""
    moments_s = np.sort(starts_s) + 1e-3
    return int(
        (np.searchsorted(np.sort(starts_s), moments_s) - np.searchsorted(np.sort(ends_s), moments_s)).max(initial=0)
    )


class BlockCount(NamedTuple):
    """The operator's own blocks, which show how many buses it uses."""

    total: int
    at_once: int
    """The most that are between their first departure and their last arrival."""
    trips: int
    """The trips that have a block."""


def count_blocks(journeys: list[Journey]) -> BlockCount:
    blocks: dict[str, list[Journey]] = defaultdict(list)
    for journey in journeys:
        if journey.block_id:
            blocks[journey.block_id].append(journey)
    starts_s = [min(journey.start_s for journey in block) for block in blocks.values()]
    ends_s = [max(journey.end_s for journey in block) for block in blocks.values()]
    return BlockCount(len(blocks), most_at_once(starts_s, ends_s), sum(map(len, blocks.values())))
