"""The whole-fleet observation: a row for each bus and charger, beside the deciding bus's own features.

Like the default observation, it holds no draw that has yet to play out.
"""

from collections import namedtuple
from typing import Any

from ebus_gym._engine._fleet import FleetView
from ebus_gym._engine._jit import EntryPoint, inlined
from ebus_gym.sim._due import target_now
from ebus_gym.sim._features import BOUND, FEATURES
from ebus_gym.sim._state import Arrays, Phase, World, world_of

FLEET_FEATURES: dict[str, tuple[str, ...]] = {
    "buses": (
        *("decides", "same_line", "is_ahead", "is_behind"),
        *("driving", "dwelling", "before_charge", "holding", "resting", "off_duty", "at_terminal"),
        *("to_terminal", "ready_h", "return_h", "headway", "load"),
        *("soc", "soc_over_target", "unbooked_charge_h", "next_charge_h"),
        *("timetabled", "line_headway_h", "lap_h", "lap_soc", "min_soc"),
    ),
    "chargers": ("busy_h", "is_out", "until_outage_h", "outage_h"),
    "globals": (
        *("time_of_day", "warmup", "price_now", "price_next_hour", "price_later", "demand_now", "traffic_now"),
        *("buses_at_terminal", "chargers_up", "peak_premium", "charger_load"),
    ),
    "decision": FEATURES,
}
"""By key of the observation, the name of each column. Those of `FEATURES` mean the same, and `_h` is for hours.

`ready_h` is until a bus's phase ends as commanded, and `return_h` until it is expected at the terminal.
`unbooked_charge_h` has been decided, and `next_charge_h` would put it on target. The last five are its line's.
"""

_B: Any = namedtuple("_B", FLEET_FEATURES["buses"])(*range(len(FLEET_FEATURES["buses"])))
_PER_HOUR = 1 / 3600


@inlined
def _describe_bus(world: World, bus_id: int, out: Any) -> None:
    day, bus, deciding = world.day, world.buses[bus_id], world.buses[world.day.bus]
    line, link = world.lines[bus.line], world.links[bus.stop]
    out[_B.decides], out[_B.same_line] = bus_id == day.bus, bus.line == deciding.line
    out[_B.is_ahead], out[_B.is_behind] = bus_id == deciding.ahead, bus_id == deciding.behind
    out[_B.driving + bus.phase] = 1
    driving = bus.phase == Phase.DRIVING
    out[_B.at_terminal] = link.is_terminal and not driving
    out[_B.to_terminal] = world.links[link.previous_stop if driving else bus.stop].s_to_terminal * line.per_run
    ready_s = bus.departure_s + bus.command_s if driving else day.now_s if bus.blocked else bus.event_s
    out[_B.ready_h], out[_B.return_h] = (ready_s - day.now_s) * _PER_HOUR, (bus.due_s - day.now_s) * _PER_HOUR
    out[_B.headway], out[_B.load] = bus.headway_s * line.per_headway - 1, bus.load * line.per_capacity
    out[_B.soc] = bus.energy_kwh * line.per_battery
    out[_B.soc_over_target] = bus.energy_kwh * line.per_battery - target_now(world, bus)
    out[_B.unbooked_charge_h] = (bus.phase == Phase.BEFORE_CHARGE) * bus.charge_s * _PER_HOUR
    out[_B.next_charge_h] = bus.due_charge_s * _PER_HOUR
    out[_B.timetabled], out[_B.line_headway_h] = line.timetabled, line.headway_s * _PER_HOUR
    out[_B.lap_h] = line.run_s * day.pace * _PER_HOUR
    out[_B.lap_soc], out[_B.min_soc] = line.lap_kwh * day.energy * line.per_battery, line.min_soc


@inlined
def _describe_charger(world: World, charger_id: int, out: Any) -> None:
    now_s = world.day.now_s
    out[0], out[2] = max(world.chargers[charger_id].free_s - now_s, 0.0) * _PER_HOUR, BOUND
    for outage in world.outages:  # in order of start
        if outage.charger == charger_id and outage.end_s > now_s:
            start_s = max(outage.start_s, now_s)
            out[1], out[2], out[3] = (
                start_s == now_s,
                (start_s - now_s) * _PER_HOUR,
                (outage.end_s - start_s) * _PER_HOUR,
            )
            break


def describe_fleet(arrays: Arrays, buses: Any, chargers: Any) -> None:
    for row in range(len(buses)):
        world = world_of(arrays, row)
        for bus_id in range(len(world.buses)):
            _describe_bus(world, bus_id, buses[row, bus_id])
        for charger_id in range(len(world.chargers)):
            _describe_charger(world, charger_id, chargers[row, charger_id])


FLEET_VIEW = FleetView(FLEET_FEATURES, EntryPoint(describe_fleet), BOUND)
