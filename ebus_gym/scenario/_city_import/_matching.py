"""Joining blocks and single trips into duties: the fewest buses, and then the least empty running.

Each chain of trips either hands its bus on to a later chain or ends a duty. That is an assignment problem.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from ebus_gym.scenario._city_import._blocks import TURN_S, Chain, Ways, Work

BREAK_S = 3600
"""A bus that would have this long at its depot between two trips goes there."""
_NEAREST, _OTHERS = 150, 100
"""The followers that are considered for a chain: so many of the best, and so many spread evenly over the rest."""
_BUS_M = 10**7
"""A bus is worth more than any empty running."""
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


def _followers(ways: Ways, chains: Any, index: int) -> tuple[Any, Any]:
    """The chains that can get the bus of this one, and the metres that each costs."""
    own, later = chains[index], chains[index + 1 :]
    direct = (own["destination"], later["origin"])
    direct_km, depot_km = ways.km[direct], ways.through_depot_km[direct]
    gap_s = later["start_s"] - own["end_s"]
    through_depot = (own["is_block"] & later["is_block"]) | (gap_s - ways.s_per_km * depot_km >= BREAK_S)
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


def _hand_overs(
    ways: Ways, chains: Sequence[Chain], is_block: Sequence[bool], stands_s: Mapping[str, float]
) -> dict[int, int]:
    """From each chain that hands its bus on, to the one that gets it. They are in order of start."""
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


def make_duties(
    ways: Ways, blocks: Sequence[Chain], loose: Sequence[Work], stands_s: Mapping[str, float]
) -> list[Chain]:
    """One block follows another only through the depot. `stands_s` are by place: what they add to a turn there."""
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
            if after.start_s - before.end_s - ways.through_depot_s(before, after) >= BREAK_S:
                duty[number] = after._replace(by_depot=True)
        duties.append(duty)
    return duties
