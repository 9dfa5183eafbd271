"""Every row's open decision in seconds and kWh, for agents that join it to the network's tables."""

from typing import Any

import numpy as np

from ebus_gym._engine._jit import EntryPoint, inlined
from ebus_gym._engine._records import Record
from ebus_gym.sim._actions import link_bounds_s
from ebus_gym.sim._charging import earliest_start
from ebus_gym.sim._due import due_next_s, due_out_s
from ebus_gym.sim._state import Arrays, Decision, World, world_of

_WHOLE = "kind bus line laps stop leaving_first"
_REAL = "time_s t_min_s t_max_s due_out_s due_next_s ready_s charger_free_s energy_kwh power_kw"
DECISION = np.dtype([(name, np.int64) for name in _WHOLE.split()] + [(name, np.float64) for name in _REAL.split()])
"""`laps` counts its arrivals at the terminal. The bounds are those of the link that leaves, with the day's factors.

On reaching the terminal, `ready_s` is when boarding ends, and `leaving_first` how many of its line must leave first.
"""


@inlined
def _leaving_first(world: World, bus_id: int) -> int:
    """How many buses of its line must leave its stop before it may."""
    count, other = 0, int(world.stops[world.buses[bus_id].stop].next_to_leave)
    while other != bus_id and count < len(world.buses):
        count, other = count + 1, int(world.buses[other].behind)
    return count


@inlined
def _describe(world: World, out: Record) -> None:
    day, bus = world.day, world.buses[world.day.bus]
    arriving = day.decision == Decision.TERMINAL_ARRIVAL
    out.kind, out.time_s, out.bus, out.line, out.laps = day.decision, day.now_s, day.bus, bus.line, bus.laps
    out.stop = bus.stop - world.lines[bus.line].first_stop
    out.t_min_s, out.t_max_s = link_bounds_s(world, bus)
    out.due_out_s, out.due_next_s = due_out_s(world, bus), due_next_s(world, day.bus)
    out.leaving_first = _leaving_first(world, day.bus) if arriving else 0
    out.ready_s = day.now_s + arriving * bus.hold_s
    out.charger_free_s = earliest_start(world, day.now_s, 0.0)[1]
    out.energy_kwh, out.power_kw = bus.energy_kwh, day.power_kw


def describe_decisions(arrays: Arrays, out: Any) -> None:
    for row in range(len(out)):
        _describe(world_of(arrays, row), out[row])


_DESCRIBE_DECISIONS = EntryPoint(describe_decisions)


def open_decisions(arrays: Arrays) -> Any:
    decisions = np.empty(len(arrays.days), DECISION)
    _DESCRIBE_DECISIONS.call(arrays, decisions)
    return decisions
