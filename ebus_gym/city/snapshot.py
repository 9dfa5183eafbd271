"""What a planner can read: the fixed tables (`CityNetwork`), one moment (`CitySnapshot`) and the open decision.

Together they are all that a dispatcher could know, and they hold no random draw that has yet to play out.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ebus_gym.city.charging import charged
from ebus_gym.city.network import network_of
from ebus_gym.city.state import PER_QUARTER, Arrays, Decision, Phase
from ebus_gym.engine import EntryPoint, Flags, Floats, Ints, Records, charge, record, table
from ebus_gym.scenario import CityScenario
from ebus_gym.scenario.city import MINUTES, roster_of

_OPEN_DECISION = record(  # a row of `open_decisions`
    ("kind", np.int64, "Decision", "What is asked"),
    ("time_s", np.float64, "s", "The present time, after midnight"),
    ("bus", np.int64, "index", "The bus that must decide"),
    ("leg", np.int64, "index", "The leg that it is on, or whose stand it is at"),
    ("call", np.int64, "index", "The call that it is at"),
    ("site", np.int64, "index", "The site at which it can charge, or -1"),
    ("phase", np.int64, "Phase", "What it is doing"),
    ("energy_kwh", np.float64, "kWh", "The energy in its battery"),
    ("energy_factor", np.float64, "factor", "Its consumption over the usual. Until it has driven, this is the day's"),
    ("relieved", np.bool_, "flag", "Whether it ran flat or broke down, and a relief works in its place"),
    ("due_out_s", np.float64, "s", "At a stand: when it can leave"),
    ("stand", np.int64, "index", "The leg whose stand it has or will get: `leg`, unless it swapped on the way"),
    ("partner", np.int64, "index", "The bus that it is offered for a swap, or -1"),
    ("date", np.int64, "date", "In a town with a year: the day's date, as in 20230712. Else 0"),
    ("temperature_c", np.float64, "°C", "The day's temperature"),
)
KNOWN_INCIDENT = record(  # a row of `known_incidents`
    ("start_s", np.float64, "s", "When it began"),
    ("end_s", np.float64, "s", "When it ended, or inf if it goes on"),
    ("kind", np.int64, "Incident", "What happened"),
    ("call", np.int64, "index", "The call that its link leaves, or -1"),
    ("site", np.int64, "index", "The site of the charger that failed, or -1"),
    ("bus", np.int64, "index", "The bus that broke down, or -1"),
    ("is_major", np.bool_, "flag", "Whether that bus was out for the day. This shows as its relief comes"),
)


@dataclass(frozen=True)
class CityNetwork:
    """What never changes during a day, as read-only structured arrays.

    Vehicles, duties and sites are in the scenario's order, and the standby buses' duties come last. A bus has the
    number of the duty that it begins on. A missing index is -1, and a moment is in seconds after midnight.
    `ebus_gym/city/state.py` gives each field's meaning and unit.
    """

    scenario: CityScenario
    """The town, for its names and all single values."""
    vehicles: Records
    """A `VEHICLE` for each type of bus: its battery, consumption and charging curve."""
    duties: Records
    """A `DUTY` for each bus: its vehicle, and its first and last leg."""
    legs: Records
    """A `LEG` for each trip or empty run with the stand after it, duty after duty."""
    calls: Records
    """A `CALL` for each leg at each of its stops, with the link that leaves it."""
    sites: Records
    """A `SITE_PLAN` for each site: its chargers, its limit and its demand charges."""
    price_by_quarter: Floats
    """The price of a kWh from the grid, in each of the 96 quarter hours from midnight."""
    shortfall_per_kwh: float
    """The price of a kWh that a bus lacks at its next pull-out."""
    relief_per_km: float
    """The price of a km that a relief drives."""

    @classmethod
    def of(cls, town: CityScenario) -> Self:
        """Lay out a town, with no environment.

        Args:
            town: A loaded scenario of the city model. For one with a year, give one date's from `town_on`. Otherwise
                the tables are those of a day in its coldest month.

        Returns:
            Its tables.
        """
        arrays = network_of(town)
        settings = arrays.settings[0]
        tables = (
            arrays.vehicles[0],
            arrays.duties,
            arrays.legs[0],
            arrays.calls,
            arrays.site_plans[0],
            settings["price"],
        )
        vehicles, duties, legs, calls, sites, prices = (np.broadcast_to(x, x.shape) for x in tables)  # read-only views
        shortfall_per_kwh, relief_per_km = float(settings["shortfall_per_kwh"]), float(settings["relief_per_km"])
        return cls(town, vehicles, duties, legs, calls, sites, prices, shortfall_per_kwh, relief_per_km)

    @property
    def duty_names(self) -> tuple[str, ...]:
        """By duty: the scenario's, and then "Standby 1" and so on."""
        return tuple(roster_of(self.scenario).names)

    def charge(
        self, bus: int, kw: float, kwh: float, seconds: float, until_kwh: float = math.inf
    ) -> tuple[float, float]:
        """Work out a charge along a bus's curve, as the simulator does. It also ends at a full battery.

        Args:
            bus: The bus.
            kw: The most power that it gets, on the grid's side.
            kwh: The energy in its battery at the start.
            seconds: The longest that it charges, which may be infinite.
            until_kwh: The energy in its battery at which it stops.

        Returns:
            The kWh then in its battery, and the seconds spent.
        """
        vehicle = self.vehicles[self.duties["vehicle"][bus]]
        curve = vehicle["curve"][: vehicle["curve_points"]].tolist()
        return charge(curve, float(vehicle["efficiency"]), float(kw), float(kwh), float(seconds), float(until_kwh))


class Whereabouts(NamedTuple):
    """Where all buses are. Each array has a row for each day, and from `phase` on a column for each bus."""

    time_s: Floats
    """The present time, in seconds after midnight."""
    bus: Ints
    """The bus that must decide."""
    phase: Ints
    """Each bus's `Phase`."""
    leg: Ints
    """The leg that it is on, or whose stand it is at."""
    stand: Ints
    """The leg whose stand it has or will get, and so its duty."""
    call: Ints
    """The call that it is at or is driving to."""
    delay_s: Floats
    """The seconds by which it was behind its timetable at its last stop."""
    ready_s: Floats
    """While it holds: when it can or was told to leave."""


def take_whereabouts(arrays: Arrays) -> Whereabouts:
    by_bus = (arrays.buses[name].copy() for name in Whereabouts._fields[2:])
    return Whereabouts(arrays.days["now_s"].copy(), arrays.days["bus"].copy(), *by_bus)


@dataclass(frozen=True)
class CitySnapshot:
    """A copy of the state, with no random draw that has yet to play out.

    Moments are in seconds after midnight. The `bus_*` arrays are by bus, and the `site_*` ones by site.
    """

    time_s: float
    """The present time."""
    date: int
    """In a town with a year: the day's date, as in 20230712. Else 0."""
    temperature_c: float
    """The day's temperature."""
    decision: Decision
    """What is asked."""
    bus: int
    """The bus that must decide."""
    partner: int
    """The bus that it is offered for a swap, or -1."""
    bus_phase: Ints
    """Each bus's `Phase`."""
    bus_leg: Ints
    """The row of `network.legs` that it is on, or whose stand it is at."""
    bus_stand: Ints
    """The leg whose stand it has or will get, and so its duty. That is `bus_leg`, unless it swapped on the way."""
    bus_call: Ints
    """The row of `network.calls` that it is at or is driving to."""
    bus_delay_s: Floats
    """The seconds by which it was behind its timetable at its last stop."""
    bus_trip_end_s: Floats
    """When its last trip ended, or -inf."""
    bus_departure_s: Floats
    """When it left the stop before its call."""
    bus_ready_s: Floats
    """While it holds: when it can or was told to leave. While it plugs or unplugs: when that ends."""
    bus_pace: Floats
    """Its commanded time for a link, over the timetable's."""
    bus_due_out_s: Floats
    """At a stand: when it can leave, after its turn and no sooner than its timetable says."""
    bus_energy_kwh: Floats
    """The kWh in its battery, without the link under way."""
    bus_energy_factor: Floats
    """Its consumption over the usual. Until it has driven, this is the day's."""
    bus_relieved: Flags
    """Whether it ran flat or broke down, and a relief works in its place."""
    bus_held_by: Ints
    """The `Incident` that holds it up on its link, or -1."""
    bus_load: Floats
    """The passengers on board."""
    bus_site: Ints
    """The site at which it can still charge, or -1."""
    bus_power_kw: Floats
    """The most kW that it may now draw from the grid."""
    bus_target_kwh: Floats
    """At a site: the kWh that it was last told to charge to."""
    bus_ask_s: Floats
    """At a site: when it was last told to ask for a charger."""
    bus_until_s: Floats
    """At a site: until when it was last told to charge."""
    bus_decide_s: Floats
    """At a site: when it next decides, if it is still there."""
    bus_costs: Floats
    """Its costs so far in the scenario's currency, with a column for each `Cost`."""
    site_lines: tuple[tuple[int, ...], ...]
    """The buses on each site's chargers in the order of plugging in, and then those that queue."""
    site_peak_kw: Floats
    """The highest mean kW of the quarter hours that have ended."""
    site_demand_kw: Floats
    """The same within each window, with a column for each of `network.sites["demand_per_kw"]`."""
    site_quarter_kw: Floats
    """The mean kW of each of the 96 quarter hours from midnight. The present one counts what was drawn so far."""
    site_chargers_taken: NDArray[np.int16]
    """For each minute of the clock that has passed: the chargers in use, which that minute lacks 24 hours later."""
    site_failed: Ints
    """The chargers that have failed, and are not yet repaired."""
    incidents: Records
    """Those that have begun, in that order.

    - `kind`, `start_s`, `end_s`: the `Incident`, and when it began and ended. While it goes on, its end is inf.
    - `call`, `site`: the row of `network.calls` that its link leaves, or the site of its charger. The other is -1.
    - `bus`, `is_major`: the bus that broke down, and once that has ended whether a relief took its place.
    """

    def whereabouts(self) -> Whereabouts:
        """Give the buses' places as the environment's `whereabouts` does, with one row."""
        by_bus = (getattr(self, f"bus_{name}")[None] for name in Whereabouts._fields[2:])
        return Whereabouts(np.array([self.time_s]), np.array([self.bus]), *by_bus)


def _line_from(bus: int, behind: list[int]) -> tuple[int, ...]:
    line = []
    while bus >= 0:
        line.append(bus)
        bus = behind[bus]
    return tuple(line)


def catch_up(arrays: Arrays, row: int, energy_kwh: Floats, meter_kwh: Floats, taken: NDArray[np.int16]) -> None:
    """Add to these copies what has happened since each bus's and site's last event, as only events update the state."""
    now_s, buses, sites = arrays.days[row].now_s, arrays.buses[row], arrays.sites[row]
    for index in range(len(buses)):
        bus = buses[index]
        if bus.phase == Phase.CHARGING:
            vehicle = arrays.vehicles[0, bus.vehicle]
            energy_kwh[index] = charged(vehicle, bus.share_kw, bus.energy_kwh, now_s - bus.since_s, math.inf)[0]
            meter_kwh[bus.site, sites[bus.site].quarter] += (energy_kwh[index] - bus.energy_kwh) / vehicle.efficiency
    for index in range(len(sites)):
        site = sites[index]
        for minute in range(site.minute, int(now_s // 60) if site.most_in_use else 0):
            taken[index, minute % MINUTES] += site.most_in_use if minute == site.minute else site.in_use


_CATCH_UP = EntryPoint(catch_up)


def known_incidents(arrays: Arrays, row: int) -> Records:
    """A day's incidents, without those that have yet to begin and the ends of those that go on."""
    day = arrays.days[row]
    begun = arrays.incidents[row, : day["incidents"]]
    begun = begun[begun["start_s"] <= day["now_s"]]
    known = table(KNOWN_INCIDENT, len(begun), **{x: begun[x] for x in ("start_s", "kind", "call", "site", "bus")})
    has_ended = begun["start_s"] + begun["length_s"] <= day["now_s"]
    known["end_s"] = np.where(has_ended, begun["start_s"] + begun["length_s"], np.inf)
    known["is_major"] = begun["is_major"] & has_ended
    return np.sort(known)


def take_snapshot(arrays: Arrays, row: int) -> CitySnapshot:
    day, buses, sites = arrays.days[row], arrays.buses[row], arrays.sites[row]
    energy_kwh, meter_kwh, taken = buses["energy_kwh"].copy(), sites["meter_kwh"].copy(), sites["taken"].copy()
    _CATCH_UP.call(arrays, int(row), energy_kwh, meter_kwh, taken)
    behind = buses["behind"].tolist()
    copied = (
        "phase leg stand call delay_s departure_s ready_s pace due_out_s energy_factor relieved held_by load site "
        "trip_end_s target_kwh ask_s until_s decide_s costs"
    )
    return CitySnapshot(
        time_s=float(day["now_s"]),
        date=int(day["date"]),
        temperature_c=float(day["temperature_c"]),
        decision=Decision(day["decision"]),
        bus=int(day["bus"]),
        partner=int(day["partner"]),
        bus_energy_kwh=energy_kwh,
        bus_power_kw=buses["share_kw"].copy(),
        site_lines=tuple(_line_from(first, behind) for first in sites["first"].tolist()),
        site_peak_kw=sites["peak_kw"][:, 0].copy(),
        site_demand_kw=sites["peak_kw"].copy(),
        site_quarter_kw=PER_QUARTER * meter_kwh,
        site_chargers_taken=taken,
        site_failed=sites["failed"].copy(),
        incidents=known_incidents(arrays, row),
        **{f"bus_{name}": buses[name].copy() for name in copied.split()},
    )


def open_decisions(arrays: Arrays) -> Records:
    """Every row's open decision in seconds and kWh, for agents that join it to the network's tables."""
    days = arrays.days
    of_day = {name: days[name] for name in ("bus", "partner", "date", "temperature_c")}
    decisions = table(_OPEN_DECISION, len(days), kind=days["decision"], time_s=days["now_s"], **of_day)
    buses = arrays.buses[np.arange(len(days)), days["bus"]]
    for name in decisions.dtype.names[3:-3]:  # the rest are the deciding bus's own fields
        decisions[name] = buses[name]
    return decisions
