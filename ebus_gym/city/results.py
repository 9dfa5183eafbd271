"""What a day gives: the parts of its cost, its metrics, and on request its trace."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.city.events import EARLIEST_S, LATEST_S
from ebus_gym.city.picture import Spot, spot_of
from ebus_gym.city.snapshot import KNOWN_INCIDENT, CityNetwork, known_incidents
from ebus_gym.city.state import PER_QUARTER, SWAP, TINY_KWH, VISIT, Arrays, Cost, Phase
from ebus_gym.engine import Flags, Floats, Ints, Records, record, table, with_room
from ebus_gym.scenario import CityScenario
from ebus_gym.scenario.city import demand_windows, peak_metric, peak_metrics, roster_of

_SPELLS_A_STEP = 256
"""The most spells of one bus in a step. That has at most a quarter hour of charging, with a spell for each review."""
_COST_METRICS = [f"{part.name.lower()}_cost" for part in Cost]
_CHARGE = record(  # one stay on a charger
    ("request_s", np.float64, "s", "When the bus asked for a charger"),
    ("plug_s", np.float64, "s", "When it got one"),
    ("charge_start_s", np.float64, "s", "When it began to charge, or NaN if it never did"),
    ("charge_end_s", np.float64, "s", "When it last charged, or NaN"),
    ("free_s", np.float64, "s", "When it left the charger"),
    ("start_kwh", np.float64, "kWh", "The energy in its battery before"),
    ("end_kwh", np.float64, "kWh", "The energy in its battery after"),
    ("bus", np.int64, "index", "The bus"),
    ("site", np.int64, "index", "The site"),
    ("leg", np.int64, "index", "The leg whose stand it was"),
    ("charger", np.int64, "index", "The charger, counted from 0 at its site"),
)


class CityCosts(NamedTuple):
    """What accrued in one step, in the scenario's currency.

    Each part is a number on a single environment, and else an array with a row for each day.
    """

    waiting: Any
    """For passengers who wait after their bus was due."""
    riding: Any
    """For those on board, as a bus falls behind its timetable. It is below 0 where a bus makes up time."""
    early: Any
    """For leaving timepoints early."""
    relief: Any
    """For buses that ran flat or broke down for the day, and for what their reliefs drive."""
    electricity: Any
    """For energy from the grid."""
    peak: Any
    """For a rise of a site's highest quarter hour."""
    shortfall: Any
    """For the energy that buses lack at their next pull-out."""
    reserve: Any
    """For going deeper into a reserve."""
    overtime: Any
    """For swaps to duties that end later. It is below 0 where a swap undoes that."""
    swap: Any
    """For the trouble of swaps."""
    provision: Any
    """Paid early for later costs, or given back. Over a day it sums to 0."""
    elapsed_s: Any
    """No cost, but the seconds from this decision to the next."""

    @property
    def total(self) -> Any:
        """The sum of the costs, which is minus the environment's own reward."""
        return sum(self[:-1])


def paid_costs(arrays: Arrays, rows: list[int] | slice) -> CityCosts:
    """Each day's totals, as far as its rewards have paid them. A day's first step pays for all before it too."""
    days = arrays.days[rows]
    paid = np.vstack([arrays.buses["costs"][rows].sum(axis=1).T, arrays.buses["provision"][rows].sum(axis=1)])
    return CityCosts(*np.vstack([paid * days["rewarded"], days["now_s"]]))


def _battery_metrics(arrays: Arrays, row: int) -> dict[str, float]:
    """In plain Python, which for a fleet is quicker than NumPy's many calls."""
    buses, vehicles = arrays.buses[row], arrays.vehicles[0][["battery_kwh", "start_kwh", "reserve_kwh"]].tolist()
    socs, taken_kwh, shortfalls, margins = [], [], [], []
    for kind, kwh, lowest_kwh in zip(
        *(buses[x].tolist() for x in ("vehicle", "energy_kwh", "lowest_kwh")), strict=True
    ):
        battery_kwh, start_kwh, reserve_kwh = vehicles[kind]
        lacking_kwh = start_kwh - kwh if start_kwh - kwh > TINY_KWH else 0.0
        socs.append(lowest_kwh / battery_kwh)
        taken_kwh.append(max(min(reserve_kwh - TINY_KWH, start_kwh) - lowest_kwh, 0.0))
        shortfalls.append(lacking_kwh / battery_kwh)
        margins.append((lowest_kwh - lacking_kwh - reserve_kwh) / battery_kwh)
    return {
        "min_soc": min(socs),
        "reserve_kwh": float(np.add.reduce(taken_kwh)),
        "worst_shortfall": max(shortfalls),
        "next_day_margin": min(margins),
    }


def day_metrics(arrays: Arrays, row: int) -> dict[str, float]:
    """docs/city.md defines each metric. A mean over nothing is 0."""
    day = dict(zip(arrays.days.dtype.names, arrays.days[row].item(), strict=True))
    costs: list[float] = arrays.buses["costs"][row].sum(axis=0).tolist()
    service_cost = sum(costs[: Cost.ELECTRICITY]) + sum(costs[Cost.OVERTIME :])
    charging_cost, dispatches = sum(costs[Cost.ELECTRICITY : Cost.OVERTIME]), arrays.settings["dispatches"][0]
    return {
        "total_cost": service_cost + charging_cost,
        "service_cost": service_cost,
        "charging_cost": charging_cost,
        **dict(zip(_COST_METRICS, costs if dispatches else costs[: Cost.OVERTIME], strict=False)),
        "energy_kwh": day["grid_kwh"],
        "used_kwh": day["used_kwh"],
        "shortfall_kwh": day["shortfall_kwh"],
        "peak_kw": float(arrays.sites["peak_kw"][row, :, 0].sum()),
        "charger_queue_s": day["charger_queue_s"] / max(day["charges"], 1),
        "punctuality": day["punctual"] / max(day["timepoints"], 1),
        "passengers": float(day["passengers"]),
        "passenger_wait_s": day["passenger_wait_s"] / max(day["passengers"], 1),
        "left_behind": float(day["left_behind"]),
        "gave_up": float(day["gave_up"]),
        "stranded": float(day["stranded"]),
        **_battery_metrics(arrays, row),
        **{name: float(day[name]) for name in ("swaps", "breakdowns") if dispatches},
    }


def year_metrics(town: CityScenario, today: CityScenario, arrays: Arrays, row: int) -> dict[str, float]:
    """What a day in a town with a year has besides. A window that does not hold on its date has a peak of 0."""
    date, peaks_kw = int(arrays.days["date"][row]), dict.fromkeys(peak_metrics(town), 0.0)
    for site, own_kw in zip(today.sites, arrays.sites["peak_kw"][row].tolist(), strict=True):
        if site.chargers:
            peaks_kw |= {
                peak_metric(site, x.name): kw for x, kw in zip(demand_windows(today, site), own_kw, strict=False)
            }
    return {"date": date, "temperature_c": float(arrays.days["temperature_c"][row]), **peaks_kw}


def on_time(delay_s: Floats) -> Flags:
    """Tell which delays count as punctual.

    Args:
        delay_s: Seconds behind the timetable, such as `CityTrace.delay_s`.

    Returns:
        For each, whether it is from 1 minute early to 5 late. NaN is not.
    """
    return (delay_s >= EARLIEST_S) & (delay_s <= LATEST_S)


@dataclass(frozen=True)
class CityTrace:
    """A day so far, in structured arrays. Moments are in seconds after midnight, and NaN if they have not come."""

    scenario: CityScenario
    """The town that was played."""
    visits: Records
    """A row for each of `network.calls`.

    - `arrival_s`, `departure_s`: when the bus arrived and left.
    - `soc`: its charge on arrival, from 0 to 1.
    - `boarded`, `left_behind`, `load`: the passengers who boarded, who did not fit, and who left on board.
    - `stranded_s`: when it ran flat on the link to this call.
    """
    spells: Records
    """Each time for which a bus at a site stayed in one phase from `QUEUEING` on, with one share of the power.

    - `bus`, `site`, `leg`, `phase`: who was where, after which of `network.legs`, and in which `Phase`.
    - `start_s`, `end_s`, `start_kwh`, `end_kwh`: when it began and ended, and the battery's energy then.
    - `share_kw`: the most grid power that the bus could draw.
    """
    bus_costs: Floats
    """In the scenario's currency: a row for each bus, and a column for each `Cost`."""
    site_quarter_kw: Floats
    """A row for each site: the mean kW of each of the 96 quarter hours from midnight."""
    dispatches: bool = False
    """Whether the day could have swaps and incidents, as on `EBusDispatch-v0`."""
    swaps: Records = field(default_factory=lambda: table(SWAP, 0))
    """Each swap, in order.

    - `time_s`, `bus`, `partner`: when it was accepted, who was offered it, and who with.
    - `stand`, `partner_stand`: the rows of `network.legs` whose stands, with all later legs, the two gave up.
    """
    incidents: Records = field(default_factory=lambda: table(KNOWN_INCIDENT, 0))
    """Each incident that has begun, as in `CitySnapshot.incidents`."""

    @cached_property
    def network(self) -> CityNetwork:
        """The town's fixed tables."""
        return CityNetwork.of(self.scenario)

    @cached_property
    def bus_legs(self) -> list[list[int]]:
        """By bus: the rows of `network.legs` that it ran or is to run, in that order."""
        duties = self.network.duties
        last_legs = duties["last_leg"][self.network.legs["bus"]]
        legs = [list(range(duty["first_leg"], duty["last_leg"] + 1)) for duty in duties]
        for swap in self.swaps:
            own, other = (range(stand + 1, last_legs[stand] + 1) for stand in (swap["stand"], swap["partner_stand"]))
            legs[swap["bus"]][-len(own) :], legs[swap["partner"]][-len(other) :] = other, own
        return legs

    @cached_property
    def leg_buses(self) -> Ints:
        """By leg: the bus that ran it, or is to run it. A relief has the number of the bus that it replaces."""
        buses = np.zeros(len(self.network.legs), np.int64)
        for bus, legs in enumerate(self.bus_legs):
            buses[legs] = bus
        return buses

    @cached_property
    def lost_s(self) -> Floats:
        """By bus: when it ran flat or had a major breakdown, and so called for a relief. Else NaN."""
        lost_s, major = np.full(len(self.network.duties), np.nan), self.incidents[self.incidents["is_major"]]
        np.fmin.at(lost_s, self.leg_buses[self.network.calls["leg"]], self.visits["stranded_s"])
        np.fmin.at(lost_s, major["bus"], major["start_s"])
        return lost_s

    @cached_property
    def incident_spots(self) -> list[Spot]:
        """For each of `incidents`: the `name` of its link or site, and its `origin` and `destination` among places."""
        return [spot_of(self.scenario, incident) for incident in self.incidents]

    @cached_property
    def swap_stations(self) -> list[str]:
        """For each of `swaps`: the place that names its station."""
        places = self.network.calls["place"][self.network.legs["last_call"][self.swaps["stand"]]]
        return [roster_of(self.scenario).stations[self.scenario.places[place].name] for place in places]

    @cached_property
    def delay_s(self) -> Floats:
        """By call: how many seconds after its time the bus left, or at the end of a leg arrived."""
        times_s, ends = self.visits["departure_s"].copy(), self.network.legs["last_call"]
        times_s[ends] = self.visits["arrival_s"][ends]
        delay_s: Floats = times_s - self.network.calls["due_s"]
        return delay_s

    @cached_property
    def charges(self) -> Records:
        """Each stay on a charger, in order of plugging in.

        - `bus`, `site`, `leg`, `charger`: who was where. Chargers are alike, so each stay takes the first free one.
        - `request_s`, `plug_s`, `free_s`: when the bus asked for a charger, got one, and left it.
        - `charge_start_s`, `charge_end_s`: when it first and last charged.
        - `start_kwh`, `end_kwh`: the energy in its battery before and after.
        """
        spells = self.spells[np.lexsort((self.spells["start_s"], self.spells["bus"]))]
        before = np.roll(spells, 1)
        goes_on = (spells[["bus", "site"]] == before[["bus", "site"]]) & (spells["start_s"] == before["end_s"])
        # Charging and pausing alternate. Any other step back in the phases begins a new stay.
        rank, rank_before = (np.where(x["phase"] == Phase.PAUSED, Phase.CHARGING, x["phase"]) for x in (spells, before))
        stays = np.split(spells, np.flatnonzero(~(goes_on & (rank >= rank_before)))[1:])
        rows = [_charge_row(stay) for stay in stays if (stay["phase"] != Phase.QUEUEING).any()]
        charges = np.sort(np.array(rows, _CHARGE), order=["plug_s", "bus"])
        free_s: list[list[float]] = [[] for _ in self.scenario.sites]
        for charge in charges:
            own = free_s[charge["site"]]
            charger = next((index for index, time_s in enumerate(own) if time_s <= charge["plug_s"]), len(own))
            own[charger : charger + 1], charge["charger"] = [charge["free_s"]], charger
        return charges

    def charging_kwh(self, times_s: Floats) -> Floats:
        """Follow the batteries through their spells.

        Args:
            times_s: Moments, in seconds after midnight.

        Returns:
            For each of `spells` (rows) and each moment (columns): the kWh that the battery had gained in that spell.
        """
        spells = self.spells
        start_s, end_s = spells["start_s"][:, None], spells["end_s"][:, None]
        gained_kwh = np.where(times_s >= end_s, (spells["end_kwh"] - spells["start_kwh"])[:, None], 0)
        for row, column in np.argwhere((start_s < times_s) & (times_s < end_s) & (spells["share_kw"] > 0)[:, None]):
            spell = spells[row]
            seconds = times_s[column] - spell["start_s"]
            kwh = self.network.charge(spell["bus"], spell["share_kw"], spell["start_kwh"], seconds)[0]
            gained_kwh[row, column] = kwh - spell["start_kwh"]
        return gained_kwh


def _charge_row(stay: Records) -> tuple[float, ...]:
    """The `_CHARGE` of one stay's spells, with no charger yet."""
    plugged, drawing = stay[stay["phase"] != Phase.QUEUEING], stay[stay["phase"] == Phase.CHARGING]
    drawn_s = (drawing["start_s"][0], drawing["end_s"][-1]) if len(drawing) else (math.nan, math.nan)
    first, last = stay[0], stay[-1]
    times_s = (first["start_s"], plugged["start_s"][0], *drawn_s, last["end_s"])
    return *times_s, first["start_kwh"], last["end_kwh"], first["bus"], first["site"], first["leg"], 0


def with_new_trace(arrays: Arrays) -> Arrays:
    unknown = dict.fromkeys(("arrival_s", "departure_s", "soc", "stranded_s"), math.nan)
    return with_trace_room(arrays._replace(visits=table(VISIT, len(arrays.calls), **unknown), swaps=table(SWAP, 0)))


def with_trace_room(arrays: Arrays) -> Arrays:
    """Arrays whose trace can take the next step."""
    used = int(arrays.days["spells"][0])
    if used > len(arrays.spells):
        raise RuntimeError("One step had more spells at the sites than the trace could hold.")
    spells = with_room(arrays.spells, used, _SPELLS_A_STEP * (len(arrays.duties) + 16))
    return arrays if spells is arrays.spells else arrays._replace(spells=spells)


def with_swap(arrays: Arrays) -> Arrays:
    """Arrays whose trace has the swap that is now offered."""
    day, stands = arrays.days[0], arrays.buses["stand"][0]
    swap = (day["now_s"], day["bus"], day["partner"], stands[day["bus"]], stands[day["partner"]])
    return arrays._replace(swaps=np.concatenate([arrays.swaps, np.array([swap], SWAP)], dtype=SWAP))


def take_trace(town: CityScenario, arrays: Arrays) -> CityTrace:
    """A copy of the trace. A departure from a stop that is no timepoint is set on arrival, so it may lie ahead."""
    spells = with_trace_room(arrays).spells[: arrays.days["spells"][0]].copy()
    costs, meter_kwh = arrays.buses["costs"][0].copy(), arrays.sites["meter_kwh"][0]
    dispatch = (bool(arrays.settings["dispatches"][0]), arrays.swaps.copy(), known_incidents(arrays, 0))
    return CityTrace(town, arrays.visits.copy(), spells, costs, PER_QUARTER * meter_kwh, *dispatch)
