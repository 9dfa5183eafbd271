"""What the day plan asks of the buses that are at one site, or reach it, in the present quarter hour."""

import math
from dataclasses import dataclass

import numpy as np

from ebus_gym.agents._base import Floats
from ebus_gym.agents._city._curves import ChargingCurve
from ebus_gym.agents._city._day_plan import DayPlan
from ebus_gym.agents._city._forecast import Forecast
from ebus_gym.agents._city._slots import QUARTER_S, price_in, quarter_end_s
from ebus_gym.agents._city._stands import has_known_arrival, mean_price
from ebus_gym.city import CitySnapshot, Phase


@dataclass(slots=True)
class Request:
    """Each `_kwh` is a level of the battery, and none is below the one before it."""

    bus: int
    curve: ChargingCurve
    is_plugged: bool
    ready_s: float
    """When it can ask for a charger."""
    due_s: float
    """When its power must stop: for it to leave on time, or because it then decides again."""
    leaves_s: float
    """When its power must stop for it to leave on time, which may be hours ahead."""
    late_price: float
    """Of a second. It is infinite if the bus cannot stay, or has another decision to come."""
    gain: float
    """What a kWh in the battery is worth beyond its price."""
    energy_kwh: float
    least_kwh: float
    """For this it stays however late."""
    planned_kwh: float
    welcome_kwh: float
    """Up to here, a kWh now is no dearer than the plan's later ones. It takes them if a charger is idle."""

    @property
    def must_charge(self) -> bool:
        return self.least_kwh > self.energy_kwh


def _levels_in(plan: DayPlan, quarter: int, price: float) -> tuple[Floats, Floats]:
    """Equation 12, for each stand: the level that the plan has by this quarter hour's end, and the welcome one.

    Going back along a duty, it carries what could be bought sooner, as far as the battery has room on the way.
    """
    stands, purchases = plan.stands, plan.purchases
    later_kwh = purchases.kwh * (purchases.quarter > quarter)
    planned_kwh = plan.leaving_kwh - np.bincount(purchases.stand, later_kwh, len(stands))
    no_cheaper_kwh = np.bincount(purchases.stand, later_kwh * (purchases.price >= price - 1e-9), len(stands)).tolist()
    room_kwh = np.where(np.roll(has_known_arrival(stands), -1), 0, stands["full_kwh"] - plan.leaving_kwh).tolist()
    lacking_kwh, late_kwh = (stands["safe_kwh"] - plan.leaving_kwh).tolist(), plan.late_kwh.tolist()
    sooner_kwh, carried_kwh = np.zeros(len(stands)), 0.0
    for stand in reversed(range(len(stands))):
        sooner_kwh[stand] = max(min(carried_kwh, room_kwh[stand]), lacking_kwh[stand]) + no_cheaper_kwh[stand]
        carried_kwh = sooner_kwh[stand] + late_kwh[stand]
    return planned_kwh, planned_kwh + sooner_kwh


class Requests:
    """Reads them from one plan."""

    def __init__(self, forecast: Forecast, plan: DayPlan) -> None:
        self.plan, self._forecast, self._network = plan, forecast, forecast.network
        self._mean_price, self.legs = mean_price(forecast.network), set(plan.stands["leg"].tolist())
        self._levels_by_quarter: dict[int, tuple[Floats, Floats]] = {}

    def _gain(self, stand: int, quarter: int, energy_kwh: float) -> float:
        """At the hedge itself the dual says nothing of what it costs to fall under it."""
        own = self.plan.stands[stand]
        gain = self.plan.worth[stand] - price_in(self._network, quarter) / own["efficiency"]
        would_fall_under = energy_kwh < own["hedge_kwh"] <= self.plan.leaving_kwh[stand] + 1e-3
        return float(max(gain, own["hedge_price"]) if would_fall_under else gain)

    def _levels(self, stand: int, quarter: int, curve: ChargingCurve, kwh: float, gain: float) -> tuple[float, float]:
        """The planned and the welcome level. What a bus has used beyond the plan, it does not make up at a loss."""
        if gain < -1e-3 * self._mean_price:
            return kwh, kwh
        if quarter not in self._levels_by_quarter:
            self._levels_by_quarter[quarter] = _levels_in(self.plan, quarter, price_in(self._network, quarter))
        own = self.plan.stands[stand]
        planned_kwh, welcome_kwh = (float(levels[stand]) for levels in self._levels_by_quarter[quarter])
        if own["is_night"] and self.plan.leaving_kwh[stand] < own["safe_kwh"] - 1e-3:
            if own["end_s"] < (quarter + 2) * QUARTER_S:  # the night's margin is there to be used
                planned_kwh = welcome_kwh
            elif kwh < curve.knee_kwh - 1:  # where a night falls short, chargers have no time for the taper
                welcome_kwh = max(planned_kwh, min(welcome_kwh, curve.knee_kwh))
        full_kwh = float(own["safe_kwh" if own["is_night"] else "full_kwh"])
        return min(planned_kwh, full_kwh), min(welcome_kwh, full_kwh)

    def _request(self, stand: int, state: CitySnapshot, ready_s: float, energy_kwh: float) -> Request:
        own, quarter = self.plan.stands[stand], int(state.time_s // QUARTER_S)
        bus, leg, end_s = int(own["bus"]), self._network.legs[own["leg"]], quarter_end_s(state.time_s)
        is_there = state.bus_leg[bus] == own["leg"] and state.bus_phase[bus] >= Phase.STANDING
        turned_s = ready_s + leg["turn_s"] * (leg["is_trip"] and leg["before_trip"])
        due_out_s = state.bus_due_out_s[bus] if is_there else max(leg["due_out_s"], turned_s)
        leaves_s = float(due_out_s - self._network.sites["unplug_s"][own["site"]])
        may_stay = leaves_s <= end_s and not own["is_night"]
        if own["late_price"] == 0 and not own["is_night"]:
            leaves_s += self._network.scenario.operations.max_extra_charge_s
        curve, gain = self._forecast.curves.of(bus, own["site"]), self._gain(stand, quarter, energy_kwh)
        planned_kwh, welcome_kwh = self._levels(stand, quarter, curve, energy_kwh, gain)
        least_kwh = max(float(own["least_kwh"]) * may_stay, energy_kwh)
        return Request(
            bus=bus,
            curve=curve,
            is_plugged=bool(is_there and Phase.PLUGGING <= state.bus_phase[bus] <= Phase.PAUSED),
            ready_s=ready_s,
            due_s=min(leaves_s, end_s),
            leaves_s=leaves_s,
            late_price=float(own["late_price"]) if may_stay else math.inf,
            gain=max(gain, 0.0),
            energy_kwh=energy_kwh,
            least_kwh=least_kwh,
            planned_kwh=max(planned_kwh, least_kwh),
            welcome_kwh=max(welcome_kwh, least_kwh),
        )

    def at(self, site: int, state: CitySnapshot, deciding: set[int]) -> list[Request]:
        """Of the buses that decide now, and of those that are expected before the quarter hour ends."""
        stands, end_s = self.plan.stands, quarter_end_s(state.time_s)
        arrivals, requests = self._forecast.timing.arrivals(state), []
        has_come = state.bus_leg[stands["bus"]] == stands["leg"]
        is_near = (state.bus_leg[stands["bus"]] < stands["leg"]) & (stands["start_s"] < end_s)
        can_charge = ~state.bus_relieved[stands["bus"]] | stands["is_night"]
        is_over = has_come & (state.bus_phase[stands["bus"]] == Phase.RESTING)
        coming = np.flatnonzero((stands["site"] == site) & (has_come | is_near) & can_charge & ~is_over)
        for stand in coming[np.unique(stands["bus"][coming], return_index=True)[1]].tolist():  # each bus's first
            bus = int(stands["bus"][stand])
            ready_s, energy_kwh = arrivals.time_s[bus], state.bus_energy_kwh[bus] - arrivals.use_kwh[bus]
            if is_near[stand]:
                ready_s, energy_kwh = max(ready_s, stands["start_s"][stand]), self.plan.arriving_kwh[stand]
            was_told = has_come[stand] and state.bus_phase[bus] >= Phase.RESTING and bus not in deciding
            if ready_s < end_s and not was_told:
                requests.append(self._request(stand, state, float(ready_s), max(float(energy_kwh), 0.0)))
        return requests
