"""What a planner can read: the town's fixed tables, and what a dispatcher could know at one moment."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ebus_gym.city.charging import PER_QUARTER
from ebus_gym.city.network import network_of
from ebus_gym.city.state import BUS, Arrays, Decision, Phase
from ebus_gym.engine import Records, charge
from ebus_gym.scenario import CityScenario

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@dataclass(frozen=True)
class CityNetwork:
    """What never changes during a day, as read-only structured arrays.

    Vehicles, duties and sites are in the scenario's order, and a bus has its duty's number. A missing index is -1.
    """

    scenario: CityScenario
    vehicles: Records
    duties: Records
    legs: Records
    """Every trip and empty run with the stand after it, duty after duty."""
    calls: Records
    """Every leg at each of its stops, with the link that leaves it."""
    sites: Records
    price_by_quarter: Floats
    shortfall_per_kwh: float
    relief_per_km: float

    @classmethod
    def of(cls, town: CityScenario) -> Self:
        arrays = network_of(town)
        settings = arrays.settings[0]
        tables = (arrays.vehicles, arrays.duties, arrays.legs, arrays.calls, arrays.site_plans, settings["price"])
        vehicles, duties, legs, calls, sites, prices = (np.broadcast_to(x, x.shape) for x in tables)
        shortfall_per_kwh, relief_per_km = float(settings["shortfall_per_kwh"]), float(settings["relief_per_km"])
        return cls(town, vehicles, duties, legs, calls, sites, prices, shortfall_per_kwh, relief_per_km)

    def charge(
        self, bus: int, kw: float, kwh: float, seconds: float, until_kwh: float = math.inf
    ) -> tuple[float, float]:
        """A bus charges from `kwh` at up to `kw` from the grid, for `seconds` or to `until_kwh` or a full battery.

        Returns the energy then in its battery, and the seconds spent.
        """
        return _charge(self.vehicles[self.duties["vehicle"][bus]], kw, kwh, seconds, until_kwh)


def _charge(vehicle: Any, kw: float, kwh: float, seconds: float, until_kwh: float) -> tuple[float, float]:
    curve = vehicle["curve"][: vehicle["curve_points"]].tolist()
    return charge(curve, float(vehicle["efficiency"]), float(kw), float(kwh), float(seconds), float(until_kwh))


@dataclass(frozen=True)
class CitySnapshot:
    """A copy of the state, with no random draw that has yet to play out. Times are seconds after midnight."""

    time_s: float
    decision: Decision
    bus: int
    """The bus that must decide."""
    bus_phase: Ints
    bus_leg: Ints
    """The one that it is on, or whose stand it is at."""
    bus_call: Ints
    """The one that it is at or is driving to."""
    bus_delay_s: Floats
    """Behind its timetable, at its last stop."""
    bus_departure_s: Floats
    """From the stop before its call."""
    bus_ready_s: Floats
    """While it holds: when it can or was told to leave. While it plugs or unplugs: when that ends."""
    bus_pace: Floats
    """Its commanded time for a link, over the timetable's."""
    bus_due_out_s: Floats
    """At a stand: when it can leave, after its turn and no sooner than its timetable says."""
    bus_energy_kwh: Floats
    """Without the link under way."""
    bus_energy_factor: Floats
    """Its consumption over the usual. Until it has driven, this is the day's."""
    bus_relieved: NDArray[np.bool_]
    bus_load: Floats
    bus_site: Ints
    """Where it can still charge, or -1."""
    bus_power_kw: Floats
    """The most that it may now draw."""
    bus_target_kwh: Floats
    """At a site: what it was last told to charge to."""
    bus_ask_s: Floats
    """At a site: when it was last told to ask for a charger."""
    bus_until_s: Floats
    """At a site: until when it was last told to charge."""
    bus_decide_s: Floats
    """At a site: when it next decides, if it is still there."""
    bus_costs: Floats
    """So far, with a column for each `Cost`."""
    site_lines: tuple[tuple[int, ...], ...]
    """The buses on its chargers in the order of plugging in, and then those that queue."""
    site_peak_kw: Floats
    """Of the quarter hours that have ended."""
    site_quarter_kw: Floats
    """The mean power of each of the 96 quarter hours from midnight. The present one counts what was drawn so far."""
    site_chargers_taken: NDArray[np.int16]
    """For each minute of the clock that has passed: the chargers in use, which that minute lacks 24 hours later."""


_OF_THE_BUS = ("leg", "call", "site", "phase", "energy_kwh", "energy_factor", "relieved", "due_out_s")
DECISION = np.dtype(
    [("kind", np.int64), ("time_s", np.float64), ("bus", np.int64), *((x, BUS[x]) for x in _OF_THE_BUS)]
)
"""An open decision. Its last fields are the deciding bus's, as in a snapshot."""


def open_decisions(arrays: Arrays) -> Records:
    days, decisions = arrays.days, np.empty(len(arrays.days), DECISION)
    buses = arrays.buses[np.arange(len(days)), days["bus"]]
    decisions["kind"], decisions["time_s"], decisions["bus"] = days["decision"], days["now_s"], days["bus"]
    for name in _OF_THE_BUS:
        decisions[name] = buses[name]
    return decisions


def _line_of(site: Any, buses: Records) -> tuple[int, ...]:
    line, bus = [], int(site["first"])
    while bus >= 0:
        line.append(bus)
        bus = int(buses["behind"][bus])
    return tuple(line)


def _chargers_taken(sites: Records, now_s: float) -> NDArray[np.int16]:
    """With the minutes that have ended since each site last counted its chargers."""
    taken: NDArray[np.int16] = sites["taken"].copy()
    for index in np.flatnonzero(sites["most_in_use"]):
        minutes = np.arange(sites["minute"][index], int(now_s // 60)) % taken.shape[1]
        taken[index, minutes[:1]] += sites["most_in_use"][index]
        taken[index, minutes[1:]] += sites["in_use"][index]
    return taken


def take_snapshot(arrays: Arrays, row: int) -> CitySnapshot:
    day, buses, sites = arrays.days[row], arrays.buses[row], arrays.sites[row]
    energy_kwh, meter_kwh = buses["energy_kwh"].copy(), sites["meter_kwh"].copy()
    for bus_id in np.flatnonzero(buses["phase"] == Phase.CHARGING):
        bus = buses[bus_id]
        vehicle, seconds = arrays.vehicles[bus["vehicle"]], day["now_s"] - bus["since_s"]
        energy_kwh[bus_id] = _charge(vehicle, bus["share_kw"], bus["energy_kwh"], seconds, math.inf)[0]
        drawn_kwh = (energy_kwh[bus_id] - bus["energy_kwh"]) / vehicle["efficiency"]
        meter_kwh[bus["site"], sites["quarter"][bus["site"]]] += drawn_kwh
    copied = (
        "phase leg call delay_s departure_s ready_s pace due_out_s energy_factor relieved load site target_kwh "
        "ask_s until_s decide_s costs"
    )
    return CitySnapshot(
        time_s=float(day["now_s"]),
        decision=Decision(day["decision"]),
        bus=int(day["bus"]),
        bus_energy_kwh=energy_kwh,
        bus_power_kw=buses["share_kw"].copy(),
        site_lines=tuple(_line_of(site, buses) for site in sites),
        site_peak_kw=sites["peak_kw"].copy(),
        site_quarter_kw=PER_QUARTER * meter_kwh,
        site_chargers_taken=_chargers_taken(sites, float(day["now_s"])),
        **{f"bus_{name}": buses[name].copy() for name in copied.split()},
    )
