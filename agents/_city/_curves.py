"""Each bus's charging curve at each site, as a table of time against energy."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ebus_gym.agents._base import Flags, Floats
from ebus_gym.agents._city._stands import Stands, vehicles_of
from ebus_gym.city import CityNetwork

_POINTS = 201


class ChargingCurve:
    """Levels are kWh in the battery, and powers are on the grid's side. Its methods take numbers or arrays."""

    def __init__(self, network: CityNetwork, bus: int, kw: float) -> None:
        vehicle = vehicles_of(network, bus)
        self.full_kwh, self.efficiency = float(vehicle["battery_kwh"]), float(vehicle["efficiency"])
        powers_kw = np.minimum(vehicle["curve"][: vehicle["curve_points"], 1], kw)
        self.top_kw, self.lowest_kw = float(powers_kw.max()), float(powers_kw.min())
        self._levels = np.linspace(0, self.full_kwh, _POINTS)
        self._from_empty_s = np.array([network.charge(bus, kw, 0, math.inf, level)[1] for level in self._levels])
        rates = np.diff(self._levels) / np.diff(self._from_empty_s)
        self.knee_kwh = float(self._levels[1:][rates >= 0.999 * rates.max()][-1])
        """Above this the power tapers."""

    def seconds(self, from_kwh: Any, to_kwh: Any) -> Any:
        return self._seconds_to(to_kwh) - self._seconds_to(from_kwh)

    def after(self, kwh: Any, seconds: Any) -> Any:
        """The level after charging for so long. Negative seconds give the level before."""
        return np.interp(self._seconds_to(kwh) + seconds, self._from_empty_s, self._levels)

    def _seconds_to(self, kwh: Any) -> Any:
        return np.interp(kwh, self._levels, self._from_empty_s)

    def chord(self, seconds: Floats) -> tuple[Floats, Floats]:
        """For each time: the offset and slope of a line under `after`, across the levels that the taper slows."""
        low_kwh, high_kwh = self.after(self.knee_kwh, -seconds), self.after(self.full_kwh, -seconds)
        slope = (self.after(high_kwh, seconds) - self.after(low_kwh, seconds)) / np.maximum(high_kwh - low_kwh, 1e-6)
        return self.after(low_kwh, seconds) - slope * low_kwh, slope

    def tangent(self, seconds: Floats, slope: Floats) -> Floats:
        """For each time: the least offset at which a line of this slope is nowhere under `after`."""
        offsets: Floats = (self.after(self._levels[:, None], seconds) - slope * self._levels[:, None]).max(axis=0)
        return offsets


class Curves:
    """Buses of one type share a curve at all sites of one power."""

    def __init__(self, network: CityNetwork) -> None:
        self._network, self._vehicle = network, network.duties["vehicle"]
        site_kw = np.minimum(network.sites["charger_kw"], network.sites["limit_kw"])
        self._powers_kw, self._power = np.unique(site_kw, return_inverse=True)
        self._made: dict[tuple[int, int], ChargingCurve] = {}

    def of(self, bus: int, site: int) -> ChargingCurve:
        key = self._vehicle[bus], self._power[site]
        if key not in self._made:
            self._made[key] = ChargingCurve(self._network, bus, float(self._powers_kw[key[1]]))
        return self._made[key]

    def grouped(self, stands: Stands) -> Iterator[tuple[ChargingCurve, Flags]]:
        """Each curve that these stands have, and which have it."""
        kinds = self._vehicle[stands["bus"]] * len(self._powers_kw) + self._power[stands["site"]]
        for first in np.unique(kinds, return_index=True)[1]:
            yield self.of(stands["bus"][first], stands["site"][first]), kinds == kinds[first]

    def top_kw(self, stands: Stands) -> Floats:
        kw = np.zeros(len(stands))
        for curve, own in self.grouped(stands):
            kw[own] = curve.top_kw
        return kw
