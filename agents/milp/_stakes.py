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

    turn_s: Floats
    """Sorts the decided charges as they will ask for a charger. It is at most 0, so they come before the others."""
    due_s: Floats
    """When its charge must end for the bus to leave on time. Only a timetable has such a time."""
    least_s: Floats
    """The part of its charge that cannot be cut, as it is decided or reaches σ_min."""
    share_s: Floats
    """The charge that reaches the day plan's target. A longer one has no claim to a lane that another bus needs."""
    may_skip: Flags
    """Whether the bus stays above σ_min over the whole horizon with no charge at all."""
    cut_price: Floats
    """Of a second by which the rest is cut."""
    late_price: Floats
    """Of a second by which it ends after it is due."""


def no_stakes(nodes: Nodes) -> Stakes:
    """No visit is ever due, so none is cut."""
    none = np.zeros(len(nodes.visits))
    return Stakes(
        turn_s=none,
        due_s=none + np.inf,
        least_s=none,
        share_s=none + np.inf,
        may_skip=none > 0,
        cut_price=none,
        late_price=none,
    )


def timetable_stakes(nodes: Nodes, target_kwh: Floats, margin: Floats) -> Stakes:
    """By visit, `target_kwh` is the energy to leave with, and `margin` a charging second's worth over its price."""
    visits, lines = nodes.visits, nodes.network.lines
    forced_s = _charge_to_s(nodes, (lines.min_soc * lines.battery_kwh)[visits.line])
    leave_s = nodes.legs.leave_s[nodes.arrival[visits.node]]
    has_a_trip = np.isfinite(leave_s)
    least_s = np.where(visits.is_open, (has_a_trip | ~nodes.timetabled[visits.node]) * forced_s, visits.decided_s)
    has_a_share = visits.is_open & nodes.timetabled[visits.node]
    asks_s = nodes.state.bus_ready_s[visits.bus]
    return Stakes(
        turn_s=nodes.timetabled[visits.node] * (asks_s - asks_s.max(initial=0)),
        due_s=np.where(has_a_trip, leave_s - nodes.network.scenario.terminal.plug_s, np.inf),
        least_s=least_s,
        share_s=np.where(has_a_share, np.maximum(_charge_to_s(nodes, target_kwh), least_s), np.inf),
        may_skip=np.bincount(visits.bus, least_s)[visits.bus] == 0,
        cut_price=np.maximum(margin, 1e-6),
        late_price=_LATE_STOPS_SHARE * nodes.delay_price[visits.node],
    )


def _charge_to_s(nodes: Nodes, wanted_kwh: Floats) -> Floats:
    """By visit: the charge that reaches this energy, if the bus takes none before and uses the most on its way."""
    state, visits = nodes.state, nodes.visits
    used_kwh = np.cumsum(nodes.total(nodes.legs.kwh.max(axis=0)))
    on_the_way_kwh = used_kwh[visits.node] - used_kwh[nodes.is_origin][visits.bus]
    missing_kwh = wanted_kwh - state.bus_energy_kwh[visits.bus] + on_the_way_kwh
    charge_s: Floats = np.maximum(missing_kwh, 0) * 3600 / state.conditions.power_kw
    return charge_s
