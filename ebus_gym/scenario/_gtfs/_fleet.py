"""How many buses a feed's trips take: the fewest that could drive them, and the operator's own blocks."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from ebus_gym._readers.gtfs._geometry import DETOUR, NEAR_KM, empty_run_s, gap_km
from ebus_gym._readers.gtfs._service import Journey, Service
from ebus_gym.scenario._gtfs._account import most_at_once


class Blocks(NamedTuple):
    total: int
    at_once: int
    """The most that are between their first departure and their last arrival."""
    trips: int
    """Those that have a block."""


def count_blocks(journeys: list[Journey]) -> Blocks:
    blocks: dict[str, list[Journey]] = defaultdict(list)
    for journey in journeys:
        if journey.block_id:
            blocks[journey.block_id].append(journey)
    starts_s = [min(journey.start_s for journey in block) for block in blocks.values()]
    ends_s = [max(journey.end_s for journey in block) for block in blocks.values()]
    return Blocks(len(blocks), most_at_once(starts_s, ends_s), sum(map(len, blocks.values())))


def fewest_buses(service: Service, journeys: list[Journey]) -> int:
    """If a bus may drive empty to any next trip, and needs no time to turn or charge.

    Each trip that gets its bus from an earlier one saves a bus. The most that can is a maximum flow: from the trips'
    ends, through waits and empty runs, to the trips' starts.
    """
    count = len(journeys)
    ends = _events_by_stop([(journey.destination, journey.end_s) for journey in journeys], 0)
    starts = _events_by_stop([(journey.origin, journey.start_s) for journey in journeys], count)
    free, needed, trips = 2 * count, 2 * count + 1, np.arange(count)
    edges = [(np.full(count, free), trips), (count + trips, np.full(count, needed))]
    edges += [(nodes[:-1], nodes[1:]) for nodes, _ in (*ends.values(), *starts.values())]
    for here, (arrivals, arrivals_s) in ends.items():
        for there, (departures, departures_s) in starts.items():
            km = gap_km(service, here, there)
            reached = np.searchsorted(departures_s, arrivals_s + (0 if km <= NEAR_KM else empty_run_s(DETOUR * km)))
            last_in_time = np.diff(reached, append=len(departures)) > 0
            edges.append((arrivals[last_in_time], departures[reached[last_in_time]]))
    tails, heads = np.hstack(edges).astype(np.int32)
    capacities = np.where((tails == free) | (heads == needed), 1, count).astype(np.int32)
    graph = csr_array((capacities, (tails, heads)), shape=(needed + 1, needed + 1))
    return count - int(maximum_flow(graph, free, needed).flow_value)


def _events_by_stop(events: list[tuple[str, float]], first_node: int) -> dict[str, tuple[Any, Any]]:
    """Each stop's nodes in the graph and their times, in order."""
    by_stop = defaultdict(list)
    for node, (stop, time_s) in enumerate(sorted(events), first_node):
        by_stop[stop].append((node, time_s))
    return {stop: (np.array([x[0] for x in own]), np.array([x[1] for x in own])) for stop, own in by_stop.items()}
