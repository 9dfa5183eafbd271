"""When is this bus due? On a headway line, one headway after the bus ahead. Else when its timetable says."""

from ebus_gym._engine._intrinsics import unpredictable_choice
from ebus_gym._engine._jit import inlined
from ebus_gym._engine._records import Record
from ebus_gym.sim._clock import target_soc
from ebus_gym.sim._state import NOBODY, World


@inlined
def has_timetable(world: World, bus: Record) -> bool:
    result: bool = world.extended and bus.call != NOBODY
    return result


@inlined
def due_out_s(world: World, bus: Record) -> float:
    """When a bus is due to leave the stop that it is at."""
    if has_timetable(world, bus):
        call = world.calls[bus.call]
        timetabled_s: float = max(call.due_s, call.leave_s)
        return timetabled_s
    due_s: float = world.stops[bus.stop].last_departure_s + world.lines[bus.line].headway_s
    return due_s


@inlined
def due_next_s(world: World, bus_id: int) -> float:
    """When it is due at the next stop. A bus ahead that still drives there counts with its commanded arrival."""
    bus = world.buses[bus_id]
    if has_timetable(world, bus):
        timetabled_s: float = world.calls[bus.call + 1].due_s
        return timetabled_s
    next_stop, ahead = world.stops[world.links[bus.stop].next_stop], world.buses[bus.ahead]
    arrived = next_stop.next_to_arrive == bus_id
    ahead_s = unpredictable_choice(arrived, next_stop.last_arrival_s, ahead.departure_s + ahead.command_s)
    due_s: float = ahead_s + world.lines[bus.line].headway_s
    return due_s


@inlined
def link_factor(world: World, bus: Record) -> float:
    """On the times of the link that leaves a bus's stop: the day's multiplier, and its trip's."""
    factor: float = world.day.link_time
    if has_timetable(world, bus):
        factor *= world.calls[bus.call].stretch
    return factor


@inlined
def target_now(world: World, bus: Record) -> float:
    """The state of charge that a bus should have by now."""
    if has_timetable(world, bus):
        soc: float = world.calls[bus.call].target_soc
        return soc
    return target_soc(world, world.lines[bus.line], world.day.now_s)


@inlined
def target_on_return(world: World, bus: Record) -> float:
    """And when it next leaves the terminal."""
    if has_timetable(world, bus):
        soc: float = world.calls[world.calls[world.calls[bus.call].back].following].target_soc
        return soc
    return target_soc(world, world.lines[bus.line], bus.due_s)


@inlined
def expected_return_s(world: World, bus: Record, departure_s: float) -> float:
    """When a bus that leaves its stop at `departure_s` can be expected at the terminal."""
    if has_timetable(world, bus):
        call = world.calls[bus.call]
        timetabled_s: float = world.calls[call.back].due_s + max(departure_s - call.latest_s, 0.0)
        return timetabled_s
    return_s: float = departure_s + world.links[bus.stop].s_to_terminal * world.day.pace
    return return_s
