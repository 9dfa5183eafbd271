"""The expert: plans every few minutes, and steers each bus to its planned times in between."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ebus_gym import InputError
from ebus_gym.agents._base import Agent, Array, features_of
from ebus_gym.agents._baselines import FcfsAgent
from ebus_gym.agents.milp._highs import HighsSolver
from ebus_gym.agents.milp._plan import Plan
from ebus_gym.agents.milp._planner import Options, Planner
from ebus_gym.agents.milp._tracker import Tracker
from ebus_gym.envs import EBusChargingEnv
from ebus_gym.sim import Decision, Snapshot
from ebus_gym.utils import parse_options, write_atomic


class MilpAgent(Agent):
    """The paper's receding-horizon controller. It reads snapshots, so it needs a single environment.

    It keeps no record of its own actions, so it can also label the states that another policy reaches.
    Where the solver fails, FCFS acts until the next plan, and `diagnostics` counts a fallback.
    """

    def __init__(self, env: Any, **options: Any) -> None:
        super().__init__(env)
        if not isinstance(getattr(self.env, "unwrapped", None), EBusChargingEnv):
            raise InputError("The MILP expert needs a single ebus-gym environment, not a vector of them.")
        self._simulator: EBusChargingEnv = self.env.unwrapped
        self._planner = Planner(self._simulator.scenario, parse_options(Options, options, "milp"))
        self._fcfs = FcfsAgent(env)
        self.reset()

    def reset(self) -> None:
        self.plan: Plan | None = None
        """The plan being followed."""
        self.gaps: list[float] = []
        """The proved gap of each of the day's plans, if branch-and-bound made them."""
        self._plans = self._fallbacks = 0
        self._state: Snapshot | None = None
        self._tracker: Tracker | None = None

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
        obs = features_of(obs)
        decision, now_s, bus, line, laps, stop = self._simulator.open_decision()
        if decision == Decision.NONE:
            return self._fcfs.act(obs)
        period_s = 60 * self._planner.options.replan_min
        if self._state is None or now_s // period_s != self._state.time_s // period_s or now_s < self._state.time_s:
            self._replan()
        action = self._tracker.act(obs, decision, now_s, bus, line, laps, stop) if self._tracker else None
        return self._fcfs.act(obs) if action is None else action

    def _replan(self) -> None:
        self._state = self._simulator.snapshot()
        self.plan = plan = self._planner.plan(self._state)
        self._tracker = Tracker(self._simulator, self._planner.network, self._state.conditions, plan) if plan else None
        self._plans += 1
        self._fallbacks += plan is None
        if plan is not None and plan.gap is not None:
            self.gaps.append(plan.gap)
