"""The feed's blocks, as far as one bus can drive them."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ebus_gym.scenario._city_import._places import OPERATIONS, Ways
from ebus_gym.scenario._city_import._timetable import Work

Chain = list[Work]
"""Trips that one bus drives in turn."""
TURN_S = 180
"""The least time between two trips that the import joins, besides the empty run."""
_FASTEST_KMH, _GRACE_S = 60, 120


class Blocks(NamedTuple):
    chains: list[Chain]
    loose: list[Work]
    """The trips that are in none."""
    divided: list[str]
    """The blocks that took more than one bus."""
    filled: int
    """Trips with no block that were put into a gap of one."""


def _can_follow(ways: Ways, before: Work, after: Work) -> bool:
    """The operator knows its roads, so its empty runs may be faster than those that the import makes."""
    fastest_s = ways.direct_s(before, after) * OPERATIONS.empty_kmh / _FASTEST_KMH
    return after.start_s - before.end_s >= max(fastest_s - _GRACE_S, -_GRACE_S if fastest_s < _GRACE_S else 0) and (
        after.start_s > before.start_s
    )


def _lanes(ways: Ways, block: Sequence[Work]) -> list[Chain]:
    """One, unless its trips overlap, as where two service days share the block's id."""
    lanes: list[Chain] = []
    for work in block:
        free = [lane for lane in lanes if _can_follow(ways, lane[-1], work)]
        if free:
            min(free, key=lambda lane: (ways.direct_s(lane[-1], work), -lane[-1].end_s)).append(work)
        else:
            lanes.append([work])
    return lanes


def _fillers(ways: Ways, before: Work, after: Work, loose: list[Work]) -> Chain:
    """Takes from `loose` the trips that a bus can drive between these two, each the soonest and nearest that fits."""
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
        ]
        if not fitting:
            return taken[1:]
        taken.append(loose.pop(min(fitting)[1]))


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


def quick_runs(ways: Ways, chains: Sequence[Chain]) -> dict[tuple[str, str], float]:
    """The seconds of the empty runs for which the blocks leave less time than the usual speed needs."""
    quick: dict[tuple[str, str], float] = {}
    for before, after in (pair for chain in chains for pair in pairwise(chain)):
        usual_s, way = ways.direct_s(before, after), (before.destination, after.origin)
        if (gap_s := after.start_s - before.end_s) < usual_s - _GRACE_S:
            quick[way] = min(quick.get(way, usual_s), max(gap_s, usual_s * OPERATIONS.empty_kmh / _FASTEST_KMH))
    return quick
