"""Joining trips into duties with no regard for energy: the fewest buses, and then the least empty running.

A *duty* is one bus's day. The feed's *blocks*, the trips that its operator gives to one bus, are kept as far as one
bus can drive them, and *loose* trips, which have no block, fill their gaps. Each block or trip that is left either
hands its bus on to a later one or ends a duty. Choosing which is an assignment problem.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from ebus_gym.distances import apart_km
from ebus_gym.scenario import clock_seconds
from ebus_gym.scenario.city import CityScenario, Duty, ImportRecord, Site, Trip, roster_of

TURN_S = 180
"""The least time between two trips that the import joins, besides the empty run."""
_BREAK_S = 3600
"""A bus that would have this long at its depot between two trips goes there."""
_FASTEST_KMH, _GRACE_S = 60, 120
"""A block is believed if its bus is at most this late for each trip, after an empty run at this speed."""
_SAME_PLACE_KM = 0.5
_NEAREST, _OTHERS = 150, 100
"""The followers that are considered for a chain: so many of the best, and so many spread evenly over the rest."""
_BUS_M = 10**7
"""What a bus costs, in metres of empty running. It is worth more than any."""
_TIGHT_M, _TIGHT_S = 500, 300
"""A turn with no time to spare counts as so many metres, which fall to 1/e in that time. This evens out layovers."""
_CHAIN = np.dtype(
    [
        ("start_s", float),
        ("end_s", float),
        ("origin", int),
        ("destination", int),
        ("is_block", bool),
        ("stand_s", float),
    ]
)

# Trips as work for a bus


class Work(NamedTuple):
    """A trip, or several that the feed links so that one bus must drive them. Its ends are the names of places."""

    start_s: float
    end_s: float
    origin: str
    destination: str
    block: str
    fleet: int
    """An index of the import record's fleets."""
    trips: tuple[Trip, ...]
    by_depot: bool = False
    """Whether the bus goes to a depot before it."""


Chain = list[Work]
"""Work that one bus does in turn: a block, a duty or a part of one."""


def unique(name: str, taken: set[str]) -> str:
    """The name, with a number if it is taken. It is then taken too."""
    own, number = name[:190], 1
    while own in taken:
        number += 1
        own = f"{name[:190]} {number}"
    taken.add(own)
    return own


def work_of(town: CityScenario, record: ImportRecord, trips: Iterable[Trip]) -> list[Work]:
    """The trips as work, in order of start. A route that the record does not know is the first fleet's."""
    roster, work = roster_of(town), []
    blocks = {name: block.name for block in record.blocks for name in block.trips}
    fleets = {route: index for index, fleet in enumerate(record.fleets) for route in fleet.routes}
    for trip in trips:
        if pattern := roster.patterns.get(trip.pattern):
            start_s, ends = clock_seconds(trip.time), (pattern.stops[0], pattern.stops[-1])
            owners = blocks.get(trip.name, ""), fleets.get(pattern.route, 0)
            plain = trip.model_copy(update={"via": None}) if trip.via else trip
            work.append(Work(start_s, start_s + roster.times_of(trip).due_s[-1], *ends, *owners, (plain,)))
    return _linked(sorted(work, key=lambda own: (own.start_s, own.end_s, own.trips[0].name)), record.links)


def _linked(work: list[Work], links: Iterable[tuple[str, str]]) -> list[Work]:
    """Join each trip to the soonest that it is linked to. Links go before blocks, as the GTFS reference says."""
    earlier = defaultdict(list)
    for before, after in links:
        earlier[after].append(before)
    joined, open_ends = list[Work](), defaultdict[str, list[int]](list)
    for own in work:
        name = own.trips[0].name
        able = [
            (joined[index].end_s, index, before)
            for before in earlier.get(name, ())
            for index in open_ends[before]
            if joined[index].end_s <= own.start_s + _GRACE_S
        ]
        if able:
            _, index, before = max(able)
            open_ends[before].remove(index)
            first = joined[index]
            block, trips = first.block or own.block, first.trips + own.trips
            joined[index] = first._replace(end_s=own.end_s, destination=own.destination, block=block, trips=trips)
        else:
            index = len(joined)
            joined.append(own)
        open_ends[name].append(index)
    return joined


class Ways:
    """Empty runs between the places at which some work begins or ends: direct, and by the nearest of its depots."""

    def __init__(self, town: CityScenario, work: Sequence[Work], depots: Sequence[Site] = ()) -> None:
        self._depots, self._first_site = depots or town.sites[:1], town.sites[0].name
        homes = [depot.places[0] for depot in self._depots]
        names = sorted({place for own in work for place in (own.origin, own.destination)})
        self.index, places = {name: index for index, name in enumerate(names)}, roster_of(town).places
        lat, lon = np.array([(places[name].lat, places[name].lon) for name in (*names, *homes)]).T
        km = town.operations.detour * apart_km(lat[: len(names), None], lon[: len(names), None], lat, lon)
        self.km, self.depot_km = km[:, : len(names)], km[:, len(names) :]
        """From each place to each other, and to each depot."""
        self.through_depot_km = np.min([own[:, None] + own for own in self.depot_km.T], axis=0)
        self.s_per_km = 3600 / town.operations.empty_kmh

    def direct_km(self, before: Work, after: Work) -> float:
        return float(self.km[self.index[before.destination], self.index[after.origin]])

    def direct_s(self, before: Work, after: Work) -> float:
        return self.s_per_km * self.direct_km(before, after)

    def through_depot_s(self, before: Work, after: Work) -> float:
        return self.s_per_km * float(self.through_depot_km[self.index[before.destination], self.index[after.origin]])

    def _depot_between(self, before: Work, after: Work) -> str:
        km = self.depot_km[self.index[before.destination]] + self.depot_km[self.index[after.origin]]
        return self._depots[int(km.argmin())].name

    def duty(self, chain: Chain) -> Duty:
        """The chain as a duty, with no name yet. Its depot is the one with the least empty running."""
        trips = list(chain[0].trips)
        for before, work in pairwise(chain):
            first, *rest = work.trips
            via = self._depot_between(before, work) if work.by_depot else None
            trips += [first.model_copy(update={"via": via}) if via else first, *rest]
        depot = self._depot_between(chain[-1], chain[0])
        return Duty.model_construct(name="", depot=None if depot == self._first_site else depot, trips=tuple(trips))


# The feed's blocks


class Blocks(NamedTuple):
    """The feed's blocks, each as one chain or more."""

    chains: list[Chain]
    loose: list[Work]
    """The trips that are in none."""
    divided: list[str]
    """The blocks that took more than one bus."""
    filled: int
    """Trips with no block that were put into a gap of one."""


def read_blocks(ways: Ways, work: Sequence[Work]) -> Blocks:
    """`work` is in order of start. A block of one trip says nothing, as some feeds give every trip its own."""
    by_block = defaultdict(list)
    for own in work:
        by_block[own.block].append(own)
    loose = [own for own in work if not own.block or len(by_block[own.block]) == 1]
    lanes = {name: _lanes(ways, block) for name, block in by_block.items() if name and len(block) > 1}
    chains, count = [lane for own in lanes.values() for lane in own], len(loose)
    gaps = [
        (after.start_s - before.end_s, before, after, chain) for chain in chains for before, after in pairwise(chain)
    ]
    for _, before, after, chain in sorted(gaps, key=lambda gap: gap[0]) if loose else ():
        chain += _fillers(ways, before, after, loose)
    chains = [sorted(chain, key=lambda own: own.start_s) for chain in chains]
    return Blocks(chains, loose, [name for name, own in lanes.items() if len(own) > 1], count - len(loose))


def _lanes(ways: Ways, block: Sequence[Work]) -> list[Chain]:
    """A block's chains: one, unless its trips overlap, as where two service days share the block's id."""
    lanes: list[Chain] = []
    for work in block:
        free = [lane for lane in lanes if _can_follow(ways, lane[-1], work)]
        if free:
            min(free, key=lambda lane: (ways.direct_s(lane[-1], work), -lane[-1].end_s)).append(work)
        else:
            lanes.append([work])
    return lanes


def _can_follow(ways: Ways, before: Work, after: Work) -> bool:
    """Within a block. The operator knows its roads, so its empty runs may be faster than those of the import."""
    if before.fleet != after.fleet and ways.direct_km(before, after) > _SAME_PLACE_KM:
        return False  # two operators use the same block_id
    fastest_s = 3600 * ways.direct_km(before, after) / _FASTEST_KMH
    return after.start_s > before.start_s and after.start_s - before.end_s >= fastest_s - _GRACE_S


def _fillers(ways: Ways, before: Work, after: Work, loose: list[Work]) -> Chain:
    """Take from `loose` the trips that a bus can drive between these two, each the soonest and nearest that fits."""
    taken = [before]
    while True:
        first, end = (
            bisect_left(loose, time_s, key=lambda x: x.start_s) for time_s in (taken[-1].end_s, after.start_s)
        )
        fitting = [
            (loose[index].start_s + 4 * ways.direct_s(taken[-1], loose[index]), index)
            for index in range(first, end)
            if all(
                b.start_s - a.end_s >= ways.direct_s(a, b) - _GRACE_S / 2
                for a, b in pairwise((taken[-1], loose[index], after))
            )
            and loose[index].end_s <= after.start_s
            and loose[index].fleet == before.fleet
        ]
        if not fitting:
            return taken[1:]
        taken.append(loose.pop(min(fitting)[1]))


def quick_runs(ways: Ways, chains: Sequence[Chain]) -> dict[tuple[str, str], float]:
    """By origin and destination: the seconds of each empty run for which the blocks leave less than the usual time."""
    quick: dict[tuple[str, str], float] = {}
    for before, after in (pair for chain in chains for pair in pairwise(chain)):
        usual_s, way = ways.direct_s(before, after), (before.destination, after.origin)
        if (gap_s := after.start_s - before.end_s) < usual_s - _GRACE_S:
            quick[way] = min(quick.get(way, usual_s), max(gap_s, 3600 * ways.direct_km(before, after) / _FASTEST_KMH))
    return quick


# Duties


def make_duties(
    ways: Ways, blocks: Sequence[Chain], loose: Sequence[Work], stands_s: Mapping[str, float]
) -> list[Chain]:
    """Join blocks and loose trips. One block follows another only through the depot.

    `stands_s` is by place: how much longer than a turn a bus must stand there, so that it can charge.
    """
    parts = [*((block, True) for block in blocks), *(([work], False) for work in loose)]
    chains, is_block = zip(*sorted(parts, key=lambda part: part[0][0].start_s), strict=True)
    following, duties = _hand_overs(ways, chains, is_block, stands_s), []
    for index in sorted(set(range(len(chains))) - set(following.values())):
        duty = list(chains[index])
        while index in following:
            first, *rest = chains[following[index]]
            duty += [first._replace(by_depot=is_block[index] and is_block[following[index]]), *rest]
            index = following[index]
        for number, (before, after) in enumerate(pairwise(duty), 1):
            if after.start_s - before.end_s - ways.through_depot_s(before, after) >= _BREAK_S:
                duty[number] = after._replace(by_depot=True)
        duties.append(duty)
    return duties


def _hand_overs(
    ways: Ways, chains: Sequence[Chain], is_block: Sequence[bool], stands_s: Mapping[str, float]
) -> dict[int, int]:
    """By index, from each chain that hands its bus on to the one that gets it. The chains are in order of start."""
    ends = [(chain[0], chain[-1]) for chain in chains]
    rows = [
        (a.start_s, z.end_s, ways.index[a.origin], ways.index[z.destination], block, stands_s.get(z.destination, 0))
        for (a, z), block in zip(ends, is_block, strict=True)
    ]
    table, count = np.array(rows, _CHAIN), len(chains)
    # A hand-over spares the follower's run from the depot, and a duty's end adds a run to there.
    pull_out_m, pull_in_m = (1000 * ways.depot_km.min(axis=1)[table[end]] for end in ("origin", "destination"))
    columns, weights = [], []
    for index in range(count):
        followers, metres = _followers(ways, table, index)
        columns.append(np.append(followers, count + index))
        weights.append(np.append(metres - pull_out_m[followers], _BUS_M + pull_in_m[index]))
    starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
    whole_weights = np.round(np.concatenate(weights) + pull_out_m.max() + 1)  # the solver takes a zero for no edge
    graph = csr_array((whole_weights, np.concatenate(columns).astype(np.int32), starts), shape=(count, 2 * count))
    pairs = zip(*(own.tolist() for own in min_weight_full_bipartite_matching(graph)), strict=True)
    return {before: after for before, after in pairs if after < count}


def _followers(ways: Ways, chains: Any, index: int) -> tuple[Any, Any]:
    """The chains that can get the bus of this one, and the metres that each costs. `chains` has a `_CHAIN` for each."""
    own, later = chains[index], chains[index + 1 :]
    direct = (own["destination"], later["origin"])
    direct_km, depot_km = ways.km[direct], ways.through_depot_km[direct]
    gap_s = later["start_s"] - own["end_s"]
    through_depot = (own["is_block"] & later["is_block"]) | (gap_s - ways.s_per_km * depot_km >= _BREAK_S)
    km = np.where(through_depot, depot_km, direct_km)
    spare_s = gap_s - TURN_S - own["stand_s"] - ways.s_per_km * km
    able = np.flatnonzero(spare_s >= 0)
    metres = 1000 * km[able]
    metres += _TIGHT_M * np.exp(-spare_s[able] / _TIGHT_S)
    ranked = np.argsort(gap_s[able] + metres / 2, kind="stable")
    rest = ranked[_NEAREST:]
    stride = -(-len(rest) // _OTHERS) or 1
    kept = np.append(ranked[:_NEAREST], rest[index % stride :: stride])
    return index + 1 + able[kept], metres[kept]
