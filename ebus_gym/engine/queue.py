"""The event queue: each bus has one next event, and the earliest is found without scanning the fleet.

It is a tournament tree in an array of `2 << levels` nodes, for up to `1 << levels` buses. The root, node 1, holds
the earliest event. Of two at the same time, that of the bus with the lower number comes first.
"""

from typing import Any

import numpy as np

from ebus_gym.engine.intrinsics import unpredictable_choice
from ebus_gym.engine.jit import inlined, pasted
from ebus_gym.engine.records import Records, record

QUEUE_NODE = record(
    ("time_s", np.float64, "s", "When the earliest event at or below this node is due"),
    ("bus", np.uint32, "index", "Whose event that is"),
)


@inlined
def _rank(time_s: float) -> Any:
    """A time's bits. As no time is negative, they are in the times' order, and they compare faster."""
    return np.float64(time_s).view(np.uint64)


@inlined
def leaf_of(levels: int, bus_id: int) -> Any:
    """A bus's own node."""
    return np.uint64((1 << levels) + bus_id)


@pasted
def clear_queue(queue: Records, buses: int) -> None:
    """Leave no event in the queue. Each node then names a bus one beyond the last."""
    for node in queue:
        node.time_s, node.bus = np.inf, buses


@pasted
def set_event(queue: Records, levels: int, bus_id: int, time_s: float) -> None:
    """Replace a bus's next event. The time may be infinite, but neither negative nor -0."""
    node, winner, one = leaf_of(levels, bus_id), np.uint32(bus_id), np.uint64(1)
    queue[node].time_s, queue[node].bus, rank = time_s, winner, _rank(time_s)
    for _ in range(levels):
        rival, rival_rank = queue[node ^ one].bus, _rank(queue[node ^ one].time_s)
        loses = rival_rank < rank + (node & one)  # a tie goes to the left, where the lower numbers are
        winner, rank = unpredictable_choice(loses, rival, winner), unpredictable_choice(loses, rival_rank, rank)
        node >>= one
        queue[node].time_s, queue[node].bus = np.uint64(rank).view(np.float64), winner
