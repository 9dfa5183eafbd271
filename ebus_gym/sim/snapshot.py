"""What a planner can read: the fixed tables (`Network`), the state at one moment (`Snapshot`) and the open decision.

Together they are all that a dispatcher could know, and they hold no random draw that has yet to play out.
A moment is in seconds after the day's start. Buses and stops are numbered from 0, line after line.
"""

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ebus_gym.engine import EntryPoint, Flags, Floats, Ints, Record, Records, inlined, record
from ebus_gym.scenario import Scenario, ScenarioLike, load_as
from ebus_gym.scenario.terminal import Terminal
from ebus_gym.sim.charging import earliest_start
from ebus_gym.sim.network import network_of
from ebus_gym.sim.road import due_next_s, due_out_s, link_bounds_s
from ebus_gym.sim.state import NO_TRIP, NOBODY, Arrays, Decision, Phase, World, world_of

Column = Any
"""An array with an entry for each row. In a table that was indexed by one row, a number."""
_FLAGS = ("timetabled", "is_terminal", "served")
_DECISIONS = tuple(Decision)
_OPEN_DECISION = record(  # a row of `open_decisions`
    ("kind", np.int64, "Decision", "What is asked"),
    ("bus", np.int64, "index", "The bus that must decide"),
    ("line", np.int64, "index", "Its line"),
    ("laps", np.int64, "count", "Its arrivals at the terminal"),
    ("stop", np.int64, "index", "Its stop, counted along the line from 0 at the terminal"),
    ("leaving_first", np.int64, "count", "On reaching the terminal: the buses of its line that must leave before it"),
    ("time_s", np.float64, "s", "The present time"),
    ("t_min_s", np.float64, "s", "The shortest time of the link that leaves, with the day's and the trip's factors"),
    ("t_max_s", np.float64, "s", "That link's longest time, with the same factors"),
    ("due_out_s", np.float64, "s", "When it is due to leave, by its headway or timetable"),
    ("due_next_s", np.float64, "s", "When it is due at the next stop"),
    ("ready_s", np.float64, "s", "On reaching the terminal: when boarding ends. Otherwise the present time"),
    ("charger_free_s", np.float64, "s", "When a charger could first start a new charge"),
    ("energy_kwh", np.float64, "kWh", "The energy in its battery"),
    ("power_kw", np.float64, "kW", "What a running charger gives on this day"),
)

# The fixed tables


def _frozen(values: Any, name: str = "") -> Column:
    """A read-only copy of a field, with flags as booleans and indices as signed numbers."""
    column = np.array(values, bool if name in _FLAGS else np.int64 if values.dtype.kind == "u" else None)
    column.flags.writeable = False
    return column


@dataclass(frozen=True, eq=False)
class Table:
    """Read-only columns. Indexing picks rows of them all, as in `network.lines[state.bus_line].headway_s`."""

    @classmethod
    def _of(cls, records: Records) -> Self:
        return cls(*(_frozen(records[field.name], field.name) for field in fields(cls)))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))


@dataclass(frozen=True, eq=False)
class Lines(Table):
    """A row for each line."""

    first_stop: Column
    """Its row of `links` at the terminal, which its other stops follow."""
    stops: Column
    """The number of its stops, with the terminal."""
    first_bus: Column
    """Its first bus, which its other buses follow."""
    buses: Column
    """The number of its buses."""
    headway_s: Column
    """The wanted seconds between buses. On a timetable, for how long passengers come before each bus."""
    battery_kwh: Column
    """The battery of each bus, in kWh."""
    min_soc: Column
    """The least charge with which a bus leaves the terminal, from 0 to 1."""
    capacity: Column
    """The passengers that a bus holds, or inf."""
    auxiliary_kwh_per_s: Column
    """The kWh that a bus draws in each second away from the terminal."""
    run_s: Column
    """The seconds of a mean lap at full speed, from leaving the terminal to reaching it."""
    layover_s: Column
    """That lap's least seconds at the terminal: boarding, plugging and charging."""
    lap_kwh: Column
    """That lap's energy, in kWh."""
    missed_price: Column
    """The price of an arrival that a headway line lacks. It is 0 on a timetable, and with `costs.paper_only`."""
    shortfall_price: Column
    """The price of a kWh below the target on a bus's last lap. It is 0 in the same cases."""
    timetabled: Column
    """Whether it keeps a timetable, and not a headway."""
    first_call: Column
    """The row of `calls` with which its first trip leaves."""
    trips: Column
    """The number of its trips in the day, which is 0 on a headway line."""


@dataclass(frozen=True, eq=False)
class Links(Table):
    """A row for each stop and the link that leaves it."""

    line: Column
    """Its row of `lines`."""
    is_terminal: Column
    """Whether the stop is the terminal."""
    previous_stop: Column
    """The row of the stop before."""
    next_stop: Column
    """The row of the stop that the link leads to."""
    arrivals_per_s: Column
    """The passengers who come in a second, at a demand of 1."""
    alighting_share: Column
    """The share of the load that gets off here."""
    dwell_s: Column
    """The fixed seconds at the stop, besides boarding."""
    t_min_s: Column
    """The fewest seconds that can be commanded, which is also the traffic's median."""
    t_max_s: Column
    """The most seconds that can be commanded."""
    sigma: Column
    """The shape of the link's log-normal traffic."""
    energy_at_t_min_kwh: Column
    """The kWh that the link takes in `t_min_s`."""
    energy_kwh_per_s: Column
    """How those kWh change with each further second, up to `t_max_s`."""
    s_to_terminal: Column
    """The mean seconds at full speed from leaving the stop to reaching the terminal."""


@dataclass(frozen=True, eq=False)
class Minutes(Table):
    """A row for each minute of the day."""

    price: Column
    """The price of a kWh."""
    demand: Column
    """The factor on the rate at which passengers come."""
    traffic: Column
    """The factor on the traffic's median."""
    pace: Column
    """Mean running times, over those in the day's mean traffic."""
    chargers_up: Column
    """How many chargers can run at once, given outages and the site limit."""


@dataclass(frozen=True, eq=False)
class Calls(Table):
    """A row for each timetabled trip at its departure, at each later stop and at its return.

    Trip k of a line starts at row `first_call + k * (stops + 1)`. `Network.call_leaving` finds a bus's rows.
    Moments are in seconds after the day's start.
    """

    due_s: Column
    """When the bus is due to arrive, or at a trip's first call to leave."""
    leave_s: Column
    """When it gets its departure decision at the earliest."""
    served: Column
    """Whether the trip serves the stop, and does not skip it."""
    opens_s: Column
    """When its passengers begin to come."""
    closes_s: Column
    """When they stop coming."""
    stretch: Column
    """The factor on the times of the link that leaves."""
    link_kwh: Column
    """The most kWh that the link to it takes, for a bus on time."""
    target_soc: Column
    """The charge that the bus should have here, from 0 to 1."""


@dataclass(frozen=True, eq=False)
class Network:
    """A scenario as read-only tables. Get one from `env.unwrapped.network`, or from `Network.of(scenario)`.

    The factors of a randomised day, which are in its `Conditions`, are not applied.
    """

    NO_TRIP: ClassVar[int] = NO_TRIP
    """A row of `calls` that is never due, as is the one after it."""

    scenario: Scenario
    """The scenario, for its prices, its terminal and all other single values."""
    day_s: float
    """The day's length, in seconds."""
    warmup_s: float
    """The seconds at the day's start in which arrivals cost nothing."""
    charger_load: float
    """The share of the day for which the chargers must run to keep up the service."""
    bus_line: Column
    """By bus: its row of `lines`."""
    lines: Lines
    """A row for each line."""
    links: Links
    """A row for each stop and the link that leaves it, line after line."""
    minutes: Minutes
    """A row for each minute of the day."""
    calls: Calls
    """A row for each timetabled trip at each stop."""

    @staticmethod
    def of(scenario: ScenarioLike) -> "Network":
        """Lay out a scenario, with no environment.

        Args:
            scenario: Anything that `load_scenario` takes.

        Returns:
            Its tables.

        Raises:
            InputError: If the scenario cannot be loaded, or is a town.
        """
        return _view(load_as(scenario, Scenario, "Network"))

    def target_kwh(self, line: Any, time_s: Any) -> Column:
        """What FCFS charges a bus of a headway line to.

        Args:
            line: A row of `lines`, or an array of them.
            time_s: Seconds after the day's start, or an array of them.

        Returns:
            The energy in the battery, in kWh.
        """
        lines, lead_s = self.lines[line], 60 * self.scenario.day.target_lead_min
        left = (self.day_s - lead_s - time_s) / self.day_s
        return (lines.min_soc + left * (1 - lines.min_soc)) * lines.battery_kwh

    def minute_at(self, time_s: Any) -> Column:
        """Find a moment's minute.

        Args:
            time_s: Seconds after the day's start, or an array of them.

        Returns:
            The row of `minutes`. The first also stands for earlier times, and the last for later ones.
        """
        return np.clip(np.floor_divide(time_s, 60), 0, len(self.minutes) - 1).astype(int)

    def call_leaving(self, bus: Column, position: Column) -> Column:
        """Find the call with which a bus leaves a stop.

        Args:
            bus: A bus, or an array of them.
            position: The bus's laps × its line's stops + the stop along the line, or an array of those.

        Returns:
            The row of `calls`. It is `NO_TRIP` after the bus's last trip, and on a headway line.
        """
        lines, line = self.lines, self.bus_line[bus]
        stops = lines.stops[line]
        trip = bus - lines.first_bus[line] + lines.buses[line] * (position // stops)
        row = lines.first_call[line] + trip * (stops + 1) + position % stops
        return np.where((position >= 0) & (trip < lines.trips[line]), row, NO_TRIP)

    def call_reaching(self, bus: Column, position: Column) -> Column:
        """Find the call with which a bus reaches a stop.

        Args:
            bus: A bus, or an array of them.
            position: As for `call_leaving`.

        Returns:
            The row of `calls`. At the terminal, that is the return of the trip before.
        """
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


# The state at one moment


@dataclass(frozen=True)
class Conditions:
    """One day's values of what a scenario can randomise."""

    demand: float
    """The factor on the rate at which passengers come."""
    link_time: float
    """The factor on link times."""
    energy: float
    """The factor on energy use."""
    price: float
    """The factor on electricity prices."""
    traffic_sigma: float
    """The scenario's shape of log-normal traffic, times `sigma_factor`."""
    power_kw: float
    """What a running charger gives within the site limit, in kW."""
    sigma_factor: float = 1.0
    """The factor on every link's sigma."""


@dataclass(frozen=True)
class Snapshot:
    """A copy of the state, with no random draw that has yet to play out.

    Moments are in seconds after the day's start. The `bus_*` and `stop_*` arrays run line after line.
    """

    time_s: float
    """The present time."""
    decision: Decision
    """What is asked."""
    bus: int
    """The bus that must decide."""
    conditions: Conditions
    """What was drawn for this day."""
    bus_line: Ints
    """Each bus's line."""
    bus_phase: Ints
    """Its `Phase`."""
    bus_stop: Ints
    """The stop that it is at or is driving to, counted along its line; 0 is the terminal."""
    bus_laps: Ints
    """Its arrivals at the terminal so far. A timetabled line's bus i is on, or waits for, trip i + laps × buses."""
    bus_arrival_s: Floats
    """When it last reached a stop."""
    bus_departure_s: Floats
    """When it last left a stop."""
    bus_command_s: Floats
    """The travel time last commanded, in seconds."""
    bus_ready_s: Floats
    """When its present phase ends. While it drives, that is its commanded arrival, which traffic may delay."""
    bus_energy_kwh: Floats
    """The kWh in its battery, with any booked charge and without the link under way."""
    bus_unbooked_charge_s: Floats
    """The seconds of a charge that is decided, for which it has yet to ask for a charger."""
    bus_is_charging: Flags
    """Whether it draws power now."""
    bus_load: Floats
    """The passengers on board."""
    stop_last_arrival_s: Floats
    """When a bus that serves each stop last arrived there."""
    stop_last_departure_s: Floats
    """When such a bus last left."""
    stop_left_behind: Floats
    """The passengers whom the last bus had no room for."""
    charger_free_s: Floats
    """By charger: when the last charge that is booked on it ends."""
    peak_chargers: int
    """The most chargers that were booked to run at once today."""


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


# The open decision


class OpenDecision(NamedTuple):
    """The decision that the next action answers."""

    kind: Decision
    """What is asked."""
    time_s: float
    """The present time, in seconds after the day's start."""
    bus: int
    """The bus that must decide."""
    line: int
    """Its line."""
    laps: int
    """Its arrivals at the terminal so far."""
    stop: int
    """Its stop, counted along the line; 0 is the terminal."""


def open_decision(arrays: Arrays, row: int) -> OpenDecision:
    day = arrays.days[row]
    bus_id = int(day["bus"])
    bus = arrays.buses[row, bus_id]
    line = int(bus["line"])
    stop = int(bus["stop"] - arrays.lines[line]["first_stop"])
    return OpenDecision(_DECISIONS[day["decision"]], float(day["now_s"]), bus_id, line, int(bus["laps"]), stop)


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
    """Every row's open decision in seconds and kWh, for agents that join it to the network's tables."""
    decisions = np.empty(len(arrays.days), _OPEN_DECISION)
    _DESCRIBE_DECISIONS.call(arrays, decisions)
    return decisions


def _link_bounds_s(arrays: Arrays) -> tuple[float, float]:
    """`link_bounds_s` in plain Python, for the first row's deciding bus."""
    day = arrays.days[0]
    bus = arrays.buses[0, day["bus"]]
    link, call = arrays.links[bus["stop"]], bus["call"]
    factor = day["link_time"] * (1 if call == NOBODY else arrays.calls[call]["stretch"])
    return float(link["t_min_s"] * factor), float(link["t_max_s"] * factor)


def action_from_seconds(
    arrays: Arrays, terminal: Terminal, travel_s: float, hold_s: float, charge_s: float
) -> list[float]:
    """The travel, hold and charge that come nearest to these times, at the first row's open decision."""
    t_min_s, t_max_s = _link_bounds_s(arrays)
    travel = 2 * (travel_s - t_min_s) / max(t_max_s - t_min_s, 1e-9) - 1
    parts = (travel, hold_s / terminal.max_hold_s, charge_s / terminal.max_charge_s)
    return [min(max(part, -1.0), 1.0) for part in parts]


def seconds_from_action(arrays: Arrays, terminal: Terminal, parts: list[float]) -> dict[str, float]:
    """The times that an action within [-1, 1] asks for there. An action of two parts has no travel time."""
    t_min_s, t_max_s = _link_bounds_s(arrays)
    travel = {"travel_s": t_min_s + (parts[0] + 1) / 2 * (t_max_s - t_min_s)} if len(parts) == 3 else {}
    return travel | {
        "hold_s": max(parts[-2], 0.0) * terminal.max_hold_s,
        "charge_s": max(parts[-1], 0.0) * terminal.max_charge_s,
    }
