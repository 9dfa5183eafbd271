"""The objective of the horizon's model, and the paper's choice of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ebus_gym.agents._base import Floats
from ebus_gym.agents._linear._algebra import Curve, curve
from ebus_gym.agents.milp._legs import FASTEST, SLOWEST
from ebus_gym.agents.milp._nodes import Nodes
from ebus_gym.sim import Conditions, Network

END_PRICE_FACTOR = 5
"""The paper's p_end over p_el."""


@dataclass(frozen=True)
class Costs:
    headway: Curve
    """By node, of its headway's excess over H."""
    crowding: Curve
    """The same, for passengers left behind."""
    hurry: Curve
    """By node, of the time by which its segment is driven faster than the slowest."""
    charging: Floats
    """By visit, of a second."""
    leaving: Curve
    """By visit, of the energy with which the bus leaves."""
    ending: Curve
    """By bus, of its energy at the horizon's end."""
    lanes: Floats
    """Of using each of the chargers that may run at once."""


def paper_costs(nodes: Nodes) -> Costs:
    """Equation 13: electricity, headway errors, and the shortfall from the charge target."""
    network, state = nodes.network, nodes.state
    price = network.minutes.price[network.minute_at(state.time_s + nodes.visits.forecast_s)]
    end_price = 0 if nodes.horizon.ends_the_day else END_PRICE_FACTOR * mean_price(network, state.conditions)
    return Costs(
        headway=bare_headway_cost(nodes, headway_price(nodes)),
        crowding=curve(np.zeros(len(nodes))),
        hurry=free_hurry(nodes),
        charging=price * state.conditions.price * state.conditions.power_kw / 3600,
        leaving=curve(np.zeros(len(price)), (-np.inf, 0), (np.inf, 0)),
        ending=curve(_target_kwh(nodes), (-np.inf, end_price), (np.inf, 0)),
        lanes=np.zeros(network.scenario.terminal.concurrent_chargers),
    )


def mean_price(network: Network, day: Conditions) -> float:
    """A scale for the price of a kWh."""
    return float(np.abs(network.minutes.price).mean()) * day.price


def headway_price(nodes: Nodes) -> Floats:
    """By node: p_wait for each costed stop that it stands for."""
    return nodes.network.scenario.costs.headway_per_s * nodes.weighted(nodes.legs.costed)


def bare_headway_cost(nodes: Nodes, price: Floats) -> Curve:
    """Equation 14: the two pieces are η."""
    return curve(np.zeros(len(nodes)), (-nodes.headway_s, price), (np.inf, price))


def free_hurry(nodes: Nodes) -> Curve:
    time_s = nodes.total(nodes.legs.time_s)
    return curve(np.zeros(len(nodes)), (np.maximum(time_s[SLOWEST] - time_s[FASTEST], 0), 0))


def _target_kwh(nodes: Nodes) -> Any:
    """Equation 15, by bus. On a timetable: what it has at its last node if it left the terminal on its target."""
    network, state, calls = nodes.network, nodes.state, nodes.network.calls
    fleet, position = network.lines[state.bus_line], nodes.position[nodes.last]
    left = (network.day_s - nodes.horizon.length_s - state.time_s) / network.day_s
    steady_kwh = (fleet.min_soc + left * (1 - fleet.min_soc)) * fleet.battery_kwh

    call, used_kwh = network.call_leaving(np.arange(len(fleet)), position), np.cumsum(calls.link_kwh)
    on_duty = call != Network.NO_TRIP
    departure = np.where(on_duty, call - position % fleet.stops, Network.NO_TRIP)
    since_kwh = state.conditions.energy * (used_kwh[call] - used_kwh[departure])
    by_trips_kwh = np.where(on_duty, calls.target_soc[departure] * fleet.battery_kwh - since_kwh, -fleet.battery_kwh)
    return np.where(fleet.timetabled, by_trips_kwh, steady_kwh)
