"""What each visit stands to lose when the chargers are too few. The search shares out the lanes by it."""

from dataclasses import dataclass

import numpy as np

from ebus_gym.agents._base import Flags, Floats
from ebus_gym.agents.milp._nodes import Nodes

_LATE_STOPS_SHARE = 0.5
"""A bus that leaves late is taken to stay late for this share of its stops."""


@dataclass(frozen=True)
class Stakes:
    """By visit."""

    due_s: Floats
    """When its charge must end for the bus to leave on time. Only a timetable has such a time."""
    least_s: Floats
    """The part of its charge that cannot be cut, as it is decided or reaches σ_min."""
    may_skip: Flags
    """Whether the bus stays above σ_min over the whole horizon with no charge at all."""
    cut_price: Floats
    """Of a second by which the rest is cut."""
    late_price: Floats
    """Of a second by which it ends after it is due."""


def no_stakes(nodes: Nodes) -> Stakes:
    """No visit is ever due, so none is cut."""
    none = np.zeros(len(nodes.visits))
    return Stakes(none + np.inf, none, none > 0, none, none)


def timetable_stakes(nodes: Nodes, margin: Floats) -> Stakes:
    """`margin` is by how much a second of each visit's charge is worth more than its price."""
    visits = nodes.visits
    leave_s = nodes.legs.leave_s[nodes.arrival[visits.node]]
    has_a_trip = np.isfinite(leave_s)
    least_s = np.where(
        visits.is_open, (has_a_trip | ~nodes.timetabled[visits.node]) * _forced_s(nodes), visits.decided_s
    )
    return Stakes(
        due_s=np.where(has_a_trip, leave_s - nodes.network.scenario.terminal.plug_s, np.inf),
        least_s=least_s,
        may_skip=np.bincount(visits.bus, least_s)[visits.bus] == 0,
        cut_price=np.maximum(margin, 1e-6),
        late_price=_LATE_STOPS_SHARE * nodes.delay_price[visits.node],
    )


def _forced_s(nodes: Nodes) -> Floats:
    """By visit: the charge that reaches σ_min, if the bus takes none before and uses the most energy on its way."""
    lines, state, visits = nodes.network.lines, nodes.state, nodes.visits
    used_kwh = np.cumsum(nodes.total(nodes.legs.kwh.max(axis=0)))
    on_the_way_kwh = used_kwh[visits.node] - used_kwh[nodes.is_origin][visits.bus]
    missing_kwh = (lines.min_soc * lines.battery_kwh)[visits.line] - state.bus_energy_kwh[visits.bus] + on_the_way_kwh
    forced_s: Floats = np.maximum(missing_kwh, 0) * 3600 / state.conditions.power_kw
    return forced_s
