"""Actions in the kernel: from [-1, 1] to seconds, and the regulator that drives for the terminal env."""

from ebus_gym._engine._jit import inlined
from ebus_gym._engine._records import Record
from ebus_gym.sim._due import due_next_s, due_out_s, has_timetable, link_factor
from ebus_gym.sim._events import command, play_event
from ebus_gym.sim._state import Decision, World

_ROUNDING_S = 1e-3
"""An action has single precision, so a hold until a trip is due can fall this much short."""


@inlined
def link_bounds_s(world: World, bus: Record) -> tuple[float, float]:
    link, factor = world.links[bus.stop], link_factor(world, bus)
    return link.t_min_s * factor, link.t_max_s * factor


@inlined
def _share(value: float) -> float:
    return min(max(value, 0.0), 1.0)


@inlined
def _allowed_hold_s(world: World, bus: Record, wanted_s: float) -> float:
    """A timetabled trip does not begin before it is due."""
    if has_timetable(world, bus) and world.day.decision == Decision.TERMINAL_DEPARTURE:
        until_due_s: float = due_out_s(world, bus) - world.day.now_s
        if wanted_s < until_due_s - _ROUNDING_S:
            return until_due_s
    return wanted_s


@inlined
def apply_action(world: World, travel: float, hold: float, charge: float, regulated: bool) -> None:
    """Answer the open decision. If `regulated`, the travel time is FCFS's."""
    day, settings, bus = world.day, world.settings, world.buses[world.day.bus]
    hold_s = _allowed_hold_s(world, bus, _share(hold) * settings.max_hold_s)
    charge_s = _share(charge) * settings.max_charge_s
    t_min_s, t_max_s = link_bounds_s(world, bus)
    if regulated:
        leave_s = day.now_s + (hold_s if day.decision == Decision.TERMINAL_DEPARTURE else 0.0)
        travel_s = min(max(due_next_s(world, day.bus) - leave_s, t_min_s), t_max_s)
    else:
        travel_s = t_min_s + _share((travel + 1) / 2) * (t_max_s - t_min_s)
    command(world, travel_s, hold_s, charge_s)


@inlined
def is_for_regulator(world: World, regulated: bool) -> bool:
    result: bool = regulated and world.day.decision == Decision.DEPARTURE
    return result


@inlined
def play(world: World, travel: float, hold: float, charge: float, regulated: bool) -> None:
    """Apply an action, if a decision is open, and play on to the next. If `regulated`, to the next at the terminal."""
    while True:
        if world.day.decision != Decision.NONE:
            apply_action(world, travel, hold, charge, regulated)
        while play_event(world):
            pass
        if not is_for_regulator(world, regulated):
            return
