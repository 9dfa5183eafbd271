"""The paper's spatial horizons: the stop arrivals that each bus is expected to make in the time ahead.

Times here are seconds after the snapshot.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ebus_gym.agents._base import Floats, Ints
from ebus_gym.sim import Decision, Network, Phase, Snapshot

NONE = -1
_LATE_PACE = 0.9
"""A late bus is forecast to take this share of its timetabled running times."""


@dataclass(frozen=True)
class Horizon:
    """Arrivals, bus after bus and in order. Each bus begins with an origin that stands for where it is.

    The model has variables for the arrivals that are nodes. Links between nodes are merged.
    """

    bus: Ints
    position: Ints
    """Stops since the day's start: laps times the line's stops, plus the stop."""
    stop: Ints
    forecast_s: Floats
    ahead: Ints
    """The arrival of the bus ahead at the same stop, or NONE if that is past."""
    is_origin: Any
    is_node: Any
    length_s: float
    ends_the_day: bool


def is_under_way(state: Snapshot) -> Any:
    """The buses whose next link is already commanded."""
    return (state.bus_phase == Phase.DRIVING) | (state.bus_phase == Phase.HOLDING)


def origin_positions(network: Network, state: Snapshot) -> Ints:
    """The position of the stop that each bus is at, or has just left."""
    stops = network.lines.stops[state.bus_line]
    driving = state.bus_phase == Phase.DRIVING
    positions: Ints = state.bus_laps * stops + (state.bus_stop - driving) % stops
    return positions


def _line_forecast(
    network: Network, state: Snapshot, index: int, length_s: float, headway_s: float
) -> tuple[Ints, Ints, Floats]:
    """The bus, position and forecast time of a line's arrivals, as grids of trips by stops. Past is -inf."""
    line = network.lines[index]
    count, stops, first_bus = int(line.buses), int(line.stops), int(line.first_bus)
    own = slice(first_bus, first_bus + count)
    minutes = slice(int(state.time_s // 60), int((state.time_s + length_s) // 60) + 1)
    pace = state.conditions.link_time * network.minutes.pace[minutes].mean()
    to_go_s = pace * network.links.s_to_terminal[line.first_stop :][:stops]
    cycle_s = max(to_go_s[0] + line.layover_s, count * headway_s)

    def timetable_s(position: Ints) -> Any:  # of departures; near enough to arrivals to choose a horizon
        return position // stops * cycle_s - np.where(position % stops, to_go_s[position % stops], cycle_s)

    origin = origin_positions(network, state)[own]
    ready_s = np.maximum(state.bus_ready_s[own] - state.time_s, 0)
    driving = state.bus_phase[own] == Phase.DRIVING
    arriving = (np.arange(count) + first_bus == state.bus) & (state.decision == Decision.TERMINAL_ARRIVAL)
    link_s = to_go_s[origin % stops] - np.append(to_go_s[1:], 0)[origin % stops]
    next_s = ready_s + ~driving * link_s + state.bus_unbooked_charge_s[own] + arriving * line.layover_s

    laps = np.arange(origin.min() // stops, origin.max() // stops + int(length_s // cycle_s) + 3)
    bus = np.tile(np.arange(count), len(laps))[:, None].repeat(stops, axis=1)
    position = laps.repeat(count)[:, None] * stops + np.arange(stops)
    time_s = (next_s - timetable_s(origin + 1))[bus] + timetable_s(position)
    time_s[position <= origin[bus]] = -np.inf
    return bus + first_bus, position, np.maximum.accumulate(time_s, axis=0)  # no overtaking


def _timetable_forecast(network: Network, state: Snapshot, index: int, length_s: float) -> tuple[Ints, Ints, Floats]:
    """The same for a timetabled line: a bus comes when it is due, or as soon as it can."""
    line, calls = network.lines[index], network.calls
    count, stops, first_bus = int(line.buses), int(line.stops), int(line.first_bus)
    origin = origin_positions(network, state)
    first_lap = origin[first_bus : first_bus + count].min() // stops
    departures_s = calls.due_s[line.first_call :: stops + 1][: line.trips]
    last_lap = max(np.searchsorted(departures_s, state.time_s + length_s) // count, first_lap) + 1
    position, bus = np.meshgrid(np.arange(first_lap * stops, (last_lap + 1) * stops), first_bus + np.arange(count))

    before, call = calls[network.call_leaving(bus, position - 1)], calls[network.call_reaching(bus, position)]
    link_s = _LATE_PACE * (call.due_s - np.maximum(before.due_s, before.leave_s))
    coming = position > origin[bus]
    link_s[~coming | ((position == origin[bus] + 1) & (state.bus_phase[bus] == Phase.DRIVING))] = 0
    soonest_s = np.maximum(state.bus_ready_s, state.time_s)[bus] + np.cumsum(link_s, axis=1)
    time_s = np.where(coming, np.maximum(call.due_s, soonest_s) - state.time_s, -np.inf)

    def by_trip(by_bus: Any) -> Any:
        return by_bus.reshape(count, -1, stops).swapaxes(0, 1).reshape(-1, stops)

    return by_trip(bus), by_trip(position), np.maximum.accumulate(by_trip(time_s), axis=0)


def _line_arrivals(
    network: Network, state: Snapshot, index: int, length_s: float, stride: int, headway_s: float, departures: bool
) -> tuple[Any, ...]:
    if timetabled := network.lines.timetabled[index]:
        bus, position, time_s = _timetable_forecast(network, state, index, length_s)
    else:
        bus, position, time_s = _line_forecast(network, state, index, length_s, headway_s)
    stops = position.shape[1]
    kept = np.zeros(stops + 1, bool)
    kept[np.linspace(1, stops, -(-(stops - 1) // stride) + 1).round().astype(int)] = True
    kept[0] = True  # with stop 1, so that the headways into and out of the terminal are both seen
    coming = np.isfinite(time_s) & (time_s <= length_s)
    if departures:
        within_day = np.abs(time_s[:, 1]) < network.day_s - state.time_s
        coming[:, 1] |= (time_s[:, 0] <= length_s) & within_day
    last = np.full(len(state.bus_line), NONE)
    np.maximum.at(last, bus[coming], position[coming])
    # Each bus ends on a node. If it ended on a kept stop, delaying some buses would seem to cost nothing.
    is_node = kept[:stops] | (position == last[bus])
    if timetabled:
        call = network.calls[network.call_reaching(bus, position)]
        is_node |= call.leave_s > call.due_s  # a layover
    trip, stop = np.nonzero(coming)
    stop_id = stop + int(network.lines.first_stop[index])
    return bus[trip, stop], position[trip, stop], stop_id, time_s[trip, stop], is_node[trip, stop], trip


def build_horizon(
    network: Network,
    state: Snapshot,
    length_s: float,
    strides: Ints,
    headways_s: Floats | None = None,
    departures: bool = False,
) -> Horizon:
    """On each line every `strides`-th stop is a node, and so is each bus's last. The day's end cuts it.

    The lines are forecast to keep `headways_s`, or else their H. With `departures`, each visit to the terminal
    brings the stop after it along, without which time spent there would seem to be free.
    """
    ends_the_day = state.time_s + length_s >= network.day_s
    length_s = min(length_s, network.day_s - state.time_s)
    by_line = enumerate(zip(strides, network.lines.headway_s if headways_s is None else headways_s, strict=True))
    parts = [
        _line_arrivals(network, state, i, length_s, stride, headway_s, departures) for i, (stride, headway_s) in by_line
    ]
    buses, lines = len(state.bus_line), network.lines[state.bus_line]
    origin = origin_positions(network, state)
    origin_stop = lines.first_stop + origin % lines.stops
    parts.append((np.arange(buses), origin, origin_stop, np.zeros(buses), np.ones(buses, bool), np.full(buses, NONE)))
    bus, position, stop, time_s, is_node, trip = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((position, bus))
    bus, position, stop, time_s, is_node, trip = (x[order] for x in (bus, position, stop, time_s, is_node, trip))

    is_origin = trip == NONE
    by_stop = np.lexsort((trip, stop))
    follows = (stop[by_stop][1:] == stop[by_stop][:-1]) & ~is_origin[by_stop][:-1]
    ahead = np.full(len(bus), NONE)
    ahead[by_stop[1:][follows]] = by_stop[:-1][follows]
    return Horizon(bus, position, stop, time_s, ahead, is_origin, is_node, length_s, ends_the_day)
