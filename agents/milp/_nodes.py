"""The horizon as the model sees it: nodes, the segments between them, and visits to the terminal.

All index arithmetic is here, so that the equations need none.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ebus_gym.agents._base import Flags, Floats, Ints
from ebus_gym.agents.milp._horizon import NONE, Horizon
from ebus_gym.agents.milp._legs import FASTEST, Legs
from ebus_gym.sim import Decision, Network, Phase, Snapshot

_POSITION_BITS = 24


def key_of(bus: Any, position: Any) -> Any:
    """One number for a bus at a position. Keys sort as a horizon's arrivals do."""
    return (bus << _POSITION_BITS) + position + 1


@dataclass(frozen=True)
class Visits:
    """The nodes at the terminal, but for origins that the bus is already leaving."""

    node: Ints
    keys: Ints
    bus: Ints
    line: Ints
    position: Ints
    forecast_s: Floats
    is_open: Flags
    """Whether its charge is still to be decided."""
    decided_s: Floats
    """A charge that is decided, but has yet to ask for a charger."""

    def __len__(self) -> int:
        return len(self.node)

    @property
    def may_charge(self) -> Flags:
        return self.is_open | (self.decided_s > 0)

    @cached_property
    def line_order(self) -> Ints:
        """Line after line, in the order in which the buses come."""
        return np.lexsort((self.bus, self.position, self.line))

    def in_order(self, among: Flags, time_s: Floats) -> Ints:
        """By time, but none before the bus ahead on its line."""
        order = self.line_order[among[self.line_order]]
        apart_s = 1e7 * self.line[order]
        return order[np.argsort(np.maximum.accumulate(time_s[order] + apart_s) - apart_s, kind="stable")]

    def successive(self, among: Flags | None = None) -> tuple[Ints, Ints]:
        """Pairs of a visit and the next on its line."""
        order = self.line_order if among is None else self.line_order[among[self.line_order]]
        same_line = np.diff(self.line[order]) == 0
        return order[:-1][same_line], order[1:][same_line]


class Nodes:
    """Arrays are by node, bus after bus. A segment leads to each node that is no origin, from the one before."""

    def __init__(self, network: Network, state: Snapshot, horizon: Horizon, legs: Legs) -> None:
        self.network, self.state, self.horizon, self.legs = network, state, horizon, legs
        self.arrival = arrival = np.flatnonzero(horizon.is_node)
        """Each node's index in the horizon."""
        self.bus, self.stop, self.position = horizon.bus[arrival], horizon.stop[arrival], horizon.position[arrival]
        self.keys, self.line = key_of(self.bus, self.position), state.bus_line[self.bus]
        self.headway_s, self.timetabled = network.lines.headway_s[self.line], network.lines.timetabled[self.line]
        self.is_origin = horizon.is_origin[arrival]
        self.ends = np.flatnonzero(~self.is_origin)
        self.starts = self.ends - 1
        self.last = np.searchsorted(self.bus, np.arange(len(state.bus_line)), "right") - 1
        """By bus."""
        waiting = np.isin(state.bus_phase, (Phase.DWELLING, Phase.BEFORE_CHARGE, Phase.RESTING))[self.bus]
        self.is_visit = network.links.is_terminal[self.stop] & (waiting | ~self.is_origin)
        self.lays_over = np.isfinite(legs.leave_s[arrival]) & ~self.is_visit
        self.visits = self._visits()

    def __len__(self) -> int:
        return len(self.arrival)

    def _visits(self) -> Visits:
        state, node = self.state, np.flatnonzero(self.is_visit)
        bus, forecast_s = self.bus[node], self.horizon.forecast_s[self.arrival[node]]
        is_open = ~self.is_origin[node] | ((bus == state.bus) & (state.decision == Decision.TERMINAL_ARRIVAL))
        decided_s = np.where(is_open, 0, state.bus_unbooked_charge_s[bus])
        return Visits(node, self.keys[node], bus, self.line[node], self.position[node], forecast_s, is_open, decided_s)

    @cached_property
    def delay_price(self) -> Floats:
        """The most that one second's delay of a bus can cost in a lap, give or take a factor of 2."""
        price: Floats = max(self.network.scenario.costs.headway_per_s, 1e-4) * self.network.lines.stops[self.line]
        return price

    @cached_property
    def segment(self) -> Ints:
        """By arrival: the node that ends its segment."""
        return np.searchsorted(self.arrival, np.arange(len(self.horizon.bus)))

    @cached_property
    def passing_dwell_s(self) -> Floats:
        """By arrival: the fixed dwell, except where the bus's stay has variables of its own."""
        dwell_s = self.legs.dwell_s.copy()
        dwell_s[self.arrival[self.is_visit | self.lays_over]] = 0
        return dwell_s

    @cached_property
    def cannot_hold(self) -> Flags:
        """Whether the bus has no visit to the terminal before the node."""
        visits_before = np.cumsum(self.is_visit) - self.is_visit
        trapped: Flags = ~self.is_origin & (visits_before == visits_before[self.is_origin][self.bus])
        return trapped

    def total(self, by_arrival: Floats) -> Floats:
        """Sums, along the last axis, over the arrivals that each node's segment covers, its own included."""
        return np.add.reduceat(by_arrival, np.append(0, self.arrival[:-1] + 1), axis=-1)

    def merged(self, by_arrival: Floats) -> tuple[Floats, Floats]:
        """What the merged stops before a node, and after it, add on the strength of its headway.

        A segment's two nodes stand for half of its stops each. An origin or a visit stands for none after it.
        """
        inner = self.total(by_arrival) - by_arrival[..., self.arrival]
        backwards = inner / 2 * np.roll(~self.is_origin & ~self.is_visit, 1)
        return inner - backwards, np.roll(backwards, -1, axis=-1)

    def weighted(self, by_arrival: Floats) -> Floats:
        """Sums over the stops that each node stands for."""
        before, after = self.merged(by_arrival)
        weights: Floats = before + by_arrival[..., self.arrival] + after
        return weights

    def shares(self, link_s: Floats) -> Floats:
        """By arrival: how far through its segment's time it comes."""
        arrival, segment = self.arrival, self.segment
        dwell_s = self.legs.boarding * self.headway_s[segment] + self.passing_dwell_s
        dwell_s[arrival[self.is_visit]] = 0
        run_s = np.cumsum(link_s + np.roll(dwell_s, 1))
        from_s, to_s = run_s[arrival[segment - 1]], run_s[arrival[segment]]
        return np.where(self.horizon.is_node, 1.0, (run_s - from_s) / np.maximum(to_s - from_s, 1e-9))

    def ahead(self) -> tuple[Ints, Floats, Floats, Floats]:
        """By segment: where the bus ahead reaches its end, as `node, share, before, known_s`.

        That is at `share` × the arrival at `node` + `before` × the departure from the node before + `known_s`.
        On a timetable, a bus ahead is imagined one headway before the due time.
        """
        arrival, timetabled = self.arrival[self.ends], self.timetabled[self.ends]
        ahead = self.horizon.ahead[arrival]
        planned = (ahead != NONE) & ~timetabled
        share = self.shares(self.legs.time_s[FASTEST])[ahead]
        past_s = self.state.stop_last_arrival_s[self.stop[self.ends]] - self.state.time_s
        known_s = np.where(timetabled, self.legs.due_s[arrival] - self.headway_s[self.ends], ~planned * past_s)
        return self.segment[ahead], planned * share, planned * (1 - share), known_s

    def stretches(self) -> tuple[Ints, Ints]:
        """A stretch leads to a visit, or after those to a bus's last node. Returns each node's stretch, and for
        each stretch the visit that it starts at, or NONE.
        """
        visits, buses = self.visits, np.arange(len(self.last))
        coming = np.searchsorted(visits.node, np.arange(len(self.bus)))
        visit_bus = np.append(visits.bus, NONE)
        stretch = np.where(visit_bus[coming] == self.bus, coming, len(visits) + self.bus)
        before = np.append(np.arange(len(visits)), np.searchsorted(visits.bus, buses, "right")) - 1
        return stretch, np.where(visit_bus[before] == np.append(visits.bus, buses), before, NONE)
