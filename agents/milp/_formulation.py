"""The paper's MILP without the charger exclusion, which `_exclusion` and `_search` add in their own ways.

Each method adds one family of constraints and names its equations by their labels in the paper's source.
"""

from typing import Any

import numpy as np

from ebus_gym.agents.milp._horizon import NONE, Horizon
from ebus_gym.agents.milp._legs import describe_legs
from ebus_gym.agents.milp._model import Floats, Ints, Model, Term
from ebus_gym.agents.milp._target import target_kwh
from ebus_gym.sim import Decision, Network, Phase, Snapshot

END_PRICE_FACTOR = 5
"""The paper's p_end over p_el."""
_HURRY = ((0.65, 0.3), (0.35, 0.9))
"""Shares of a link's range, from its slow end, and the headway error that each second of hurry there adds."""
_SLOPE_WITHIN_NOISE = 0.3
"""The mean slope of E|x + ε| for normal ε, while x is less than ε's mean size."""
_IDLE_SHARE = 1e-3
"""Of the price of a delay: what a timetabled bus pays for waiting. Of equal plans, the earliest is then taken."""


class Formulation:
    """A segment runs from one node to the next. A visit is a node at the terminal.

    On a timetable, a bus that is late by x counts as one whose headway is H + x.
    """

    def __init__(
        self,
        network: Network,
        state: Snapshot,
        horizon: Horizon,
        length_s: float,
        margin_s: Floats | None,
        big_m: float = 0,
    ) -> None:
        self.network, self.state, self.horizon, self.length_s = network, state, horizon, length_s
        self.scenario = network.scenario
        self.legs = describe_legs(network, state, horizon)
        self.model = Model()

        self.nodes = nodes = np.flatnonzero(horizon.is_node)
        self._bus, self._stop, self._is_origin = (horizon.bus[nodes], horizon.stop[nodes], horizon.is_origin[nodes])
        self._line = network.lines[state.bus_line[self._bus]]
        self.ends = np.flatnonzero(~self._is_origin)
        """The nodes that end a segment."""
        waiting = np.isin(state.bus_phase, (Phase.DWELLING, Phase.BEFORE_CHARGE, Phase.RESTING))[self._bus]
        self._is_visit = (network.links.is_terminal[self._stop]) & (waiting | ~self._is_origin)
        self.visits = np.flatnonzero(self._is_visit)
        self._timetabled = self._line.timetabled
        self._lays_over = np.isfinite(self.legs.leave_s[nodes]) & ~self._is_visit
        self.delay_price = max(self.scenario.costs.headway_per_s, 1e-4) * self._line.stops
        """By node: the most that one second's delay of a bus can cost in a lap, give or take a factor of 2."""

        self._arrivals()
        self._headways(np.zeros(len(network.lines)) if margin_s is None else margin_s)
        self._terminal_visits(big_m)
        self._layovers()
        self._spacing()
        self._travel(0.0 if margin_s is None else min(state.conditions.traffic_sigma / 0.3, 1.0))
        self._energy()

    def _by_segment(self, by_arrival: Floats) -> Floats:
        """Sums over the arrivals that each node's segment covers, the node's own included."""
        return np.diff(np.cumsum(by_arrival)[self.nodes], prepend=0)

    def _shared(self, by_arrival: Floats) -> tuple[Floats, Floats]:
        """By node: what merged stops before it, and after it, add on the strength of its headway."""
        inner = self._by_segment(by_arrival) - by_arrival[self.nodes]
        backwards = inner / 2 * np.roll(~self._is_origin & ~self._is_visit, 1)
        return inner - backwards, np.roll(backwards, -1)

    def _node_weights(self, by_arrival: Floats) -> Floats:
        before, after = self._shared(by_arrival)
        weights: Floats = before + by_arrival[self.nodes] + after
        return weights

    def _arrivals(self) -> None:
        state = self.state
        ready_s = np.where(
            np.isin(state.bus_phase, (Phase.DRIVING, Phase.OFF_DUTY)),
            0,
            np.maximum(state.bus_ready_s - state.time_s, 0),
        )
        origin_s = ready_s[self._bus]
        self.arrival = self.model.columns(
            len(self.nodes), np.where(self._is_origin, origin_s, -np.inf), np.where(self._is_origin, origin_s, np.inf)
        )

    def _headways(self, margin_s: Floats) -> None:
        """The service cost. A headway is H plus pieces, which stand for η; their bound is eq:no_overtaking.

        The cost is that expected under noise: less steep up to `margin_s` above H. With the bare |h - H|, the
        plan puts many headways exactly on H, where half of them then turn out short.
        """
        real, wanted_s = ~self._is_origin, self._line.headway_s
        price = self.scenario.costs.headway_per_s * self._node_weights(self.legs.costed)
        near_s = margin_s[self.state.bus_line[self._bus]]
        pieces = [(1, np.inf, 1.0), (-1, wanted_s, 1.0)]
        pieces += [(1, near_s, _SLOPE_WITHIN_NOISE)] * bool(margin_s.any())
        self._pieces = [
            (self.model.columns(len(real), 0, np.where(real, most_s, 0), slope * price), sign)
            for sign, most_s, slope in pieces
        ]
        self._crowding()

    def _spacing(self) -> None:
        """A headway is an arrival less that of the bus ahead, which is interpolated if it is no node."""
        model, ends, wanted_s = self.model, self.ends, self._line.headway_s
        ahead = self.horizon.ahead[self.nodes[ends]]
        planned = (ahead != NONE) & ~self._timetabled[ends]
        past_s = self.state.stop_last_arrival_s[self._stop[ends]] - self.state.time_s
        past_s = np.where(self._timetabled[ends], self.legs.due_s[self.nodes[ends]] - wanted_s[ends], past_s)
        rows = model.equations(
            (self.arrival[ends], 1), *self._less_excess(ends), equal=wanted_s[ends] + np.where(planned, 0, past_s)
        )
        segment, share = (x[ahead[planned]] for x in self.places(self.legs.fastest_s))
        model.extend(rows[planned], (self.arrival[segment], -share), (self.leave[segment - 1], share - 1))

    def places(self, link_s: Floats) -> tuple[Ints, Floats]:
        """By arrival: the node that ends its segment, and the share of the segment's time until it."""
        nodes, headway_s = self.nodes, self.network.lines.headway_s[self.state.bus_line[self.horizon.bus]]
        dwell_s = self.scenario.passengers.boarding_s * self.legs.arrivals_per_s * headway_s + self.legs.dwell_s
        dwell_s[nodes[self._is_visit | self._lays_over]] = 0
        run_s = np.cumsum(link_s + np.roll(dwell_s, 1))
        segment = np.searchsorted(nodes, np.arange(len(link_s)))
        from_s, to_s = run_s[nodes[segment - 1]], run_s[nodes[segment]]
        return segment, np.where(self.horizon.is_node, 1.0, (run_s - from_s) / np.maximum(to_s - from_s, 1e-9))

    def _crowding(self) -> None:
        """Not in the paper: past the headway that fills a bus, those who come are taken to be left behind."""
        full_s, wanted_s = self.legs.full_headway_s[self.nodes], self._line.headway_s
        nodes = np.flatnonzero(~self._is_origin & (full_s < 3 * wanted_s))
        rate = self._node_weights(self.legs.arrivals_per_s * self.legs.costed)[nodes]
        excess = self.model.columns(len(nodes), cost=self.scenario.costs.left_behind_per_passenger * rate)
        self.model.rows((excess, 1), *self._less_excess(nodes), lower=(wanted_s - full_s)[nodes])

    def _less_excess(self, nodes: Ints, factor: Any = 1) -> list[Term]:
        """Terms for minus `factor` times the headway's excess over H at these nodes."""
        return [(columns[nodes], -sign * factor) for columns, sign in self._pieces]

    def _terminal_visits(self, big_m: float) -> None:
        """eq:holding_bound, eq:time_last and c ≤ M b. A bus may also hold after it has charged."""
        model, state, visits, plug_s = self.model, self.state, self.visits, self.scenario.terminal.plug_s
        bus, line, present = self._bus[visits], self._line[visits], self._is_origin[visits]
        self.visit_bus, self.visit_line = bus, state.bus_line[bus]
        self.visit_forecast_s = self.horizon.forecast_s[self.nodes[visits]]
        self.is_open = ~present | ((bus == state.bus) & (state.decision == Decision.TERMINAL_ARRIVAL))
        """Whether a visit's charge is still to be decided."""
        decided_s = np.where(self.is_open, 0, state.bus_unbooked_charge_s[bus])
        self.may_charge = self.is_open | (decided_s > 0)

        kwh_per_s, count = state.conditions.power_kw / 3600, len(visits)
        forced_kwh = np.maximum(line.min_soc * line.battery_kwh - state.bus_energy_kwh[bus], 0)
        lap_kwh = np.bincount(self.network.links.line, self._most_link_kwh())[self.visit_line]
        lap_kwh += np.bincount(self.horizon.bus, self._auxiliary_kwh())[bus]
        longest_s = np.maximum(self.scenario.terminal.max_charge_s, (forced_kwh + lap_kwh) / kwh_per_s + 1)
        self.longest_charge_s = np.where(self.is_open, big_m or longest_s, decided_s)
        price = self.network.minutes.price[self.network.minute_at(state.time_s + self.visit_forecast_s)]
        cost = self.is_open * price * state.conditions.price * kwh_per_s
        self.charges = model.columns(count, decided_s > 0, self.may_charge, integer=True)
        self.charge = model.columns(count, decided_s, self.longest_charge_s, cost)
        self.start = model.columns(count, -np.inf)
        self.departure = model.columns(count, self.legs.leave_s[self.nodes[visits]])
        self.leave = self.arrival.copy()
        """By node: where its segment's time starts. That is the arrival, but after a stay the departure."""
        self.leave[visits] = self.departure

        boarding = self.scenario.passengers.boarding_s * self.legs.arrivals_per_s[self.nodes[visits]]
        self.hold = model.columns(
            count, cost=np.maximum(decided_s > 0, _IDLE_SHARE * self._timetabled[visits]) * self.delay_price[visits]
        )
        model.equations(
            (self.start, 1),
            (self.arrival[visits], -1),
            (self.hold, -1),
            (self.charges, -plug_s),
            *self._less_excess(visits, boarding),
            equal=boarding * line.headway_s + self.legs.dwell_s[self.nodes[visits]],
        )
        model.rows((self.departure, 1), (self.start, -1), (self.charge, -1), (self.charges, -plug_s), lower=0)
        model.rows((self.charge, 1), (self.charges, -self.longest_charge_s), upper=0)

        self.line_order = np.lexsort((bus, self.horizon.position[self.nodes[visits]], self.visit_line))
        same_line = np.diff(self.visit_line[self.line_order]) == 0
        self.leaders, self.followers = self.line_order[:-1][same_line], self.line_order[1:][same_line]
        model.rows((self.departure[self.followers], 1), (self.departure[self.leaders], -1), lower=0)

    def _layovers(self) -> None:
        """Not in the paper: a bus leaves a far end when it has boarded, and no sooner than its timetable says."""
        nodes = np.flatnonzero(self._lays_over)
        arrivals = self.nodes[nodes]
        self.leave[nodes] = self.model.columns(len(nodes), self.legs.leave_s[arrivals])
        self.model.rows((self.leave[nodes], 1), (self.arrival[nodes], -1), lower=self.legs.dwell_s[arrivals])

    def _most_link_kwh(self) -> Any:
        links = self.network.links
        rise_kwh = np.maximum(links.energy_kwh_per_s, 0) * (links.t_max_s - links.t_min_s)
        return self.state.conditions.energy * (links.energy_at_t_min_kwh + rise_kwh)

    def _auxiliary_kwh(self) -> Any:
        """By arrival: a bound on what a bus uses besides driving."""
        uses_any = self.network.lines.auxiliary_kwh_per_s[self.state.bus_line[self.horizon.bus]] > 0
        return uses_any * np.maximum(self.legs.slowest_kwh, self.legs.fastest_kwh)

    def _travel(self, risk: float) -> None:
        """eq:time_bounds and eq:time_dynamics. The `hurry` columns sum to a segment's time below its slowest.

        A bus that hurries is more often delayed by traffic, and `risk` prices that as a headway error.
        """
        model, ends, legs = self.model, self.ends, self.legs
        starts, wanted_s = ends - 1, self._line.headway_s[ends]
        self.room_s = self._by_segment(legs.slowest_s - legs.fastest_s)[ends]
        price = risk * self.scenario.costs.headway_per_s * legs.costed[self.nodes[ends]]
        self.hurry = [
            model.columns(len(ends), 0, share * np.maximum(self.room_s, 0), slope * price)
            for share, slope in (_HURRY if risk else ((1, 0),))
        ]
        dwell = self.scenario.passengers.boarding_s * legs.arrivals_per_s
        before, after = self._shared(dwell)
        at_start = np.where(self._is_visit, 0, dwell[self.nodes] + after)[starts]
        fixed_s = legs.dwell_s.copy()
        fixed_s[self.nodes[self._is_visit | self._lays_over]] = 0
        rows = model.equations(
            (self.arrival[ends], 1),
            (self.leave[starts], -1),
            *((columns, 1) for columns in self.hurry),
            *self._less_excess(starts, at_start),
            *self._less_excess(ends, before[ends]),
            equal=self._by_segment(legs.slowest_s + np.roll(fixed_s, 1))[ends] + (at_start + before[ends]) * wanted_s,
        )
        # Until a bus can hold at the terminal, the bus ahead may keep it back for longer than T_max.
        visits_so_far = np.cumsum(self._is_visit)
        origins = np.flatnonzero(self._is_origin)
        trapped = visits_so_far[starts] == (visits_so_far - self._is_visit)[origins][self._bus[ends]]
        blocked = model.columns(int(trapped.sum()), cost=4 * self.delay_price[ends][trapped])
        model.extend(rows[trapped], (blocked, -1))

    def _energy(self) -> None:
        """eq:SoC_dynamics and eq:SoC_feasibility from visit to visit."""
        model, state, visits, ends = self.model, self.state, self.visits, self.ends
        fleet, line = self.network.lines[state.bus_line], self._line[visits]
        # A balance for each visit, then one for each bus from its last visit to the horizon's end.
        next_visit = np.searchsorted(visits, np.arange(len(self.nodes)))
        balance = np.where(
            np.append(self.visit_bus, NONE)[next_visit] == self._bus, next_visit, len(visits) + self._bus
        )
        slowest_kwh = self._by_segment(self.legs.slowest_kwh)
        change_kwh = -np.bincount(balance, slowest_kwh, len(visits) + len(fleet))
        change_kwh[balance[self._is_origin]] += state.bus_energy_kwh

        leaves_with = self.network.call_leaving(self.visit_bus, self.horizon.position[self.nodes[visits]])
        is_last = self._timetabled[visits] & (leaves_with == Network.NO_TRIP)
        least_kwh = np.where(self.is_open & ~is_last, line.min_soc * line.battery_kwh, -np.inf)
        leaving = model.columns(len(visits), least_kwh, np.where(self.is_open, line.battery_kwh, np.inf))
        at_end = model.columns(len(fleet), -np.inf)
        rows = model.equations((np.append(leaving, at_end), 1), equal=change_kwh)
        model.extend(rows[: len(visits)], (self.charge, -state.conditions.power_kw / 3600))
        same_bus = np.append(self.visit_bus[1:], NONE) == self.visit_bus
        following = np.where(same_bus, np.arange(len(visits)) + 1, len(visits) + self.visit_bus)
        model.extend(rows[following], (leaving, -1))
        kwh_per_s = (self._by_segment(self.legs.fastest_kwh) - slowest_kwh)[ends] / np.maximum(self.room_s, 1e-3)
        model.extend(rows[balance[ends]], *((columns, kwh_per_s) for columns in self.hurry))
        self._end_shortfall(at_end)
        self._overnight(at_end)

    def _end_shortfall(self, at_end: Ints) -> None:
        """The end-of-horizon cost ν. A timetabled bus's target follows its trips."""
        model, state, day_s = self.model, self.state, self.network.day_s
        fleet, buses = self.network.lines[state.bus_line], np.arange(len(state.bus_line))
        left = (day_s - state.time_s - self.length_s) / day_s
        steady_kwh = (fleet.min_soc + left * (1 - fleet.min_soc)) * fleet.battery_kwh
        # No bus needs more than lets it finish the day without another charge.
        laps_left = left * day_s / (fleet.buses * fleet.headway_s)
        enough_kwh = fleet.min_soc * fleet.battery_kwh + (laps_left - 1) * state.conditions.energy * fleet.lap_kwh
        last = self.horizon.position[np.searchsorted(self.horizon.bus, buses, "right") - 1]
        by_trips_kwh = np.maximum(target_kwh(self.network, buses, last, state.conditions.energy), -fleet.battery_kwh)
        shortfall = model.columns(len(fleet), cost=self._end_price() if left > 0 else 0)
        wanted_kwh = np.where(fleet.timetabled, by_trips_kwh, np.minimum(steady_kwh, enough_kwh))
        model.rows((at_end, 1), (shortfall, 1), lower=wanted_kwh)

    def _overnight(self, at_end: Ints) -> None:
        """Not in the paper: what the batteries lose over the horizon is paid at the overnight price."""
        if price := (self.scenario.costs.overnight_per_kwh or 0) * self.state.conditions.price:
            lost = self.model.columns(len(at_end), -np.inf, cost=price)
            self.model.equations((at_end, 1), (lost, 1), equal=self.state.bus_energy_kwh)

    def _end_price(self) -> float:
        per_mean_price = 1 / max(np.abs(self.network.minutes.price).mean(), 1e-9)
        return float(END_PRICE_FACTOR * self.state.conditions.price / per_mean_price)
