"""What every part of the kernel does: setting the next event, booking a cost, reading an action or a curve."""

from ebus_gym._engine import _curve
from ebus_gym._engine._jit import compiled, inlined
from ebus_gym._engine._queue import set_event
from ebus_gym._engine._records import Record
from ebus_gym.city._state import CHARGING, SERVICE, Cost, World

_charge, _highest_kw = compiled(_curve.charge), compiled(_curve.highest_kw)


@compiled
def _set_event(queue: Record, levels: int, owner: int, elapsed_s: float) -> None:
    """The queue takes no negative time, and a pull-out may come before midnight. So it counts from the day's start."""
    set_event(queue, levels, owner, elapsed_s)


@inlined
def schedule(world: World, bus_id: int, time_s: float) -> None:
    """Replace a bus's next event. Sites come first in the queue, so they close a quarter hour before buses decide."""
    time_s = world.buses[bus_id].event_s = max(time_s, world.day.now_s)
    _set_event(world.queue, world.queue_levels, len(world.sites) + bus_id, time_s - world.settings.start_s)


@inlined
def schedule_site(world: World, site_id: int, time_s: float) -> None:
    world.sites[site_id].event_s = time_s
    _set_event(world.queue, world.queue_levels, site_id, time_s - world.settings.start_s)


@inlined
def book(day: Record, bus: Record, part: int, cost: float) -> None:
    bus.costs[part] += cost
    bus.unpaid[CHARGING if part >= Cost.ELECTRICITY.value else SERVICE] += cost
    day.unpaid += cost


@inlined
def eased(part: float) -> float:
    """An action's part that delays a bus counts by its cube: seconds matter, yet it must reach to many minutes."""
    return part * part * part


@compiled
def charged(vehicle: Record, kw: float, kwh: float, seconds: float, until_kwh: float) -> tuple[float, float]:
    """`charge` for this vehicle: the energy then in its battery, and the seconds spent."""
    return _charge(vehicle.curve[: vehicle.curve_points], vehicle.efficiency, kw, kwh, max(seconds, 0.0), until_kwh)


@compiled
def highest_kw(vehicle: Record, kwh: float) -> float:
    return _highest_kw(vehicle.curve[: vehicle.curve_points], kwh)
