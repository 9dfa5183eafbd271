"""The table on which a day's energy is planned: a row for each stand at which a bus can charge."""

from typing import Any

import numpy as np

from ebus_gym.agents._base import Floats, Ints
from ebus_gym.city import CityNetwork

Stands = Any
"""A structured array of `STAND`, bus after bus and in the order of time. Each bus's last is its night."""
STAND = np.dtype(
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
    ]
)


def vehicles_of(network: CityNetwork, buses: Ints | int) -> Any:
    return network.vehicles[network.duties["vehicle"][buses]]


def stands_after(network: CityNetwork, legs: Ints, arrival_s: Floats, departure_s: Floats) -> Stands:
    """With all that follows from the legs and the times. Where there is no charger, a stand has no length."""
    stands, own = np.zeros(len(legs), STAND), network.legs[legs]
    stands["bus"], stands["leg"], stands["is_night"] = own["bus"], legs, own["is_last"]
    stands["site"] = own["site"].clip(0)
    vehicles, sites = vehicles_of(network, own["bus"]), network.sites
    stands["efficiency"], stands["full_kwh"] = vehicles["efficiency"], vehicles["battery_kwh"]
    stands["start_s"] = arrival_s + sites["plug_s"][stands["site"]]
    end_s = departure_s - sites["unplug_s"][stands["site"]]
    stands["end_s"] = np.where(own["site"] >= 0, np.maximum(end_s, stands["start_s"]), stands["start_s"])
    return stands


def has_known_arrival(stands: Stands) -> Any:
    return ~np.isnan(stands["first_kwh"])


def uncharged_kwh(stands: Stands) -> Floats:
    """The level on arrival at each stand, if the bus bought nothing before it."""
    is_first, used_kwh = has_known_arrival(stands), np.cumsum(stands["use_kwh"]) - stands["use_kwh"]
    first = np.flatnonzero(is_first)[np.cumsum(is_first) - 1]
    levels: Floats = stands["first_kwh"][first] - used_kwh + used_kwh[first]
    return levels


def mean_price(network: CityNetwork) -> float:
    """The scale of a kWh's cost, which is never 0."""
    return float(np.abs(network.price_by_quarter).mean() or network.shortfall_per_kwh or 1)
