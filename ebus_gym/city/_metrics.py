"""A day in figures."""

from typing import Any, NamedTuple

import numpy as np

from ebus_gym.city._state import TINY_KWH, Arrays, Cost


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
