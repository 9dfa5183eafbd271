"""The expert: plans every few minutes, and steers each bus to its planned times in between."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ebus_gym import InputError
from ebus_gym.agents._base import Agent, Array, features_of
from ebus_gym.agents._baselines import FcfsAgent
from ebus_gym.agents._linear._highs import HighsSolver
from ebus_gym.agents.milp._follower import Follower
from ebus_gym.agents.milp._options import Options
from ebus_gym.agents.milp._plan import Plan
from ebus_gym.agents.milp._planner import Planner
from ebus_gym.agents.milp._tuning import TUNING
from ebus_gym.envs import EBusChargingEnv
from ebus_gym.sim import Decision, Snapshot
from ebus_gym.utils import parse_options, write_atomic


class MilpAgent(Agent):
    """The receding-horizon controller of docs/expert.md. It reads snapshots, so it needs a single environment.

    It keeps no record of its own actions, so it can also label the states that another policy reaches.
    Where the solver fails, FCFS acts until the next plan, and `diagnostics` counts a fallback.
    """

    _tuning = TUNING
    _needs_only_the_simulator = True

    def __init__(self, env: Any, **options: Any) -> None:
        super().__init__(env)
        if not isinstance(getattr(self.env, "unwrapped", None), EBusChargingEnv):
            raise InputError("The MILP expert needs a single ebus-gym environment, not a vector of them.")
        self._simulator: EBusChargingEnv = self.env.unwrapped
        self._options = parse_options(Options, options, "milp")
        self._fcfs = FcfsAgent(self._simulator)
        self.reset()

    def reset(self) -> None:
        self.plan: Plan | None = None
        """The plan being followed."""
        self.gaps: list[float] = []
        """The proved gap of each of the day's plans, if branch-and-bound made them."""
        self._plans = self._fallbacks = 0
        self._state: Snapshot | None = None
        self._planner = Planner(self._simulator.network, self._options, self._tuning)
        self._follower: Follower | None = None

    def diagnostics(self) -> dict[str, float]:
        figures = {"plans": float(self._plans), "fallbacks": float(self._fallbacks)}
        if self.gaps:
            figures |= {"gap_mean": float(np.mean(self.gaps)), "gap_max": max(self.gaps)}
        return figures

    def export_mps(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the mixed-integer model of the plan being followed, or else of the present state."""
        model = self._planner.model(self._state or self._simulator.snapshot())
        if model is None:
            raise RuntimeError("HiGHS failed on the day plan, without which there is no model to export.")
        write_atomic(Path(path), HighsSolver(model).to_mps(), overwrite=overwrite)

    def act(self, obs: Array) -> Array:
        obs, decision = features_of(obs), self._simulator.open_decision()
        if decision.kind == Decision.NONE:
            return self._fcfs.act(obs)
        if self._state is not None and decision.time_s < self._state.time_s:  # a new day, without a reset
            self.reset()
        period_s = self._options.replan_s
        is_due = self._state is None or decision.time_s // period_s != self._state.time_s // period_s
        if is_due or (self._follower and self._follower.needs_new_plan(decision)):
            self._replan()
        action = self._follower.act(obs, decision) if self._follower else None
        return self._fcfs.act(obs) if action is None else action

    def _replan(self) -> None:
        self._state, self.plan, self._follower = self._simulator.snapshot(), None, None
        self._plans += 1
        if (planned := self._planner.plan(self._state)) is None:
            self._fallbacks += 1
            return
        self.plan = planned[0]
        self._follower = self._planner.controller.follower(self._simulator, self._state, *planned)
        if self.plan.gap is not None:
            self.gaps.append(self.plan.gap)
