"""Every row's open decision in seconds and kWh, for agents that join it to the network's tables."""

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ebus_gym.engine import EntryPoint, Record, Records, inlined
from ebus_gym.scenario import Scenario, ScenarioLike, load_scenario
from ebus_gym.scenario.terminal import Terminal
from ebus_gym.sim.charging import earliest_start
from ebus_gym.sim.events import link_bounds_s
from ebus_gym.sim.network import network_of
from ebus_gym.sim.road import due_next_s, due_out_s
from ebus_gym.sim.state import NO_TRIP, NOBODY, Arrays, Decision, Phase, World, world_of

# PART: A scenario as read-only arrays, for planners. With a `Snapshot`, it is all that a dispatcher could know.
#
# Times are seconds, and a moment is after the day's start. The day's multipliers, in `Conditions`, are not applied.

Column = Any
"""An array with an entry for each row. In a table that was indexed by one row, a number."""
_FLAGS = ("timetabled", "is_terminal", "served")


def _frozen(values: Any, name: str = "") -> Column:
    column = np.array(values, bool if name in _FLAGS else np.int64 if values.dtype.kind == "u" else None)
    column.flags.writeable = False
    return column


@dataclass(frozen=True, eq=False)
class Table:
    """Indexing picks rows of every column, as in `network.lines[state.bus_line].headway_s`."""

    @classmethod
    def _of(cls, records: Records) -> Self:
        return cls(*(_frozen(records[field.name], field.name) for field in fields(cls)))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))


@dataclass(frozen=True, eq=False)
class Lines(Table):
    first_stop: Column
    stops: Column
    first_bus: Column
    buses: Column
    """Stops and buses are numbered line after line."""
    headway_s: Column
    battery_kwh: Column
    min_soc: Column
    capacity: Column
    """inf if there is no limit."""
    auxiliary_kwh_per_s: Column
    run_s: Column
    layover_s: Column
    lap_kwh: Column
    """A mean lap at full speed: its time away from the terminal, its least time there, and its energy."""
    missed_price: Column
    shortfall_price: Column
    """Of an arrival that a headway line misses, and of a kWh below the target on a bus's last lap. Otherwise 0."""
    timetabled: Column
    first_call: Column
    trips: Column


@dataclass(frozen=True, eq=False)
class Links(Table):
    """A row for each stop and the link that leaves it."""

    line: Column
    is_terminal: Column
    previous_stop: Column
    next_stop: Column
    arrivals_per_s: Column
    alighting_share: Column
    dwell_s: Column
    t_min_s: Column
    t_max_s: Column
    sigma: Column
    energy_at_t_min_kwh: Column
    energy_kwh_per_s: Column
    """The change with each second above `t_min_s`."""
    s_to_terminal: Column
    """The mean at full speed, from leaving the stop."""


@dataclass(frozen=True, eq=False)
class Minutes(Table):
    """A row for each minute of the day."""

    price: Column
    demand: Column
    traffic: Column
    pace: Column
    """Mean running times, over the day's mean."""
    chargers_up: Column
    """How many can run at once, given outages and the site limit."""


@dataclass(frozen=True, eq=False)
class Calls(Table):
    """A row for each timetabled trip at its departure, at each later stop and at its return.

    Trip k of a line starts at row `first_call + k * (stops + 1)`. `Network.call_leaving` finds a bus's rows.
    """

    due_s: Column
    leave_s: Column
    """The bus gets no departure decision before this."""
    served: Column
    opens_s: Column
    closes_s: Column
    """Its passengers come between these."""
    stretch: Column
    """The factor on the times of the link that leaves."""
    link_kwh: Column
    """The most that the link to it takes."""
    target_soc: Column


@dataclass(frozen=True, eq=False)
class Network:
    """Get one from `env.unwrapped.network`, or from `Network.of(scenario)`."""

    NO_TRIP: ClassVar[int] = NO_TRIP
    """A row of `calls` that is never due, as is the one after it."""

    scenario: Scenario
    """Its prices, the terminal and all other single values."""
    day_s: float
    warmup_s: float
    charger_load: float
    """The share of the day for which the chargers must run to keep up the service."""
    bus_line: Column
    lines: Lines
    links: Links
    minutes: Minutes
    calls: Calls

    @staticmethod
    def of(scenario: ScenarioLike) -> "Network":
        return _view(load_scenario(scenario))

    def target_kwh(self, line: Any, time_s: Any) -> Column:
        """What FCFS charges a bus of a headway line to at this time."""
        lines, lead_s = self.lines[line], 60 * self.scenario.day.target_lead_min
        left = (self.day_s - lead_s - time_s) / self.day_s
        target_kwh: Column = (lines.min_soc + left * (1 - lines.min_soc)) * lines.battery_kwh
        return target_kwh

    def minute_at(self, time_s: Any) -> Column:
        """The row of `minutes`. The last one also stands for later times."""
        return np.clip(np.floor_divide(time_s, 60), 0, len(self.minutes) - 1).astype(int)

    def call_leaving(self, bus: Column, position: Column) -> Column:
        """The row of `calls` with which a bus leaves a position, which is laps × the line's stops + the stop.

        It is `NO_TRIP` after the bus's last trip, and on a headway line.
        """
        lines, line = self.lines, self.bus_line[bus]
        stops = lines.stops[line]
        trip = bus - lines.first_bus[line] + lines.buses[line] * (position // stops)
        row = lines.first_call[line] + trip * (stops + 1) + position % stops
        return np.where((position >= 0) & (trip < lines.trips[line]), row, NO_TRIP)

    def call_reaching(self, bus: Column, position: Column) -> Column:
        """The row with which it gets there. At the terminal, that is the return of the trip before."""
        return self.call_leaving(bus, position - 1) + 1


@lru_cache(maxsize=8)
def _view(scenario: Scenario) -> Network:
    arrays = network_of(scenario)
    return Network(
        scenario,
        float(arrays.settings["day_s"][0]),
        float(arrays.settings["warmup_s"][0]),
        float(arrays.settings["charger_load"][0]),
        _frozen(arrays.start_buses["line"]),
        Lines._of(arrays.lines),
        Links._of(arrays.links),
        Minutes._of(arrays.minutes),
        Calls._of(arrays.calls),
    )


# PART: What a dispatcher could know at one moment. It holds no random draw that has yet to play out.

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
_DECISIONS = tuple(Decision)


class OpenDecision(NamedTuple):
    """The decision that the next action answers. `stop` counts along the line, and `laps` as `Snapshot.bus_laps`."""

    kind: Decision
    time_s: float
    bus: int
    line: int
    laps: int
    stop: int


@dataclass(frozen=True)
class Conditions:
    """The day's values of what a scenario can randomise. The first four are multipliers."""

    demand: float
    link_time: float
    energy: float
    price: float
    traffic_sigma: float
    power_kw: float
    sigma_factor: float = 1.0
    """The multiplier on every link's sigma. `traffic_sigma` is the scenario's, times this."""


@dataclass(frozen=True)
class Snapshot:
    """A copy of the state. Times are seconds after the day's start.

    Buses and stops are numbered line after line, and `bus_*` and `stop_*` arrays follow that order.
    """

    time_s: float
    decision: Decision
    bus: int
    """The bus that must decide."""
    conditions: Conditions
    bus_line: Ints
    bus_phase: Ints
    bus_stop: Ints
    """The stop that it is at or is driving to, counted along its line; 0 is the terminal."""
    bus_laps: Ints
    """Arrivals at the terminal so far. A timetabled line's bus i is on, or waits for, trip i + laps × buses."""
    bus_arrival_s: Floats
    bus_departure_s: Floats
    bus_command_s: Floats
    """The travel time last commanded."""
    bus_ready_s: Floats
    """When its present phase ends. While it drives: its commanded arrival, which traffic may delay."""
    bus_energy_kwh: Floats
    """With any booked charge, and without the link under way."""
    bus_unbooked_charge_s: Floats
    """A charge that is decided, for which it has yet to ask a charger."""
    bus_is_charging: NDArray[np.bool_]
    bus_load: Floats
    stop_last_arrival_s: Floats
    stop_last_departure_s: Floats
    stop_left_behind: Floats
    charger_free_s: Floats
    peak_chargers: int
    """The most that have run at once today."""


def open_decision(arrays: Arrays, row: int) -> OpenDecision:
    day = arrays.days[row]
    bus_id = int(day["bus"])
    bus = arrays.buses[row, bus_id]
    line = int(bus["line"])
    stop = int(bus["stop"] - arrays.lines[line]["first_stop"])
    return OpenDecision(_DECISIONS[day["decision"]], float(day["now_s"]), bus_id, line, int(bus["laps"]), stop)


def take_snapshot(arrays: Arrays, row: int) -> Snapshot:
    day, buses, stops = arrays.days[row], arrays.buses[row], arrays.stops[row]
    now_s, bus, decision = float(day["now_s"]), int(day["bus"]), Decision(day["decision"])
    driving = buses["phase"] == Phase.DRIVING
    ready_s = np.where(driving, buses["departure_s"] + buses["command_s"], buses["event_s"])
    ready_s[~driving & (buses["blocked"] != 0)] = now_s
    if decision == Decision.TERMINAL_ARRIVAL:
        ready_s[bus] = now_s + buses["hold_s"][bus]
    until_s = ready_s - arrays.settings["plug_s"][0] - now_s
    plugged = (buses["phase"] == Phase.DWELLING) & (arrays.links["is_terminal"][buses["stop"]] != 0)
    charging = plugged & (until_s > 0) & (until_s <= buses["charge_s"])
    return Snapshot(
        time_s=now_s,
        decision=decision,
        bus=bus,
        conditions=Conditions(*(float(day[name]) for name in Conditions.__dataclass_fields__)),
        bus_line=buses["line"].astype(np.int64),
        bus_phase=buses["phase"].astype(np.int64),
        bus_stop=(buses["stop"] - arrays.lines["first_stop"][buses["line"]]).astype(np.int64),
        bus_laps=buses["laps"].astype(np.int64),
        bus_arrival_s=buses["arrival_s"].copy(),
        bus_departure_s=buses["departure_s"].copy(),
        bus_command_s=buses["command_s"].copy(),
        bus_ready_s=ready_s,
        bus_energy_kwh=buses["energy_kwh"].copy(),
        bus_unbooked_charge_s=np.where(buses["phase"] == Phase.BEFORE_CHARGE, buses["charge_s"], 0.0),
        bus_is_charging=charging,
        bus_load=buses["load"].copy(),
        stop_last_arrival_s=stops["last_arrival_s"].copy(),
        stop_last_departure_s=stops["last_departure_s"].copy(),
        stop_left_behind=stops["left_behind"].copy(),
        charger_free_s=arrays.chargers[row]["free_s"].copy(),
        peak_chargers=int(day["peak_chargers"]),
    )


# PART: Between an action and the times that it asks for, at the first row's open decision.


def _link_bounds_s(arrays: Arrays) -> tuple[float, float]:
    day = arrays.days[0]
    bus = arrays.buses[0, day["bus"]]
    link, call = arrays.links[bus["stop"]], bus["call"]
    factor = day["link_time"] * (1 if call == NOBODY else arrays.calls[call]["stretch"])
    return float(link["t_min_s"] * factor), float(link["t_max_s"] * factor)


def action_from_seconds(
    arrays: Arrays, terminal: Terminal, travel_s: float, hold_s: float, charge_s: float
) -> list[float]:
    """Travel, hold and charge."""
    t_min_s, t_max_s = _link_bounds_s(arrays)
    travel = 2 * (travel_s - t_min_s) / max(t_max_s - t_min_s, 1e-9) - 1
    parts = (travel, hold_s / terminal.max_hold_s, charge_s / terminal.max_charge_s)
    return [min(max(part, -1.0), 1.0) for part in parts]


def seconds_from_action(arrays: Arrays, terminal: Terminal, parts: list[float]) -> dict[str, float]:
    """The parts are within [-1, 1]. Of two, neither is the travel."""
    t_min_s, t_max_s = _link_bounds_s(arrays)
    travel = {"travel_s": t_min_s + (parts[0] + 1) / 2 * (t_max_s - t_min_s)} if len(parts) == 3 else {}
    return travel | {
        "hold_s": max(parts[-2], 0.0) * terminal.max_hold_s,
        "charge_s": max(parts[-1], 0.0) * terminal.max_charge_s,
    }


# PART: Every row's open decision in seconds and kWh, for agents that join it to the network's tables.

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
