"""The two controllers. Each poses the horizon's problem for a state, and follows its plan."""

from dataclasses import dataclass

import numpy as np

from ebus_gym.agents._base import Flags, Floats, Ints
from ebus_gym.agents._traffic import NOISE_PERIOD_S, line_strain
from ebus_gym.agents.milp._additions import Noise, describe_noise
from ebus_gym.agents.milp._costs import paper_costs
from ebus_gym.agents.milp._day_plan import DayPlan, plan_day
from ebus_gym.agents.milp._exclusion import keep_line_order
from ebus_gym.agents.milp._expert_costs import expert_costs
from ebus_gym.agents.milp._follower import Follower, Replay
from ebus_gym.agents.milp._formulation import Problem, formulate
from ebus_gym.agents.milp._horizon import Horizon, build_horizon, origin_positions
from ebus_gym.agents.milp._lanes import Jobs, add_jobs
from ebus_gym.agents.milp._laps import Laps, lap_budgets
from ebus_gym.agents.milp._legs import describe_legs
from ebus_gym.agents.milp._nodes import Nodes
from ebus_gym.agents.milp._options import Options
from ebus_gym.agents.milp._plan import Guide, Plan
from ebus_gym.agents.milp._stakes import Stakes, no_stakes, timetable_stakes
from ebus_gym.agents.milp._tracker import Tracker
from ebus_gym.agents.milp._tuning import Tuning
from ebus_gym.envs import EBusChargingEnv
from ebus_gym.sim import Network, Snapshot

_PAPER_HORIZON_MIN = 60
_HORIZON_HEADWAYS, _HORIZON_MIN = 2.5, (40, 80)
"""By default the expert looks this many mean headways ahead, within these bounds."""
_LONGEST_SEGMENT_S = 270
"""On a headway line with slack, where it matters which links get the slack."""
_DAY_PLAN_EVERY_S = 3600


@dataclass(frozen=True)
class Posed:
    problem: Problem
    jobs: Jobs
    far: Flags
    """By visit: too far ahead for the search to give it a place on a charger."""


def _posed(problem: Problem, far: Flags, stakes: Stakes) -> Posed:
    keep_line_order(problem)
    return Posed(problem, add_jobs(problem, stakes), far)


def _backlog_s(network: Network, state: Snapshot) -> float:
    """For each lane: what remains of the charges that are booked or decided."""
    booked_s = np.maximum(state.charger_free_s - state.time_s, 0)
    return float(booked_s.sum() + state.bus_unbooked_charge_s.sum()) / network.scenario.terminal.concurrent_chargers


class PaperController:
    """The paper's: nominal link times, its own costs and charge target, and commands played as planned."""

    def __init__(self, network: Network, options: Options) -> None:
        self._network, self._length_s = network, 60 * (options.horizon_min or _PAPER_HORIZON_MIN)

    def horizon(self, state: Snapshot, stride: int) -> Horizon:
        return build_horizon(self._network, state, self._length_s, np.full(len(self._network.lines), stride))

    def pose(self, state: Snapshot, horizon: Horizon, whole: bool, big_m: float | None = None) -> Posed | None:
        nodes = Nodes(self._network, state, horizon, describe_legs(self._network, state, horizon, nominal=True))
        problem = formulate(nodes, paper_costs(nodes), holds_after=False, big_m=big_m)
        return _posed(problem, np.zeros(len(nodes.visits), bool), no_stakes(nodes))

    def follower(self, env: EBusChargingEnv, state: Snapshot, plan: Plan, guide: Guide) -> Follower:
        return Replay(env, plan, guide)


class ExpertController:
    """It keeps a day plan, so it serves one day."""

    def __init__(self, network: Network, options: Options, tuning: Tuning) -> None:
        self._network, self._options, self._tuning = network, options, tuning
        by_headways_min = _HORIZON_HEADWAYS * network.lines.headway_s[network.bus_line].mean() / 60
        self._length_s = 60 * (options.horizon_min or float(np.clip(by_headways_min, *_HORIZON_MIN)))
        self._first: Snapshot | None = None
        self.day_plan: DayPlan | None = None

    def horizon(self, state: Snapshot, stride: int) -> Horizon:
        lines = self._network.lines
        links_at_most: Ints = np.maximum(_LONGEST_SEGMENT_S * lines.stops // lines.run_s, 1).astype(int)
        has_slack = ~lines.timetabled & (line_strain(self._network, state.conditions) < 0.5)
        strides = np.where(has_slack, np.minimum(stride, links_at_most), stride)
        return build_horizon(self._network, state, self._length_s, strides, self._headways_s(state), departures=True)

    def pose(self, state: Snapshot, horizon: Horizon, whole: bool, big_m: float | None = None) -> Posed | None:
        """If `whole`, no visit counts as far. `None` if the day plan's solver fails."""
        noise = describe_noise(self._network, state.conditions, self._tuning)
        if (day := self._fresh_day_plan(state, noise)) is None:
            return None
        nodes = Nodes(self._network, state, horizon, describe_legs(self._network, state, horizon))
        far = nodes.visits.forecast_s > (np.inf if whole else self._sight_s(nodes, noise))
        costs = expert_costs(nodes, day, far, noise if self._options.noise_aware else None, self._tuning)
        lap = day.lap_of(nodes.visits.keys)
        margin = day.worth[lap] * state.conditions.power_kw / 3600 - costs.charging
        return _posed(formulate(nodes, costs, big_m=big_m), far, timetable_stakes(nodes, day.leaving_kwh[lap], margin))

    def follower(self, env: EBusChargingEnv, state: Snapshot, plan: Plan, guide: Guide) -> Follower:
        return Tracker(env, state.conditions, plan, guide, self._tuning)

    def _headways_s(self, state: Snapshot) -> Floats:
        """By line: the mean so far today, which on a strained line is more than H. An hour at H is counted in."""
        first = self._first = self._first or state
        network, wanted_s = self._network, self._network.lines.headway_s
        stops = np.bincount(state.bus_line, origin_positions(network, state) - origin_positions(network, first))
        mean_s = (state.time_s - first.time_s + 3600) / (stops / network.lines.stops + 3600 / wanted_s)
        headways_s: Floats = np.clip(mean_s, wanted_s, 2 * wanted_s)
        return headways_s

    def _fresh_day_plan(self, state: Snapshot, noise: Noise) -> DayPlan | None:
        day, network = self.day_plan, self._network
        if day is None or state.time_s // _DAY_PLAN_EVERY_S != day.time_s // _DAY_PLAN_EVERY_S:
            rest = build_horizon(network, state, np.inf, np.ones(len(network.lines), int), self._headways_s(state))
            laps, paid_lanes = Laps(network, state, rest), max(state.peak_chargers, day.lanes if day else 0)
            self.day_plan = plan_day(laps, lap_budgets(laps, noise, self._tuning), paid_lanes, self._tuning)
        return self.day_plan

    def _sight_s(self, nodes: Nodes, noise: Noise) -> Floats:
        """By visit. Their order cannot be foreseen once noise has grown to the time between two of them.

        A charge that is decided now starts after the backlog, so a timetabled bus is seen that much further ahead.
        """
        spacing_s = nodes.horizon.length_s / max(len(nodes.visits), 1)
        foreseen_s = NOISE_PERIOD_S * (spacing_s / max(noise.size_s.mean(), 1e-3)) ** 2
        backlog_s = nodes.timetabled[nodes.visits.node] * _backlog_s(self._network, nodes.state)
        sight_s: Floats = np.maximum(foreseen_s, 2 * self._options.replan_s + backlog_s)
        return sight_s
