"""The optional record of a day: every call, and every spell at a site."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ebus_gym.city.charging import PER_QUARTER
from ebus_gym.city.events import EARLIEST_S, LATEST_S
from ebus_gym.city.snapshot import CityNetwork
from ebus_gym.city.state import SPELL, TINY_KWH, VISIT, Arrays, Cost, Phase
from ebus_gym.engine import Records, record, table
from ebus_gym.scenario import CityScenario

# PART: A day in figures.


class CityCosts(NamedTuple):
    """What accrued in one step: a number each on a single environment, and else an array with a row for each day."""

    waiting: Any
    riding: Any
    """It is below 0 where a bus makes up time."""
    early: Any
    relief: Any
    electricity: Any
    peak: Any
    shortfall: Any
    reserve: Any
    provision: Any
    """Paid early for later costs, or given back. Over a day it sums to 0."""
    elapsed_s: Any
    """From this decision to the next."""

    @property
    def total(self) -> Any:
        """Minus the environment's own reward."""
        return sum(self[:-1])


def paid_costs(arrays: Arrays, rows: list[int] | slice) -> CityCosts:
    """Each day's totals, as far as its rewards have paid them. A day's first step pays for all before it too."""
    days = arrays.days[rows]
    paid = np.vstack([arrays.buses["costs"][rows].sum(axis=1).T, arrays.buses["provision"][rows].sum(axis=1)])
    return CityCosts(*np.vstack([paid * days["rewarded"], days["now_s"]]))


def _battery_metrics(arrays: Arrays, row: int) -> dict[str, float]:
    buses, vehicles = arrays.buses[row], arrays.vehicles[arrays.duties["vehicle"]]
    lowest_kwh, reserve_kwh, battery_kwh = buses["lowest_kwh"], vehicles["reserve_kwh"], vehicles["battery_kwh"]
    taken_kwh = (np.minimum(reserve_kwh - TINY_KWH, vehicles["start_kwh"]) - lowest_kwh).clip(0)
    lacking_kwh = vehicles["start_kwh"] - buses["energy_kwh"]
    lacking_kwh = np.where(lacking_kwh > TINY_KWH, lacking_kwh, 0.0)
    return {
        "min_soc": float((lowest_kwh / battery_kwh).min()),
        "reserve_kwh": float(taken_kwh.sum()),
        "worst_shortfall": float((lacking_kwh / battery_kwh).max()),
        "next_day_margin": float(((lowest_kwh - lacking_kwh - reserve_kwh) / battery_kwh).min()),
    }


def day_metrics(arrays: Arrays, row: int) -> dict[str, float]:
    """docs/city.md defines each metric. A mean over nothing is 0."""
    day = dict(zip(arrays.days.dtype.names, arrays.days[row].item(), strict=True))
    costs: list[float] = np.sum(arrays.buses["costs"][row], axis=0).tolist()
    service_cost, charging_cost = sum(costs[: Cost.ELECTRICITY]), sum(costs[Cost.ELECTRICITY :])
    return {
        "total_cost": service_cost + charging_cost,
        "service_cost": service_cost,
        "charging_cost": charging_cost,
        **{f"{part.name.lower()}_cost": costs[part] for part in Cost},
        "energy_kwh": day["grid_kwh"],
        "used_kwh": day["used_kwh"],
        "shortfall_kwh": day["shortfall_kwh"],
        "peak_kw": float(arrays.sites["peak_kw"][row].sum()),
        "charger_queue_s": day["charger_queue_s"] / max(day["charges"], 1),
        "punctuality": day["punctual"] / max(day["timepoints"], 1),
        "passengers": float(day["passengers"]),
        "passenger_wait_s": day["passenger_wait_s"] / max(day["passengers"], 1),
        "left_behind": float(day["left_behind"]),
        "gave_up": float(day["gave_up"]),
        "stranded": float(day["stranded"]),
        **_battery_metrics(arrays, row),
    }


# PART: The optional record of a day: every call, and every spell at a site.

_CHARGE = record(
    ("request_s plug_s charge_start_s charge_end_s free_s start_kwh end_kwh", np.float64),
    ("bus site leg charger", np.int64),
)
_SPELLS_A_STEP = 256
"""For each bus. A step has at most a quarter hour of charging, in which each review may give it a new share."""


@dataclass(frozen=True)
class CityTrace:
    """A day so far, in structured arrays. What has not happened is NaN."""

    scenario: CityScenario
    visits: Records
    """A row for each of `network.calls`."""
    spells: Records
    """Each time for which a bus at a site stayed in one phase, with one share of the power."""
    bus_costs: NDArray[np.float64]
    """A row for each bus, and a column for each `Cost`."""
    site_quarter_kw: NDArray[np.float64]
    """A row for each site: the mean power of the 96 quarter hours from midnight."""

    def __post_init__(self) -> None:
        """A day of the model's first revision was stored with no column for the reserve."""
        missing = len(Cost) - self.bus_costs.shape[1]
        object.__setattr__(self, "bus_costs", np.pad(self.bus_costs, ((0, 0), (0, missing))))

    @cached_property
    def network(self) -> CityNetwork:
        return CityNetwork.of(self.scenario)

    @cached_property
    def delay_s(self) -> NDArray[np.float64]:
        """By call: how long after its time the bus left, or at the end of a leg arrived."""
        times_s, ends = self.visits["departure_s"].copy(), self.network.legs["last_call"]
        times_s[ends] = self.visits["arrival_s"][ends]
        delay_s: NDArray[np.float64] = times_s - self.network.calls["due_s"]
        return delay_s

    @cached_property
    def charges(self) -> Records:
        """Each stay on a charger, in order of plugging in. Chargers are alike, so each takes the first free one."""
        spells = self.spells[np.lexsort((self.spells["start_s"], self.spells["bus"]))]
        before = np.roll(spells, 1)
        goes_on = (spells["leg"] == before["leg"]) & (spells["start_s"] == before["end_s"])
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

    def charging_kwh(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each of `spells` (rows), what its battery had gained in it by each of these times (columns)."""
        spells = self.spells
        gained_kwh = np.where(
            times_s >= spells["end_s"][:, None], (spells["end_kwh"] - spells["start_kwh"])[:, None], 0
        )
        within = (spells["start_s"][:, None] < times_s) & (times_s < spells["end_s"][:, None])
        for row, column in np.argwhere(within & (spells["share_kw"] > 0)[:, None]):
            spell = spells[row]
            seconds = times_s[column] - spell["start_s"]
            kwh = self.network.charge(spell["bus"], spell["share_kw"], spell["start_kwh"], seconds)[0]
            gained_kwh[row, column] = kwh - spell["start_kwh"]
        return gained_kwh


def on_time(delay_s: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Whether each delay is from 1 minute early to 5 late."""
    return (delay_s >= EARLIEST_S) & (delay_s <= LATEST_S)


def _charge_row(stay: Records) -> tuple[float, ...]:
    plugged, drawing = stay[stay["phase"] != Phase.QUEUEING], stay[stay["phase"] == Phase.CHARGING]
    drawn_s = (drawing["start_s"][0], drawing["end_s"][-1]) if len(drawing) else (math.nan, math.nan)
    first, last = stay[0], stay[-1]
    times_s = (first["start_s"], plugged["start_s"][0], *drawn_s, last["end_s"])
    return *times_s, first["start_kwh"], last["end_kwh"], first["bus"], first["site"], first["leg"], 0


def with_new_trace(arrays: Arrays) -> Arrays:
    unknown = dict.fromkeys(("arrival_s", "departure_s", "soc", "stranded_s"), math.nan)
    return with_trace_room(arrays._replace(visits=table(VISIT, len(arrays.calls), **unknown)))


def with_trace_room(arrays: Arrays) -> Arrays:
    """Arrays whose trace can take the next step."""
    used = int(arrays.days["spells"][0])
    if used > len(arrays.spells):
        raise RuntimeError("One step had more spells at the sites than the trace could hold.")
    needed = used + _SPELLS_A_STEP * (len(arrays.duties) + 16)
    if needed <= len(arrays.spells):
        return arrays
    spells = np.zeros(2 * needed, SPELL)
    spells[:used] = arrays.spells[:used]
    return arrays._replace(spells=spells)


def take_trace(town: CityScenario, arrays: Arrays) -> CityTrace:
    """A bus's departure from a stop that is no timepoint is set as it arrives, so it may lie a dwell ahead."""
    spells = with_trace_room(arrays).spells[: arrays.days["spells"][0]].copy()
    costs, meter_kwh = arrays.buses["costs"][0].copy(), arrays.sites["meter_kwh"][0]
    return CityTrace(town, arrays.visits.copy(), spells, costs, PER_QUARTER * meter_kwh)
