"""The expert: plans every few minutes, and steers each bus to its planned times in between."""

import os
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ebus_gym._errors import InputError
from ebus_gym._files import write_atomic
from ebus_gym.agents._base import Agent, Array
from ebus_gym.agents._baselines import FcfsAgent
from ebus_gym.agents.milp._highs import HighsSolver
from ebus_gym.agents.milp._plan import Plan
from ebus_gym.agents.milp._planner import Options, Planner
from ebus_gym.agents.milp._traffic import traffic_for
from ebus_gym.envs import EBusChargingEnv
from ebus_gym.sim import Decision, Snapshot

FLOOR = None
SLK = 0
OPEN = 0
RUSH = 0
SHORT = float(os.environ.get("SHORT", 1))
WAIT = int(os.environ.get("WAIT", 1))
EARLY = float(os.environ.get("EARLY", 0))


class MilpAgent(Agent):
    """The paper's receding-horizon controller. It reads snapshots, so it needs a single environment.

    It keeps no record of its own actions, so it can also label the states that another policy reaches.
    Where the solver fails, FCFS acts until the next plan, and `diagnostics` counts a fallback.
    """

    def __init__(self, env: Any, **options: Any) -> None:
        super().__init__(env)
        if not isinstance(getattr(env, "unwrapped", None), EBusChargingEnv):
            raise InputError("The MILP expert needs a single ebus-gym environment, not a vector of them.")
        self._simulator: EBusChargingEnv = env.unwrapped
        self._planner = Planner(self._simulator.scenario, Options(**options))
        self._fcfs = FcfsAgent(env)
        self._stops = [len(line.stops) for line in self._simulator.scenario.lines]
        self.reset()

    def reset(self) -> None:
        self.plan: Plan | None = None
        """The plan being followed."""
        self.gaps: list[float] = []
        """The proved gap of each of the day's plans, if branch-and-bound made them."""
        self._plans = self._fallbacks = 0
        self._state: Snapshot | None = None
        self._entries: dict[tuple[int, int], int] = {}

    def diagnostics(self) -> dict[str, float]:
        figures = {"plans": float(self._plans), "fallbacks": float(self._fallbacks)}
        if self.gaps:
            figures |= {"gap_mean": float(np.mean(self.gaps)), "gap_max": max(self.gaps)}
        return figures

    def export_mps(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the mixed-integer model of the plan being followed, or else of the present state."""
        model = self._planner.model(self._state or self._simulator.snapshot())
        write_atomic(Path(path), HighsSolver(model).to_mps(), overwrite=overwrite)

    def act(self, obs: Array) -> Array:
        decision, now_s, bus, line, laps, stop = self._simulator._open_decision()
        if decision == Decision.NONE:
            return self._fcfs.act(obs)
        period_s = 60 * self._planner.options.replan_min
        if (
            self._state is None
            or now_s // period_s != self._state.time_s // period_s
            or now_s < self._state.time_s
        ):
            self._replan()
        position = laps * self._stops[line] + stop
        arriving = decision == Decision.TERMINAL_ARRIVAL
        if self.plan is None or (bus, position + (not arriving)) not in self._entries:
            return self._fcfs.act(obs)  # no plan, or the day ends before this bus's next node
        entry = self._entries[bus, position]
        if arriving:
            return self._charge(self.plan, entry, now_s)
        hold_s = max(self.plan.departure_s[entry] - now_s, 0.0) if stop == 0 else 0.0
        target = self.plan.arrival_s[entry + 1]
        if OPEN:
            target = (
                min(target, now_s + hold_s + self.plan.link_s[entry + 1])
                if OPEN == 1
                else now_s + hold_s + self.plan.link_s[entry + 1]
            )
        H = self._simulator.scenario.lines[line].headway_s
        cmd = self._command_s(line, stop, now_s + hold_s, target - RUSH)
        if FLOOR is not None:
            want = min(self.plan.headway_s[entry + 1] - SLK, H + FLOOR)
            cmd = max(cmd, H * float(obs[8] + obs[17]) + want - H - hold_s)
        return self._simulator.action_from_seconds(cmd, hold_s)

    def _replan(self) -> None:
        self._state = self._simulator.snapshot()
        self.plan = plan = self._planner.plan(self._state)
        self._plans += 1
        if plan is None:
            self._fallbacks += 1
            return
        if plan.gap is not None:
            self.gaps.append(plan.gap)
        self._entries = {
            key: i for i, key in enumerate(zip(plan.bus.tolist(), plan.position.tolist(), strict=True))
        }

    def _command_s(self, line: int, stop: int, leave_s: float, arrive_s: float) -> float:
        """The command with which the bus is expected, given traffic, to arrive as planned."""
        assert self._state is not None
        day, traffic = self._state.conditions, self._planner.network.minutes["traffic"]
        t_min_s = day.link_time * self._simulator.scenario.lines[line].stops[stop].t_min_s
        median_s = t_min_s * traffic[min(int(leave_s // 60), len(traffic) - 1)]
        return traffic_for(day.traffic_sigma).command(arrive_s - leave_s, median_s)

    def _charge(self, plan: Plan, entry: int, now_s: float) -> Array:
        """Plug in when the plan says and a charger is free. A late start shortens the charge."""
        if plan.charge_s[entry] == 0:
            return self._simulator.action_from_seconds()
        state, plug_s = self._simulator.snapshot(), self._simulator.scenario.terminal.plug_s
        free_s = np.sort(state.charger_free_s)[-plan.chargers :].tolist()
        for other in sorted(
            np.flatnonzero(state.bus_unbooked_charge_s), key=lambda bus: state.bus_ready_s[bus]
        ):
            if state.bus_ready_s[other] + plug_s <= max(
                plan.charge_start_s[entry], now_s + plug_s, free_s[0]
            ):
                end_s = max(free_s[0], state.bus_ready_s[other] + plug_s) + state.bus_unbooked_charge_s[other]
                free_s = sorted([*free_s[1:], end_s])
        planned_s = plan.charge_start_s[entry]
        start_s = max(planned_s - EARLY, state.bus_ready_s[state.bus] + plug_s, free_s[0])
        charge_s = plan.charge_s[entry] - SHORT * (start_s - planned_s)
        return self._simulator.action_from_seconds(
            hold_s=(start_s if WAIT else planned_s - EARLY) - plug_s - now_s, charge_s=charge_s
        )
