"""From a solved horizon to actions.

`read_plan` turns the solution into a `Plan`, a timetable with an *entry* for each arrival. A `Follower` then gives
the action at each decision until the next plan. The paper's, `Replay`, plays the planned commands as they are. The
expert's, `Tracker`, corrects them for the traffic that the buses have met (equations 33 to 35).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ebus_gym.agents.base import Array, Floats, Ints
from ebus_gym.agents.terminal.milp.costs import describe_noise
from ebus_gym.agents.terminal.milp.forecast import FASTEST, NONE, SLOWEST
from ebus_gym.agents.terminal.milp.formulation import Problem
from ebus_gym.agents.terminal.milp.options import Tuning
from ebus_gym.agents.terminal.milp.search import Candidate
from ebus_gym.agents.terminal.noise import NO_NOISE_S, headway_noise_s, missed_share, punctuality
from ebus_gym.envs import EBusChargingEnv
from ebus_gym.envs import Feature as F
from ebus_gym.sim import Conditions, Decision, Network, OpenDecision, Snapshot

_NO_RISK = 0.01
"""An exposure below which nothing speaks against meeting H exactly."""
_ROUNDING_S = 0.01
"""Charges that must not overlap are kept this far apart."""
_UPSET_S = 1.0
"""A smaller departure from the plan is rounding."""
_MANY_BUSES = 30
"""Each bus that aims early asks a shorter lap of all. So aiming early fades out on lines with up to this many."""
_SHORTEST_PLUGS = 0.5
"""A charge that is cut to less than this many times the plugging is not worth starting."""


# Reading a plan


@dataclass(frozen=True)
class Plan:
    """What `MilpAgent` expects each bus to do over its horizon.

    The arrays have an entry for each planned arrival at a stop, bus after bus. Each bus's first entry stands for the
    stop that it is at or has just left. Times are seconds after the day's start.

    Attributes:
        time_s: When the plan was made.
        objective: Its cost in the horizon's model, in the scenario's currency. That includes prices for what lies
            beyond the horizon, so it is no forecast of a metric.
        gap: The proved share by which `objective` may exceed the best. `None` without branch-and-bound.
        chargers: How many chargers it runs at once, at most.
        bus: The bus that arrives.
        position: Where it arrives: its laps times the line's stops, plus the stop.
        arrival_s: When it arrives.
        headway_s: The seconds since the bus ahead arrived there. On a timetable: the line's typical headway, plus the
            seconds by which the arrival is late.
        link_s: The expected seconds on the link that leads to the arrival.
        departure_s: When it leaves the terminal. NaN at other stops.
        charge_start_s: When its charge starts, or would. NaN away from the terminal.
        charge_s: For how many seconds it charges. 0 away from the terminal.
    """

    time_s: float
    objective: float
    gap: float | None
    chargers: int
    bus: Ints
    position: Ints
    arrival_s: Floats
    headway_s: Floats
    link_s: Floats
    departure_s: Floats
    charge_start_s: Floats
    charge_s: Floats


@dataclass(frozen=True)
class Guide:
    """What a follower needs to know besides the plan. The arrays have the plan's entries."""

    command_s: Floats
    """The travel time to command on the link that leads to the arrival."""
    excess_s: Floats
    """The headway's excess over H, interpolated between the nodes."""
    slope: Floats
    """From -1 to 1: what a longer headway costs there, over p_wait."""
    exposure: Floats
    """From 0 to 1: the delay that traffic is expected to add to the command, over that at full speed."""
    urgency: Floats
    """What a second on the link costs beyond what hurrying can save, over p_wait."""
    arrived_s: Floats
    """The arrival, but for a bus that arrives as the plan is made, that moment."""
    hold_s: Floats
    """The hold before the charge."""
    hold_after_s: Floats
    """The hold after the charge. A bus that has had its turn does all its waiting then."""
    spare_s: Floats
    """Both holds, if leaving sooner would gain nothing. Otherwise the bus only waits for a charger, and this is 0."""
    margin: Floats
    """By how much a second of charging is worth more than its price."""


def read_plan(problem: Problem, best: Candidate, gap: float | None) -> tuple[Plan, Guide]:
    """Turn a solution by node into a plan by arrival, with its guide.

    The links of a segment are all slowed alike, and the arrivals within it follow from that.
    """
    nodes, stays, values, duals = problem.nodes, problem.stays, best.solution.values, best.solution.duals
    state, horizon, legs, segment = nodes.state, nodes.horizon, nodes.legs, nodes.segment
    steps_s = np.maximum(-np.diff(nodes.total(legs.time_s), axis=0), 1e-9)
    taken = np.clip((problem.hurry.at(values) - (np.cumsum(steps_s, axis=0) - steps_s)) / steps_s, 0, 1)[:, segment]
    link_s, command_s = (x[SLOWEST] + (taken * np.diff(x, axis=0)).sum(axis=0) for x in (legs.time_s, legs.command_s))
    share = nodes.shares(link_s)
    arrival_s = state.time_s + share * problem.arrival.at(values)[segment]
    arrival_s += (1 - share) * problem.leave.at(values)[segment - 1]
    ahead_s = np.where(horizon.ahead == NONE, state.stop_last_arrival_s[horizon.stop], arrival_s[horizon.ahead])
    ahead_s = np.where(np.isnan(legs.due_s), ahead_s, state.time_s + legs.due_s - nodes.headway_s[segment])

    def by_arrival(by_visit: Floats, elsewhere: float) -> Floats:
        spread = np.full(len(arrival_s), elsewhere)
        spread[nodes.arrival[nodes.visits.node]] = by_visit
        return spread

    def along_segments(by_segment: Floats) -> Floats:
        by_node = np.zeros(len(nodes))
        by_node[nodes.ends] = by_segment
        return by_node[segment]

    charge_s = stays.charge.at(values)
    plan = Plan(
        time_s=state.time_s,
        objective=best.cost,
        gap=gap,
        chargers=len(best.schedule.chains),
        bus=horizon.bus,
        position=horizon.position,
        arrival_s=arrival_s,
        headway_s=arrival_s - ahead_s,
        link_s=link_s,
        departure_s=by_arrival(state.time_s + stays.departure.at(values), np.nan),
        charge_start_s=by_arrival(state.time_s + stays.start.at(values), np.nan),
        charge_s=by_arrival(np.where(charge_s > 1e-4, charge_s, 0), 0.0),
    )
    ends, price = nodes.ends, max(nodes.network.scenario.costs.headway_per_s, 1e-9)
    excess_s = problem.excess.at(values)
    before_s = np.where(nodes.is_origin[segment - 1], excess_s[segment], excess_s[segment - 1])
    steepest = np.maximum(problem.costs.headway.prices.max(axis=0)[ends], 1e-9)
    kwh_per_s = state.conditions.power_kw / 3600
    guide = Guide(
        command_s=command_s,
        excess_s=share * excess_s[segment] + (1 - share) * before_s,
        slope=along_segments(np.clip(duals[problem.headway_rows] / steepest, -1, 1)),
        exposure=(link_s - command_s) / np.maximum(legs.delay_s[FASTEST], 1e-9),
        urgency=along_segments(
            np.maximum(duals[problem.travel_rows] - problem.costs.hurry.prices[-1, ends], 0) / price
        ),
        arrived_s=np.where(horizon.is_origin, state.time_s, arrival_s),
        hold_s=by_arrival(stays.hold.at(values), 0.0),
        hold_after_s=by_arrival((stays.hold_after + stays.hold * ~nodes.visits.may_charge).at(values), 0.0),
        spare_s=by_arrival((stays.hold + stays.hold_after).at(values) * (duals[problem.stay_rows] < 1e-7), 0.0),
        margin=by_arrival(-duals[problem.energy_rows] * kwh_per_s - problem.costs.charging, 0.0),
    )
    return plan, guide


# Following it as the paper does


class Follower(ABC):
    """Turns one plan into actions. Without noise, every follower plays exactly the plan."""

    def __init__(self, env: EBusChargingEnv, plan: Plan, guide: Guide) -> None:
        self._env, self._plan, self._guide, self._lines = env, plan, guide, env.scenario.lines
        self._entries = {key: i for i, key in enumerate(zip(plan.bus.tolist(), plan.position.tolist(), strict=True))}

    def act(self, obs: Array, decision: OpenDecision) -> Array | None:
        """The action. `None` if a departure lies beyond the plan, as the day's last ones do."""
        entry = self._entry(decision)
        if decision.kind == Decision.TERMINAL_ARRIVAL:
            hold_s, charge_s = self._arrive(entry)
            return self._env.action_from_seconds(hold_s=hold_s, charge_s=charge_s)
        if entry is None or self._entry(decision, stops_on=1) is None:
            return None
        return self._env.action_from_seconds(*self._leave(obs, decision, entry))

    def needs_new_plan(self, decision: OpenDecision) -> bool:
        """Whether this decision should not wait for the next regular plan."""
        return False

    def _entry(self, decision: OpenDecision, stops_on: int = 0) -> int | None:
        """The entry of the deciding bus at its stop, or at a later one. `None` if the plan has none."""
        position = decision.laps * len(self._lines[decision.line].stops) + decision.stop
        return self._entries.get((decision.bus, position + stops_on))

    @abstractmethod
    def _arrive(self, entry: int | None) -> tuple[float, float]:
        """The seconds of the hold and of the charge, for a bus that arrives at the terminal."""

    @abstractmethod
    def _leave(self, obs: Array, decision: OpenDecision, entry: int) -> tuple[float, float]:
        """The seconds of the travel and of the hold, for a bus that leaves a stop."""


class Replay(Follower):
    """The paper's way: each command is played as it was planned."""

    def _arrive(self, entry: int | None) -> tuple[float, float]:
        if entry is None:
            return 0.0, 0.0
        plan, guide, charge_s = self._plan, self._guide, self._plan.charge_s[entry]
        if charge_s == 0:
            return plan.departure_s[entry] - guide.hold_after_s[entry] - guide.arrived_s[entry], 0.0
        return plan.charge_start_s[entry] - self._env.scenario.terminal.plug_s - guide.arrived_s[entry], charge_s

    def _leave(self, obs: Array, decision: OpenDecision, entry: int) -> tuple[float, float]:
        hold_s = self._guide.hold_after_s[entry]
        if self._lines[decision.line].departures and decision.stop == 0:
            hold_s = self._plan.departure_s[entry] - decision.time_s
        too_long_s = max(hold_s - self._env.scenario.terminal.max_hold_s, 0)
        return self._guide.command_s[entry + 1] + too_long_s, hold_s


# Following it under noise


class _Booking(NamedTuple):
    """What an arriving bus gets at the chargers."""

    start_s: float
    """When the charge starts, or could have."""
    charge_s: float
    upsets_plan: bool
    """Whether the bus waits for a charger longer than planned, or keeps one from a bus that is coming."""


class _Lanes:
    """When each of the chargers that the plan uses is next free."""

    def __init__(self, free_s: list[float]) -> None:
        self._free_s = sorted(free_s)

    @property
    def first_free_s(self) -> float:
        return self._free_s[0] if self._free_s else np.inf

    def take(self, ready_s: float, charge_s: float) -> None:
        """Put a charge on the first charger to be free."""
        self._free_s = sorted([*self._free_s[1:], max(self.first_free_s, ready_s) + charge_s])

    def others(self) -> "_Lanes":
        """All but the first to be free."""
        return _Lanes(self._free_s[1:])


def _needed_s(others: _Lanes, coming: list[tuple[float, float]]) -> float:
    """When the first of the `coming` buses, each a start and a length, finds all the other lanes taken."""
    for start_s, charge_s in coming:
        if others.first_free_s > start_s + 1:
            return start_s
        others.take(start_s, charge_s)
    return np.inf


class _Booker:
    """The tracker's part at the chargers: when an arriving bus starts to charge, and for how long."""

    def __init__(self, network: Network, plan: Plan, guide: Guide, tuning: Tuning) -> None:
        self._network, self._plan, self._guide, self._tuning = network, plan, guide, tuning
        self._plug_s = network.scenario.terminal.plug_s
        self._sparing = plan.chargers < network.scenario.terminal.concurrent_chargers
        """If the plan leaves a charger idle to spare the peak, any overlap would switch it on."""
        charges = np.flatnonzero(plan.charge_s > 0)
        self._charges = charges[np.argsort(plan.charge_start_s[charges])]

    def book(self, state: Snapshot, entry: int | None, late_s: Floats, ahead_late_s: float) -> _Booking:
        """The arriving bus plugs in as soon as it takes no other's turn.

        `late_s` is by bus: its lateness against the plan. `ahead_late_s` is that of the bus ahead.
        """
        plan, forced_s = self._plan, self._forced_s(state)
        ready_s = max(state.bus_ready_s[state.bus] + self._plug_s, self._not_before_s(entry))
        turn_s, charge_s = (ready_s, 0.0) if entry is None else (plan.charge_start_s[entry], plan.charge_s[entry])
        if charge_s == forced_s == 0:
            return _Booking(ready_s, 0.0, False)

        lanes = self._after_those_here(state, max(ready_s, turn_s), max(charge_s, forced_s))
        after = []
        for comes_s, other in self._coming(state, late_s):
            if plan.charge_start_s[other] < turn_s and comes_s < max(ready_s, turn_s):
                lanes.take(comes_s, plan.charge_s[other])
            else:
                after.append((comes_s, plan.charge_s[other]))
        start_s = max(ready_s, lanes.first_free_s + self._sparing * _ROUNDING_S)
        needed_s = _needed_s(lanes.others(), after)
        if entry is not None and charge_s > 0:
            charge_s = self._fitted_s(entry, start_s, needed_s, ahead_late_s)
        charge_s = max(charge_s, forced_s)
        upsets_plan = start_s > max(ready_s, turn_s) + _UPSET_S or start_s + charge_s > needed_s + _UPSET_S
        return _Booking(start_s if charge_s else ready_s, charge_s, upsets_plan)

    def _not_before_s(self, entry: int | None) -> float:
        """The earliest start that lets the bus leave as planned.

        A wait that is too long for the hold at departure has to begin on arrival. A timetabled bus rests instead.
        """
        plan, network = self._plan, self._network
        if entry is None or network.lines.timetabled[network.bus_line[plan.bus[entry]]]:
            return -np.inf
        done_s = plan.departure_s[entry] - network.scenario.terminal.max_hold_s
        return float(done_s - plan.charge_s[entry] - self._plug_s if plan.charge_s[entry] else done_s + self._plug_s)

    def _forced_s(self, state: Snapshot) -> float:
        """The charge that reaches σ_min. A bus that has made its last trip needs none."""
        bus, line = state.bus, self._network.scenario.lines[state.bus_line[state.bus]]
        position = state.bus_laps[bus] * len(line.stops)
        if line.departures and self._network.call_leaving(bus, position) == Network.NO_TRIP:
            return 0.0
        missing_kwh = line.min_soc * line.battery_kwh - float(state.bus_energy_kwh[bus])
        return max(missing_kwh * 3600 / state.conditions.power_kw, 0.0)

    def _after_those_here(self, state: Snapshot, start_s: float, charge_s: float) -> _Lanes:
        """The lanes, once the buses that hold at the terminal and will ask first have taken theirs.

        Where the plan spares the peak, so have those that will ask during this charge.
        """
        lanes = _Lanes(np.sort(state.charger_free_s)[-self._plan.chargers :].tolist())
        for other in sorted(np.flatnonzero(state.bus_unbooked_charge_s), key=lambda bus: state.bus_ready_s[bus]):
            plugged_s = state.bus_ready_s[other] + self._plug_s
            if plugged_s <= max(start_s, lanes.first_free_s) + self._sparing * (charge_s + 2 * _ROUNDING_S):
                lanes.take(plugged_s, state.bus_unbooked_charge_s[other])
        return lanes

    def _coming(self, state: Snapshot, late_s: Floats) -> list[tuple[float, int]]:
        """The next planned charges of buses still on their way, with the times at which they can now start."""
        plan, visited = self._plan, state.bus_laps * self._network.lines.stops[state.bus_line]
        entries = self._charges[plan.position[self._charges] > visited[plan.bus[self._charges]]]
        entries = entries[: 3 * plan.chargers + 2]
        own_s = late_s[plan.bus[entries]]
        start_s = plan.charge_start_s[entries] + own_s - np.clip(own_s, 0, np.maximum(self._guide.hold_s[entries], 0))
        return sorted(zip(start_s.tolist(), entries.tolist(), strict=True))

    def _fitted_s(self, entry: int, start_s: float, needed_s: float, ahead_late_s: float) -> float:
        """Equation 35: the planned charge, fitted to the time until the bus should leave.

        Another's need for the lane only stops it from growing. Cuts for it would add up over the day, and the energy
        would have to be bought in the last laps, when everyone queues.
        """
        plan, guide, gains, network = self._plan, self._guide, self._tuning, self._network
        charge_s, call = plan.charge_s[entry], network.call_leaving(plan.bus[entry], plan.position[entry])
        if network.lines.timetabled[network.bus_line[plan.bus[entry]]]:
            charge_s = min(charge_s, max(network.calls.due_s[call], plan.departure_s[entry]) - self._plug_s - start_s)
        else:
            room_s = plan.departure_s[entry] + gains.follow * ahead_late_s - self._plug_s - start_s
            unused_s = min(room_s, needed_s - start_s) - charge_s - guide.spare_s[entry]
            unplanned_s = (guide.margin[entry] > 1e-6) * max(unused_s, 0)
            charge_s += gains.take_up * unplanned_s - gains.give_up * max(charge_s - room_s, 0)
        return float(charge_s) if charge_s > min(_SHORTEST_PLUGS * self._plug_s, plan.charge_s[entry] / 2) else 0.0


class Tracker(Follower):
    """The expert's way: each command is corrected for what has happened since the plan was made."""

    def __init__(
        self, env: EBusChargingEnv, day: Conditions, plan: Plan, guide: Guide, catch_up_s: Floats, tuning: Tuning
    ) -> None:
        super().__init__(env, plan, guide)
        network, calls = env.network, env.network.call_leaving(plan.bus, plan.position)
        self._tuning, self._noise_s = tuning, headway_noise_s(network, day).tolist()
        self._factor = (day.link_time * network.calls.stretch[calls]).tolist()
        """By entry: today's factor on the times of the link that leaves."""
        self._missed_share = describe_noise(network, day, tuning).missed_share.tolist()
        lines = network.lines[network.bus_line[plan.bus]]
        owed_s = catch_up_s[lines.first_stop + plan.position % lines.stops]
        weight = missed_share(network)[network.bus_line[plan.bus]] * np.maximum(1 - lines.buses / _MANY_BUSES, 0)
        self._early = tuning.eager * weight * (owed_s > 0)
        """By entry: by how many noises the bus aims early, as too long a headway costs more than too short a one."""
        self._short_s = np.clip(-guide.excess_s, 0, owed_s)
        """By entry: by how much the plan has its headway under H, to make up for lost time."""
        self._lead_s = punctuality(network, day).lead_s[calls + 1]
        self._late_s = np.zeros(len(network.bus_line))
        """By bus: its lateness against the plan, as of its last decision."""
        first, count = network.lines.first_bus[network.bus_line], network.lines.buses[network.bus_line]
        place = np.arange(len(first)) - first
        self._ahead, self._behind = first + (place - 1) % count, first + (place + 1) % count
        self._booker = _Booker(network, plan, guide, tuning)

    def needs_new_plan(self, decision: OpenDecision) -> bool:
        """When a timetabled bus upsets the plan at the chargers: only a new one can tell whose charge to cut."""
        if decision.kind != Decision.TERMINAL_ARRIVAL or not self._lines[decision.line].departures:
            return False
        is_stale = decision.time_s > self._plan.time_s
        return is_stale and self._book(self._env.snapshot(), self._entry(decision)).upsets_plan

    def _book(self, state: Snapshot, entry: int | None) -> _Booking:
        return self._booker.book(state, entry, self._late_s, self._late_s[self._ahead[state.bus]])

    def _arrive(self, entry: int | None) -> tuple[float, float]:
        state = self._env.snapshot()
        start_s, charge_s, _ = self._book(state, entry)
        plug_s = self._env.scenario.terminal.plug_s
        held_until_s = start_s - plug_s
        if entry is not None:
            late_s = held_until_s + charge_s + 2 * plug_s * (charge_s > 0) - self._plan.departure_s[entry]
            self._late_s[state.bus] = max(late_s, min(late_s + self._guide.spare_s[entry], 0))
        return held_until_s - state.time_s, charge_s

    def _leave(self, obs: Array, decision: OpenDecision, entry: int) -> tuple[float, float]:
        """Times count from now. At the terminal, a bus with time to spare first drives slower, and then holds."""
        plan, guide, line, to = self._plan, self._guide, self._lines[decision.line], entry + 1
        link = line.stops[decision.stop]
        t_min_s, t_max_s = self._factor[entry] * link.t_min_s, self._factor[entry] * link.t_max_s
        due_s = t_min_s + line.headway_s * float(obs[F.arrival_slack])
        early_s = plan.arrival_s[to] - plan.link_s[to] - decision.time_s
        wait_s = min(max(early_s, 0.0), guide.spare_s[entry])
        if line.departures:
            aim_s = due_s + self._offset_s(decision, entry)
        else:
            aim_s = self._aim_s(decision, to, due_s - wait_s, wait_s - early_s) + wait_s
        slowest_s = guide.command_s[to] if wait_s > 0 and not line.departures else t_max_s
        until_due_s = self._env.scenario.terminal.max_hold_s * float(obs[F.hold_for_headway]) if line.departures else 0
        hold_s = max(aim_s - slowest_s, until_due_s, 0.0) if decision.stop == 0 else 0.0
        travel_s = min(max(aim_s - hold_s, t_min_s), t_max_s)
        self._late_s[decision.bus] = hold_s + travel_s - guide.command_s[to] - early_s
        return travel_s, hold_s

    def _offset_s(self, decision: OpenDecision, entry: int) -> float:
        """Equation 34: how long after the due time a timetabled bus aims to arrive.

        A planned lead counts as far as noise cannot account for it. Under noise, planned lateness is a forecast and
        no aim: a bus that meets less traffic keeps what it gains.
        """
        planned_s, noise_s = float(self._guide.excess_s[entry + 1]), self._noise_s[decision.line]
        if noise_s <= NO_NOISE_S:
            return planned_s
        return float(min(planned_s + self._tuning.doubt * noise_s, -self._lead_s[entry]))

    def _aim_s(self, decision: OpenDecision, to: int, due_s: float, late_s: float) -> float:
        """Equation 33: the planned command, corrected, and drawn to the time that makes the headway exactly H.

        Where the plan makes up for lost time, it is drawn to the shorter headway.
        """
        guide, gains, noise_s = self._guide, self._tuning, self._noise_s[decision.line]
        aim_s = (
            guide.command_s[to]
            + gains.ahead * (due_s + guide.excess_s[to] - self._plan.link_s[to])
            + gains.behind * (self._late_s[self._behind[decision.bus]] - late_s)
            - gains.clock * late_s
            - gains.lean * noise_s * guide.urgency[to]
        )
        exposure = min(guide.exposure[to], 1)
        unrest = _NO_RISK if exposure < _NO_RISK else gains.calm + (1 - gains.calm) * exposure
        stick_s, slope = gains.stick * noise_s / unrest, guide.slope[to]
        aim_s = min(max(due_s - self._short_s[to], aim_s - stick_s * (1 - slope)), aim_s + stick_s * (1 + slope))
        aim_s -= self._early[to] * noise_s
        return float(aim_s - self._missed_share[decision.line] * max(aim_s - due_s, 0))
