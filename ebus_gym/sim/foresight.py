"""What a learner is told of the future: the potential with which `shape_reward` shapes the rewards.

The *potential* is minus the cost that the present state is expected to cause, give or take a function of time. It
has four parts: strained lines, passing errors, batteries and the queue for the chargers. A line is *strained* if its
buses have no time to spare, so that a delay lasts. On other lines an error passes, as the bus makes it good.

Each term is one function here, and has a test in tests/sim/test_foresight.py. None reads a draw that has yet to play
out. Stored training runs resume on these values, so they must stay as they are.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.engine import EntryPoint, Floats, Record, Records, inlined, record, table
from ebus_gym.scenario.terminal import Scenario, estimate_lap
from ebus_gym.sim.charging import earliest_start
from ebus_gym.sim.network import network_of
from ebus_gym.sim.road import due_next_s, due_out_s, has_timetable, price_integral
from ebus_gym.sim.state import NO_BUS, NO_TRIP, NOBODY, Arrays, Decision, Phase, World, world_of

# Tuned by the cost that PPO reaches on `paper`, on seeds from 1000.
_UNEVEN_SHARE, _EVEN_ENOUGH = 0.5, 0.3
"""A gap's error is expected to last for this share of a lap, and within this share of a headway it matters less."""
_CHARGE_DELAYS = 2.3
"""A second of charging that lies ahead costs as much as this many seconds of delay, as it holds up others too."""
_VALUE_LOST_PER_LAP = 0.3
"""A kWh is worth this share less for each lap's energy that a bus holds above an even plan."""
_QUEUE_FORESIGHT, _QUEUE_BLUR = 4.0, 0.5
"""In usual charges: how far ahead a wait for a charger counts, and how uncertain it is."""
_RECOVERY = 0.1
"""The share of a link's time that a bus with time to spare can make good."""

_STRAINED = (0.96, 1.02)
"""As a line's fastest cycle rises through these shares of what its headway allows, a delay comes to last."""

_LINE_VALUES = record(
    ("cycle_s", np.float64, "s", "The time from a bus's lap to its next: as the headway asks, or as fast as it can"),
    ("strain", np.float64, "share", "How far a delay lasts: 0 with time to spare or a timetable, and 1 with none"),
    ("per_delay_s", np.float64, "money/s", "The cost of the arrivals that are lost by delaying one bus"),
    ("charge_s", np.float64, "s", "The usual charge on a visit to the terminal"),
)


class Values(NamedTuple):
    """What the potential knows of a scenario, worked out once."""

    by_line: Records  # the _LINE_VALUES of each line
    kwh_to_go: Floats  # by call: the kWh that the bus's later links take, to the end of its last trip
    duty_kwh: Floats  # by bus: the kWh that it is expected to use in the day


def _kwh_to_go(network: Arrays) -> Any:
    following, link_kwh = network.calls["following"].tolist(), network.calls["link_kwh"].tolist()
    to_go = [0.0] * len(following)
    for call in reversed(range(len(following))):
        if following[call] != NO_TRIP:
            to_go[call] = link_kwh[following[call]] + to_go[following[call]]
    return np.array(to_go)


@lru_cache(maxsize=8)
def values_of(scenario: Scenario) -> Values:
    network = network_of(scenario)
    lines, settings, start = network.lines, network.settings[0], network.start_buses
    fastest_s, allowed_s = lines["run_s"] + lines["layover_s"], lines["buses"] * lines["headway_s"]
    cycle_s = np.maximum(fastest_s, allowed_s)
    strain = np.interp(np.maximum(fastest_s / allowed_s, settings["charger_load"]), _STRAINED, (0, 1))
    strain[lines["timetabled"] != 0] = 0
    per_delay_s = strain * settings["headway_price"] * lines["headway_s"] * lines["stops"] / cycle_s
    charge_s = [estimate_lap(scenario, line).charge_s for line in scenario.lines]
    by_line = table(
        _LINE_VALUES, len(lines), cycle_s=cycle_s, strain=strain, per_delay_s=per_delay_s, charge_s=charge_s
    )
    to_go, timetabled = _kwh_to_go(network), start["call"] != NOBODY
    steady_kwh = (lines["lap_kwh"] * settings["day_s"] / cycle_s)[start["line"]]
    return Values(by_line, to_go, np.where(timetabled, to_go[start["call"] * timetabled], steady_kwh))


# What a command will lead to


@inlined
def _mean_link_s(command_s: float, median_s: float, sigma: float) -> float:
    """A smooth stand-in for E[max(command, traffic)]."""
    mean_s = median_s * (1 + sigma**2 / 2)
    return (command_s + mean_s + math.sqrt((command_s - mean_s) ** 2 + (0.8 * sigma * median_s) ** 2)) / 2


@inlined
def _commanded(world: World, bus: Record) -> tuple[float, float, float]:
    """The mean time, the time at full speed and the energy of a link that is commanded and not yet paid for."""
    day, driving = world.day, bus.phase == Phase.DRIVING
    if not (bus.links_driven > 0 if driving else bus.phase == Phase.HOLDING):
        return 0.0, 0.0, 0.0
    link = world.links[world.links[bus.stop].previous_stop if driving else bus.stop]
    factor = day.link_time * (world.calls[bus.call - driving].stretch if has_timetable(world, bus) else 1.0)
    median_s, sigma = factor * link.t_min_s * world.minutes[day.minute].traffic, day.sigma_factor * link.sigma
    mean_s = _mean_link_s(bus.command_s, median_s, sigma)
    slower_s = min((mean_s if world.settings.traffic_saves_energy else bus.command_s) / factor, link.t_max_s)
    kwh = link.energy_at_t_min_kwh + link.energy_kwh_per_s * (slower_s - link.t_min_s)
    kwh += world.lines[bus.line].auxiliary_kwh_per_s * mean_s
    return mean_s, _mean_link_s(factor * link.t_min_s, median_s, sigma), day.energy * kwh


@inlined
def _return_s(world: World, bus: Record) -> float:
    """When a bus on a headway line is expected at the terminal, with the command that it has been given."""
    mean_s, fastest_s, _ = _commanded(world, bus)
    return_s: float = bus.due_s + mean_s - fastest_s
    return return_s


# Strained lines. From here on, `own` is a line's record in `Values.by_line`.


@inlined
def _progress(line: Record, bus: Record, under_way_s: float, cycle_s: float) -> float:
    """How many stops a bus has come beyond the arrivals that it has made."""
    return float(line.stops * under_way_s / cycle_s - bus.links_driven + (bus.phase == Phase.DRIVING))


@inlined
def _gap_error_s(line: Record, gap_s: float) -> float:
    """How far the gap between two buses is from the headway. Small errors count less."""
    return math.sqrt((gap_s - line.headway_s) ** 2 + (_EVEN_ENOUGH * line.headway_s) ** 2)


@inlined
def _unserved_s(world: World, line: Record) -> float:
    """The headway that has built up at the stops, which the next arrivals will pay for."""
    unserved_s = 0.0
    for stop_id in range(line.first_stop, line.first_stop + line.stops):
        unserved_s += world.day.now_s - world.stops[stop_id].last_arrival_s
    return unserved_s


@inlined
def _usual_s(line: Record) -> float:
    """What the three terms above take from a line that runs evenly. With it, fading them out changes no reward."""
    return float(line.stops * line.headway_s * ((line.buses + 1) / 2 + _UNEVEN_SHARE * _EVEN_ENOUGH * line.buses))


@inlined
def _strained_line_s(world: World, line: Record, own: Record) -> float:
    """A line's value in seconds of headway error. Where buses cannot catch up, each arrival gained saves a headway."""
    first, cycle_s = int(line.first_bus), own.cycle_s * world.day.link_time
    last = world.buses[first + line.buses - 1]
    ahead_s = _return_s(world, last) - (last.laps + 1.0) * cycle_s
    progress = uneven_s = 0.0
    for bus_id in range(first, first + line.buses):
        bus = world.buses[bus_id]
        set_out_s = _return_s(world, bus) - bus.laps * cycle_s
        progress += _progress(line, bus, world.day.now_s - set_out_s, cycle_s)
        uneven_s += _gap_error_s(line, set_out_s - ahead_s)
        ahead_s = set_out_s
    value_s = _usual_s(line) + line.headway_s * progress - _unserved_s(world, line)
    return float(value_s - _UNEVEN_SHARE * line.stops * uneven_s)


# Passing errors


@inlined
def _lateness_s(world: World, bus_id: int) -> float:
    """How late a bus is expected to make its next arrival or departure."""
    bus, now_s = world.buses[bus_id], world.day.now_s
    stop, mean_s = world.stops[bus.stop], _commanded(world, bus)[0]
    headway_s: float = world.lines[bus.line].headway_s
    if bus.phase == Phase.DRIVING:
        arrival_s: float = max(bus.departure_s + max(mean_s, bus.command_s), now_s)
        if has_timetable(world, bus):
            return arrival_s - float(world.calls[bus.call].due_s)
        ahead = world.buses[bus.ahead]
        ahead_s = stop.last_arrival_s if stop.next_to_arrive == bus_id else ahead.departure_s + ahead.command_s
        return max(arrival_s - float(ahead_s), 0.0) - headway_s
    ready_s: float = now_s if bus.blocked else bus.event_s
    if bus.phase == Phase.HOLDING:
        return ready_s + mean_s - due_next_s(world, bus_id)
    if bus.phase == Phase.BEFORE_CHARGE:
        ready_s += bus.charge_s + 2 * world.settings.plug_s
    in_turn = stop.next_to_leave == bus_id or has_timetable(world, bus)
    late_s = ready_s - due_out_s(world, bus) - (0.0 if in_turn else headway_s)
    return max(late_s, 0.0) if world.links[bus.stop].is_terminal else late_s  # at the terminal it can still hold


@inlined
def _passing_error_s(world: World, bus_id: int) -> float:
    """What a bus's present error will add up to, if it can make some of it good at each stop."""
    bus = world.buses[bus_id]
    if has_timetable(world, bus) and world.calls[bus.call].due_s >= world.settings.day_s:
        return 0.0
    error_s = min(abs(_lateness_s(world, bus_id)), world.settings.day_s)
    line = world.lines[bus.line]
    summed_s: float = error_s * min(1 + error_s * line.stops * line.per_run / (2 * _RECOVERY), line.stops)
    return summed_s


# Batteries


@inlined
def _kwh_by_day_value(world: World, bus_id: int, values: Values, energy_kwh: float, later_price: float) -> float:
    """The value of the energy that a bus holds above an even plan. It spares buying as much later, and that delay."""
    day, bus = world.day, world.buses[bus_id]
    line, own, duty_kwh = world.lines[bus.line], values.by_line[bus.line], day.energy * values.duty_kwh[bus_id]
    left = 1 - day.now_s * world.settings.per_day
    if has_timetable(world, bus):
        call = bus.call + (bus.phase == Phase.HOLDING)
        left = day.energy * values.kwh_to_go[call] / max(duty_kwh, 1e-9)
    lap_kwh = max(day.energy * line.lap_kwh, 1e-6)
    floor_kwh = line.min_soc * line.battery_kwh - lap_kwh * (1.0 if has_timetable(world, bus) else 0.5)
    planned_kwh = left * max(duty_kwh - line.battery_kwh + floor_kwh, 0.0)
    to_buy_kwh = max(left * duty_kwh - energy_kwh + floor_kwh, 0.0)
    spare_kwh = min(planned_kwh - to_buy_kwh, lap_kwh / _VALUE_LOST_PER_LAP)
    delay_price = _CHARGE_DELAYS * own.per_delay_s * day.s_per_kwh
    above_overnight = max(later_price + delay_price - day.price * world.settings.overnight_price, 0.0)
    return float(above_overnight * spare_kwh * (1 - _VALUE_LOST_PER_LAP / 2 * spare_kwh / lap_kwh))


@inlined
def _refill_cost(world: World, bus: Record, energy_kwh: float) -> float:
    """The cost of filling the battery overnight."""
    return float(world.day.price * world.settings.overnight_price * (world.lines[bus.line].battery_kwh - energy_kwh))


@inlined
def _unbooked_cost(world: World, unbooked_kwh: float) -> float:
    """The cost of a charge that is decided, but is not paid for until the bus has held."""
    return float(unbooked_kwh * world.day.price * world.minutes[world.day.minute].price)


@inlined
def _battery_value(world: World, bus_id: int, values: Values, later_price: float) -> float:
    """The value of a battery as it will be after the charge and the link that are already decided."""
    bus = world.buses[bus_id]
    unbooked_kwh = (bus.phase == Phase.BEFORE_CHARGE) * bus.charge_s / world.day.s_per_kwh
    energy_kwh = bus.energy_kwh + unbooked_kwh - _commanded(world, bus)[2]
    by_day = _kwh_by_day_value(world, bus_id, values, energy_kwh, later_price)
    return by_day - _refill_cost(world, bus, energy_kwh) - _unbooked_cost(world, unbooked_kwh)


# The queue for the chargers


@inlined
def _present_wait_cost(world: World, bus_id: int, own: Record, free_s: float) -> float:
    """The cost of a bus's wait for a charger, if it is at the terminal and has yet to ask for one."""
    day, bus = world.day, world.buses[bus_id]
    arriving = bus_id == day.bus and day.decision == Decision.TERMINAL_ARRIVAL
    if not (arriving or bus.phase == Phase.BEFORE_CHARGE):
        return 0.0
    return float(own.per_delay_s * max(free_s - (day.now_s if arriving else bus.event_s), 0.0))


@inlined
def _coming_wait_cost(world: World, own: Record, return_s: float, free_s: float) -> float:
    """The cost of the wait for a charger when a bus next returns. A wait that is far ahead counts less."""
    blur_s = _QUEUE_BLUR * own.charge_s
    wait_s = (free_s - return_s + math.sqrt((free_s - return_s) ** 2 + blur_s**2)) / 2
    return float(own.per_delay_s * wait_s * math.exp((world.day.now_s - return_s) / (_QUEUE_FORESIGHT * own.charge_s)))


@inlined
def _queue_cost(world: World, values: Values) -> float:
    """The cost of all waits for a charger, if the buses come as they are due and each takes its usual charge."""
    day, settings = world.day, world.settings
    first_free_s = earliest_start(world, day.now_s, 0.0)[1]
    pending_s = day.unbooked_charge_s
    if day.decision == Decision.TERMINAL_ARRIVAL:
        pending_s += values.by_line[world.buses[day.bus].line].charge_s
    free_s, bus_id = first_free_s + pending_s * settings.per_charger, day.first_due
    cost = 0.0
    while bus_id != NO_BUS:
        bus = world.buses[bus_id]
        own, return_s = values.by_line[bus.line], _return_s(world, bus)
        cost += _present_wait_cost(world, bus_id, own, first_free_s)
        if own.charge_s > 0 and return_s < settings.day_s:
            cost += _coming_wait_cost(world, own, return_s, free_s)
            free_s = max(free_s, return_s) + own.charge_s * settings.per_charger
        bus_id = bus.due_after
    return cost


# The sum


@inlined
def _potential(world: World, values: Values) -> float:
    day, settings = world.day, world.settings
    left_s = max(settings.day_s - day.now_s, 1e-6)
    later_price = day.price * (price_integral(world, day.now_s + left_s) - price_integral(world, day.now_s)) / left_s
    value = -_queue_cost(world, values)
    for index in range(len(world.lines)):
        line, own = world.lines[index], values.by_line[index]
        if own.strain > 0:
            fading = min(left_s / own.cycle_s, 1.0)  # near the day's end, a delay reaches few stops
            value += settings.headway_price * own.strain * fading * _strained_line_s(world, line, own)
    for bus_id in range(len(world.buses)):
        own = values.by_line[world.buses[bus_id].line]
        value += _battery_value(world, bus_id, values, later_price)
        value -= settings.headway_price * (1 - own.strain) * _passing_error_s(world, bus_id)
    return value


def potentials(arrays: Arrays, values: Values, out: Any) -> None:
    for row in range(len(out)):
        out[row] = _potential(world_of(arrays, row), values)


POTENTIALS = EntryPoint(potentials)
