"""A duty's energy if it keeps its timetable and never waits for a charger or for power."""

import math
from typing import NamedTuple

from ebus_gym._engine._curve import charge
from ebus_gym.scenario._city._legs import Leg, Roster, roster_of
from ebus_gym.scenario._city._schema import CityScenario
from ebus_gym.scenario._city._tariff import MINUTES, chargers_by_minute, climate_kw


class Stand(NamedTuple):
    """One at which a bus can charge, if need be by staying late."""

    kw: float
    charge_s: float
    """The time that the timetable leaves for it."""


class Budget:
    """Each list has an entry for each leg of the duty."""

    def __init__(self, roster: Roster, duty: int, chargers_up: list[list[int]]) -> None:
        town = roster.town
        self.legs, self.vehicle = roster.legs[duty], roster.vehicles[duty]
        self._curve = self.vehicle.curve_kwh
        kwh_per_s = town.traffic.mean * climate_kw(town, self.vehicle) / 3600
        self.use_kwh = [leg.km * self.vehicle.kwh_per_km + (leg.end_s - leg.start_s) * kwh_per_s for leg in self.legs]
        self.stands = [_stand(town, leg, chargers_up) for leg in self.legs]

    def _charged(self, stand: Stand, kwh: float, seconds: float, until_kwh: float = math.inf) -> tuple[float, float]:
        return charge(self._curve, self.vehicle.efficiency, stand.kw, kwh, seconds, until_kwh)

    def to_next_charge_kwh(self) -> list[float]:
        """From the stand after each leg to the next at which the bus can charge, or to its depot."""
        ahead_kwh = [0.0] * len(self.legs)
        for leg in reversed(range(1, len(self.legs))):
            ahead_kwh[leg - 1] = self.use_kwh[leg] + (0 if self.stands[leg] else ahead_kwh[leg])
        return ahead_kwh

    def least_kwh(self, factor: float) -> list[float]:
        """At the start of each leg: the least that keeps the reserve up to the depot, at `factor` times the use.

        It is above the battery's size where the timetable's stands cannot power the duty.
        """
        full_kwh = self.vehicle.battery_kwh
        reserve_kwh = self.vehicle.reserve_soc * full_kwh
        least_kwh = [0.0] * (len(self.legs) + 1)
        for leg in reversed(range(len(self.legs))):
            arrival_kwh, stand = least_kwh[leg + 1], self.stands[leg]
            if stand and stand.charge_s and arrival_kwh > reserve_kwh:
                from_empty_s = self._charged(stand, 0, math.inf, arrival_kwh)[1]
                beyond_kwh = max(arrival_kwh - full_kwh, 0)
                arrival_kwh = beyond_kwh + self._charged(stand, 0, max(from_empty_s - stand.charge_s, 0))[0]
            least_kwh[leg] = max(arrival_kwh, reserve_kwh) + factor * self.use_kwh[leg]
        return least_kwh[:-1]

    def arrival_kwh(self) -> list[float]:
        """At the end of each leg, when charging at once. It goes below 0 where the battery would be flat."""
        kwh, arrivals = self.vehicle.start_soc * self.vehicle.battery_kwh, []
        for use_kwh, stand in zip(self.use_kwh, self.stands, strict=True):
            kwh -= use_kwh
            arrivals.append(kwh)
            if stand:
                kwh = min(kwh, 0) + self._charged(stand, max(kwh, 0), stand.charge_s)[0]
        return arrivals

    def morning_kwh(self, arrival_kwh: float) -> float:
        """At the next pull-out, after reaching the depot with this."""
        night, kwh = self.stands[-1], max(arrival_kwh, 0)
        return self._charged(night, kwh, night.charge_s)[0] if night else kwh


def _stand(town: CityScenario, leg: Leg, chargers_up: list[list[int]]) -> Stand | None:
    if leg.site is None:
        return None
    site, first = town.sites[leg.site], int(leg.end_s // 60)
    minutes = range(first, max(int(leg.due_out_s // 60), first) + 1) if site.outages else [0]
    up = [chargers_up[leg.site][minute % MINUTES] > 0 for minute in minutes]
    if not any(up):
        return None
    charge_s = (leg.due_out_s - leg.end_s) * sum(up) / len(up) - site.plug_s - site.disconnect_s
    kw = min(site.charger_power_kw, site.site_limit_kw or math.inf)
    return Stand(kw, charge_s if charge_s >= site.shortest_charge_s else 0.0)


def budgets_of(town: CityScenario) -> list[Budget]:
    """By duty."""
    chargers_up = [chargers_by_minute(site).tolist() for site in town.sites]
    roster = roster_of(town)
    return [Budget(roster, duty, chargers_up) for duty in range(len(town.duties))]
