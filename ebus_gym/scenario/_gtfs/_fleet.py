"""How many buses a feed's trips take: the fewest that could drive them, and the operator's own blocks."""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import networkx as nx  # type: ignore[import-untyped]
import numpy as np

from ebus_gym.scenario._gtfs._geometry import DETOUR, NEAR_KM, empty_run_s, gap_km
from ebus_gym.scenario._gtfs._service import Journey, Service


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
    starts_s = np.sort([min(journey.start_s for journey in block) for block in blocks.values()])
    ends_s = np.sort([max(journey.end_s for journey in block) for block in blocks.values()])
    under_way = np.searchsorted(starts_s, starts_s, "right") - np.searchsorted(ends_s, starts_s, "right")
    return Blocks(len(blocks), int(under_way.max(initial=0)), sum(map(len, blocks.values())))


def fewest_buses(service: Service, journeys: list[Journey]) -> int:
    """If a bus may drive empty to any next trip, and needs no time to turn or charge.

    Each trip that gets its bus from an earlier one saves a bus. The most that can is a maximum flow: from the trips'
    ends, through waits and empty runs, to the trips' starts.
    """
    ends_s, starts_s = defaultdict[str, list[float]](list), defaultdict[str, list[float]](list)
    for journey in journeys:
        ends_s[journey.destination].append(journey.end_s)
        starts_s[journey.origin].append(journey.start_s)
    graph = nx.DiGraph()  # an edge with no capacity takes any number of buses
    graph.add_nodes_from(["free", "needed"])
    for kind, by_stop in (("end", ends_s), ("start", starts_s)):
        for stop, times_s in by_stop.items():
            times_s.sort()
            events = [(kind, stop, index) for index in range(len(times_s))]
            graph.add_edges_from(pairwise(events))
            graph.add_edges_from((("free", x) if kind == "end" else (x, "needed") for x in events), capacity=1)
    for here, arrivals_s in ends_s.items():
        for there, departures_s in starts_s.items():
            km = gap_km(service, here, there)
            ready_s = np.add(arrivals_s, 0 if km <= NEAR_KM else empty_run_s(DETOUR * km))
            next_starts = np.searchsorted(departures_s, ready_s).tolist()
            last_in_time = {start: end for end, start in enumerate(next_starts) if start < len(departures_s)}
            graph.add_edges_from((("end", here, end), ("start", there, start)) for start, end in last_in_time.items())
    return len(journeys) - int(nx.maximum_flow_value(graph, "free", "needed"))
