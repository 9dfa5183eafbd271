"""Stands cut along the quarter hours by which sites are metered, and what each site can give in one."""

from typing import Any, NamedTuple, Self

import numpy as np

from ebus_gym.agents._base import Floats, Ints
from ebus_gym.agents._city._stands import Stands
from ebus_gym.city import CityNetwork

QUARTER_S, QUARTERS, MINUTES = 900, 96, 1440
PER_QUARTER = 4
"""From a quarter hour's kWh to its mean kW."""


def quarter_end_s(time_s: float) -> float:
    return float(time_s // QUARTER_S + 1) * QUARTER_S


def price_in(network: CityNetwork, quarter: Any) -> Any:
    """Quarter hours count on past midnight."""
    return network.price_by_quarter[quarter % QUARTERS]


def chargers_up(network: CityNetwork, site: Any, time_s: Any) -> Any:
    return network.sites["chargers_up"][site, np.asarray(time_s // 60, int) % MINUTES]


class Windows(NamedTuple):
    """The times in which buses can buy. A stand has one, or one for each part of its charge."""

    stand: Ints
    start_s: Floats
    end_s: Floats
    kw: Floats

    @classmethod
    def of(cls, stands: Stands) -> Self:
        return cls(np.arange(len(stands)), stands["start_s"], stands["end_s"], stands["kw"])


class Cells(NamedTuple):
    """A window's part in one quarter hour, for each that has one."""

    window: Ints
    site: Ints
    quarter: Ints
    seconds: Floats
    """In which the site has a charger."""
    span: Ints
    """For how many quarter hours from `quarter` its site is shared as one."""


def _integral(times_s: Floats, heights: Floats, from_s: Floats, to_s: Floats) -> Floats:
    """Of a step function that has each height from its time on."""
    areas = np.append(0, np.cumsum(heights[:-1] * np.diff(times_s)))
    return np.asarray(np.interp(to_s, times_s, areas) - np.interp(from_s, times_s, areas))


def _minutes_s(start_s: float, end_s: float) -> Floats:
    return 60.0 * np.arange(start_s // 60, end_s // 60 + 2)


def cut(network: CityNetwork, stands: Stands, windows: Windows) -> Cells:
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
    """For each pair of a site and a quarter hour in which a bus stands there."""

    of_cell: Ints
    """Each cell's pair."""
    site: Ints
    charger_s: Floats
    kwh: Floats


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
    return Capacities(of_cell, site, charger_s, kwh)


class Slots(NamedTuple):
    """What a bus buys in: one cell, or several of one window in which it draws evenly."""

    window: Ints
    stand: Ints
    kw: Floats
    quarter: Ints
    """Its first."""
    seconds: Floats
    price: Floats
    cells: Cells
    of_cell: Ints
    share: Floats
    """Each cell's, of its slot."""


def slots_of(
    network: CityNetwork, stands: Stands, windows: Windows, hourly_from_s: float = np.inf, rough_from_s: float = np.inf
) -> Slots:
    """A window's cells within one hour of the clock make one slot from one time on, and within two from another.

    From that other time on, sites are shared by the hour.
    """
    cells = cut(network, stands, windows)
    period = cells.quarter
    for quarters, from_s in ((PER_QUARTER, hourly_from_s), (2 * PER_QUARTER, rough_from_s)):
        first = cells.quarter // quarters * quarters
        period = np.where(first * QUARTER_S < from_s, period, first)
    begins = (np.diff(cells.window, prepend=-1) != 0) | (np.diff(period, prepend=period[:1]) != 0)
    of_cell, window = np.cumsum(begins) - 1, cells.window[begins]
    seconds: Any = np.bincount(of_cell, cells.seconds)
    share = cells.seconds / seconds[of_cell]
    price: Any = np.bincount(of_cell, share * price_in(network, cells.quarter))
    stand, kw = windows.stand[window], windows.kw[window]
    span = np.where(cells.quarter // PER_QUARTER * PER_QUARTER * QUARTER_S < rough_from_s, 1, PER_QUARTER)
    shared = cells._replace(quarter=cells.quarter // span * span, span=span)
    return Slots(window, stand, kw, cells.quarter[begins], seconds, price, shared, of_cell, share)
