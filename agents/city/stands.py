"""When and how fast a town's buses can charge. The expert, the bound and the charging rules all plan on these tables.

level   the kWh in a battery
stand   a bus's stay after one of its legs. Its last is its *night*
window  a time in which the bus can buy at one power: a stand, or a part of one
cell    the part of a window in one quarter hour, by which sites are metered and energy is priced
slot    one or more cells, for which a linear program has one variable
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from ebus_gym.agents.base import Flags, Floats, Ints
from ebus_gym.city import CityNetwork
from ebus_gym.scenario.city import MINUTES, QUARTER_S, QUARTERS

PER_QUARTER = 4
"""From a quarter hour's kWh to its mean kW."""
_POINTS = 201
"""In the table of a charging curve."""

Stands = Any
"""A structured array of `_STAND`, bus after bus and in the order of time. Each bus's last is its night."""
_STAND = np.dtype(
    [
        ("bus", np.int64),
        ("leg", np.int64),  # the one that leads to it
        ("site", np.int64),
        ("is_night", bool),
        ("is_plugged", bool),  # the bus is there now, and on a charger
        ("start_s", float),  # power can flow from then
        ("end_s", float),  # and until then, if the bus is to leave on time
        ("kw", float),  # the most that it draws from the grid
        ("efficiency", float),
        ("late_price", float),  # of each second by which it leaves late
        ("first_kwh", float),  # the level on arrival; NaN if that depends on the stand before
        ("use_kwh", float),  # from here to the next stand
        # Levels on leaving, from low to high. Each kWh under the safe one or the hedge has its price.
        ("least_kwh", float),
        ("safe_kwh", float),
        ("hedge_kwh", float),
        ("full_kwh", float),
        ("safe_price", float),
        ("hedge_price", float),
        ("deep_price", float),  # in place of the hedge's, in the lower half of the way down to the safe level
    ]
)


# Prices and chargers by the clock


def quarter_end_s(time_s: float) -> float:
    """When the quarter hour ends that this time is in."""
    return float(time_s // QUARTER_S + 1) * QUARTER_S


def price_in(network: CityNetwork, quarter: Any) -> Any:
    """The price of a kWh in a quarter hour. Quarter hours count on past midnight."""
    return network.price_by_quarter[quarter % QUARTERS]


def mean_price(network: CityNetwork) -> float:
    """The scale of a kWh's cost, which is never 0."""
    return float(np.abs(network.price_by_quarter).mean() or network.shortfall_per_kwh or 1)


class Demands(NamedTuple):
    """The demand charges of all sites, in a row. A site's first is that of `peak_per_kw`, which holds all day."""

    site: Ints
    per_kw: Floats
    holds: Flags
    """By demand charge and quarter hour of the clock: whether that is in its window."""

    @classmethod
    def of(cls, network: CityNetwork) -> Self:
        sites = network.sites
        site, number = np.nonzero(np.arange(sites["demands"].max()) < sites["demands"][:, None])
        return cls(site, sites["demand_per_kw"][site, number], sites["demand_quarters"][site, number] > 0)

    @property
    def is_first(self) -> Flags:
        return np.asarray(np.diff(self.site, prepend=-1) != 0)

    def peaks_kw(self, quarter_kw: Floats) -> Floats:
        """The highest within each window, of a table by site and quarter hour."""
        return np.asarray((quarter_kw[self.site] * self.holds).max(axis=1))

    @property
    def price_by_quarter(self) -> Floats:
        """By site and quarter hour: the price of a kW that raises the peak of each window that it is in."""
        return np.add.reduceat(self.per_kw[:, None] * self.holds, np.flatnonzero(self.is_first))

    def window_price(self, site: Ints, start_s: Floats, end_s: Floats) -> Floats:
        """For each span: what a kW costs at both its ends, beyond the least that it ever does at that site."""
        prices = self.price_by_quarter
        at_ends = [prices[site, (time_s // QUARTER_S).astype(int) % QUARTERS] for time_s in (start_s, end_s)]
        return np.asarray(np.minimum(*at_ends) - prices.min(axis=1)[site])


def chargers_up(network: CityNetwork, site: Any, time_s: Any) -> Any:
    """How many of a site's chargers work at a time."""
    return network.sites["chargers_up"][site, np.asarray(time_s // 60, int) % MINUTES]


# Stands


def vehicles_of(network: CityNetwork, buses: Ints | int) -> Any:
    """Each bus's row of `network.vehicles`."""
    return network.vehicles[network.duties["vehicle"][buses]]


def stands_after(network: CityNetwork, legs: Ints, arrival_s: Floats, departure_s: Floats) -> Stands:
    """The stands after these legs, with the fields that follow from the legs and the times. The others are 0.

    Where there is no charger, a stand has no length.
    """
    stands, own = np.zeros(len(legs), _STAND), network.legs[legs]
    stands["bus"], stands["leg"], stands["is_night"] = own["bus"], legs, own["is_last"]
    stands["site"] = own["site"].clip(0)
    vehicles, sites = vehicles_of(network, own["bus"]), network.sites
    stands["efficiency"], stands["full_kwh"] = vehicles["efficiency"], vehicles["battery_kwh"]
    stands["start_s"] = arrival_s + sites["plug_s"][stands["site"]]
    end_s = departure_s - sites["unplug_s"][stands["site"]]
    stands["end_s"] = np.where(own["site"] >= 0, np.maximum(end_s, stands["start_s"]), stands["start_s"])
    return stands


def has_known_arrival(stands: Stands) -> Any:
    """By stand: whether the level on arrival is given, as at each bus's first, or depends on the stand before."""
    return ~np.isnan(stands["first_kwh"])


def uncharged_kwh(stands: Stands) -> Floats:
    """The level on arrival at each stand, if the bus bought nothing before it."""
    is_first, used_kwh = has_known_arrival(stands), np.cumsum(stands["use_kwh"]) - stands["use_kwh"]
    first = np.flatnonzero(is_first)[np.cumsum(is_first) - 1]
    levels: Floats = stands["first_kwh"][first] - used_kwh + used_kwh[first]
    return levels


# Charging curves


class ChargingCurve:
    """How fast one type of bus charges at one power, as a table of time against level.

    Powers are on the grid's side. Its methods take numbers or arrays.
    """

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
        """The time that it takes to charge from one level to another."""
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
    """The charging curve of each bus at each site. Buses of one type share a curve at all sites of one power."""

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
        """By stand: the most that its bus can draw there."""
        kw = np.zeros(len(stands))
        for curve, own in self.grouped(stands):
            kw[own] = curve.top_kw
        return kw


# Windows, cells and slots


class Windows(NamedTuple):
    """The times in which buses can buy. A stand has one, or one for each part of its charge."""

    stand: Ints
    """Its row of the stands."""
    start_s: Floats
    end_s: Floats
    kw: Floats
    """The most that the bus draws from the grid in it."""

    @classmethod
    def of(cls, stands: Stands) -> Self:
        """One window for each stand."""
        return cls(np.arange(len(stands)), stands["start_s"], stands["end_s"], stands["kw"])


class Cells(NamedTuple):
    """The part of a window that lies in one quarter hour. Arrays are by cell."""

    window: Ints
    site: Ints
    quarter: Ints
    """Counted from the first midnight, and on past the next."""
    seconds: Floats
    """For how long in it the site has a charger that works."""
    span: Ints
    """For how many quarter hours from `quarter` its site is shared as one."""


def cut(network: CityNetwork, stands: Stands, windows: Windows) -> Cells:
    """Cut the windows along the quarter hours. The time in which a site has no charger is left out."""
    first = (windows.start_s // QUARTER_S).astype(int)
    counts = np.where(windows.end_s > windows.start_s, np.ceil(windows.end_s / QUARTER_S).astype(int) - first, 0)
    window = np.repeat(np.arange(len(first)), counts)
    quarter = first[window] + np.arange(len(window)) - (np.cumsum(counts) - counts)[window]
    from_s = np.maximum(windows.start_s[window], quarter * QUARTER_S)
    to_s = np.minimum(windows.end_s[window], (quarter + 1) * QUARTER_S)
    site, seconds = stands["site"][windows.stand[window]], to_s - from_s
    for number in np.intersect1d(np.flatnonzero(network.sites["has_outages"]), site):
        own = site == number
        times_s = _minutes_s(from_s[own].min(), to_s[own].max())
        seconds[own] = _integral(times_s, chargers_up(network, number, times_s) > 0, from_s[own], to_s[own])
    kept = seconds > 1e-3
    return Cells(window[kept], site[kept], quarter[kept], seconds[kept], np.ones(kept.sum(), int))


class Capacities(NamedTuple):
    """What sites can give. Arrays are by pair of a site and a quarter hour in which a bus stands there."""

    of_cell: Ints
    """By cell: its pair."""
    site: Ints
    quarter: Ints
    charger_s: Floats
    """The chargers' seconds that buses can use."""
    kwh: Floats
    """The energy that the site can draw in them."""


def capacities(network: CityNetwork, stands: Stands, cells: Cells) -> Capacities:
    """A charger counts only while a bus is there to use it, and the limit holds at every moment."""
    first = cells.quarter.min(initial=0)
    width = cells.quarter.max(initial=0) - first + 1
    keys = cells.site * width + cells.quarter - first
    pairs, a_cell, of_cell = np.unique(keys, return_index=True, return_inverse=True)
    site, from_s = pairs // width, (pairs % width + first) * float(QUARTER_S)
    to_s, (charger_s, kwh) = from_s + cells.span[a_cell] * QUARTER_S, np.zeros((2, len(pairs)))
    for number in np.unique(site):
        plan, own, here = network.sites[number], site == number, stands["site"] == number
        starts_s, ends_s = np.sort(stands["start_s"][here]), np.sort(stands["end_s"][here])
        minutes_s = _minutes_s(starts_s[0], ends_s[-1]) if plan["has_outages"] else np.zeros(0)
        times_s = np.unique(np.concatenate((starts_s, ends_s, minutes_s)))
        present = np.searchsorted(starts_s, times_s, "right") - np.searchsorted(ends_s, times_s, "right")
        in_use = np.minimum(present, chargers_up(network, number, times_s))
        kwh_per_s = np.minimum(in_use * plan["charger_kw"], plan["limit_kw"]) / 3600
        charger_s[own] = _integral(times_s, in_use, from_s[own], to_s[own])
        kwh[own] = _integral(times_s, kwh_per_s, from_s[own], to_s[own])
    return Capacities(of_cell, site, cells.quarter[a_cell], charger_s, kwh)


class Slots(NamedTuple):
    """Arrays are by slot: one cell, or several of one window in which the bus draws evenly."""

    window: Ints
    stand: Ints
    kw: Floats
    quarter: Ints
    """Its first quarter hour."""
    seconds: Floats
    price: Floats
    """Of a kWh, as a mean over its cells."""
    cells: Cells
    """The cells of all slots."""
    of_cell: Ints
    """By cell: its slot."""
    share: Floats
    """By cell: its share of that slot's time."""


def slots_of(
    network: CityNetwork, stands: Stands, windows: Windows, hourly_from_s: float = np.inf, rough_from_s: float = np.inf
) -> Slots:
    """Cut the windows into cells, and join the later ones into slots, to keep a program small.

    From `hourly_from_s` on, a window's cells within one hour of the clock make one slot. From `rough_from_s` on, those
    within two hours do, and sites are shared by the hour. No slot crosses the edge of a demand charge's window.
    """
    cells = cut(network, stands, windows)
    period = cells.quarter
    for quarters, from_s in ((PER_QUARTER, hourly_from_s), (2 * PER_QUARTER, rough_from_s)):
        first = cells.quarter // quarters * quarters
        period = np.where(first * QUARTER_S < from_s, period, first)
    begins = (np.diff(cells.window, prepend=-1) != 0) | (np.diff(period, prepend=period[:1]) != 0)
    begins |= np.diff(Demands.of(network).price_by_quarter[cells.site, cells.quarter % QUARTERS], prepend=0) != 0
    of_cell, window = np.cumsum(begins) - 1, cells.window[begins]
    seconds: Any = np.bincount(of_cell, cells.seconds)
    share = cells.seconds / seconds[of_cell]
    price: Any = np.bincount(of_cell, share * price_in(network, cells.quarter))
    stand, kw = windows.stand[window], windows.kw[window]
    span = np.where(cells.quarter // PER_QUARTER * PER_QUARTER * QUARTER_S < rough_from_s, 1, PER_QUARTER)
    shared = cells._replace(quarter=cells.quarter // span * span, span=span)
    return Slots(window, stand, kw, cells.quarter[begins], seconds, price, shared, of_cell, share)


def _integral(times_s: Floats, heights: Floats, from_s: Floats, to_s: Floats) -> Floats:
    """The integral over each span of a step function that has each height from its time on."""
    areas = np.append(0, np.cumsum(heights[:-1] * np.diff(times_s)))
    return np.asarray(np.interp(to_s, times_s, areas) - np.interp(from_s, times_s, areas))


def _minutes_s(start_s: float, end_s: float) -> Floats:
    """The whole minutes that enclose this span."""
    return 60.0 * np.arange(start_s // 60, end_s // 60 + 2)
