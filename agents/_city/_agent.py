"""The city's expert: plans the day's energy every half hour, and a site's chargers whenever a bus decides there."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

from ebus_gym import InputError
from ebus_gym.agents._base import Agent, Array
from ebus_gym.agents._city._commands import AS_FCFS, Command, commands_of
from ebus_gym.agents._city._day_plan import DayPlan, plan_day
from ebus_gym.agents._city._forecast import Forecast
from ebus_gym.agents._city._requests import Requests
from ebus_gym.agents._city._site import SitePlan
from ebus_gym.agents._city._tuning import TUNING
from ebus_gym.agents._city._welcome import book_the_welcome
from ebus_gym.agents._layouts import CITY
from ebus_gym.agents._linear import solver_of
from ebus_gym.city import CitySnapshot, Decision, Phase
from ebus_gym.envs import EBusCityEnv
from ebus_gym.utils import OptionSet, parse_options

_CLOSE_ENOUGH = 0.3
"""A charge action this near to its own leaves the others' commands as they are."""


class CityOptions(OptionSet):
    backend: Literal["highs", "gurobi"] = "highs"
    replan_min: float = Field(default=30, gt=0)


class CityMilpAgent(Agent):
    """The receding-horizon controller of docs/city-expert.md. It reads snapshots, so it needs a single environment.

    It can also label the states that another policy reaches, if `overruled` tells it what was played.
    Where the solver fails, it keeps its last plan or acts as FCFS does, and `diagnostics` counts a fallback.
    """

    _tuning = TUNING
    _needs_only_the_simulator = True
    _plays = (CITY,)

    def __init__(self, env: Any, **options: Any) -> None:
        super().__init__(env)
        if not isinstance(getattr(self.env, "unwrapped", None), EBusCityEnv):
            raise InputError("The MILP expert needs a single ebus-gym environment, not a vector of them.")
        self._simulator: EBusCityEnv = self.env.unwrapped
        chosen = parse_options(CityOptions, options, "milp in a city")
        self._solver, self._period_s = solver_of(chosen.backend), 60 * chosen.replan_min
        self._forecast = Forecast(self._simulator.network, self._tuning)
        self.reset()

    def reset(self) -> None:
        self._requests: Requests | None = None
        self._counts = {"plans": 0.0, "conflicts": 0.0, "fallbacks": 0.0}
        self._now_s = self._next_plan_s = -math.inf
        self._has_failed = False
        self._commands: dict[int, Command] = {}

    @property
    def plan(self) -> DayPlan | None:
        """The day plan being followed."""
        return self._requests.plan if self._requests else None

    def diagnostics(self) -> dict[str, float]:
        return dict(self._counts)

    def act(self, obs: Array) -> Array:
        decision = self._simulator.open_decisions()[0]
        if decision["time_s"] < self._now_s:  # a new day, without a reset
            self.reset()
        if decision["time_s"] > self._now_s:
            self._now_s, self._commands = decision["time_s"], {}
        if decision["kind"] != Decision.CHARGE:
            return self._action(0.0, *AS_FCFS)
        if decision["bus"] not in self._commands:
            self._commands |= self._plan_site(self._simulator.snapshot())
        return self._action(0.0, *self._commands[decision["bus"]])

    def overruled(self, own: Array, played: Array) -> None:
        """The buses that decide at one moment are planned together, so the rest need a new plan if one strays."""
        if abs(played[-1] - own[-1]) > _CLOSE_ENOUGH:
            self._commands = {}

    def _is_planned(self, leg: int) -> bool:
        return self._requests is not None and leg in self._requests.legs

    def _replan_if_due(self, state: CitySnapshot) -> None:
        """It is also due when a bus reaches a stand that the plan had given up."""
        leg = state.bus_leg[state.bus]
        is_surprised = self._forecast.network.legs["can_charge"][leg] and not self._is_planned(leg)
        if state.time_s >= self._next_plan_s or (is_surprised and not self._has_failed):
            self._next_plan_s = (state.time_s // self._period_s + 1) * self._period_s
            plan = plan_day(self._forecast, state, self._next_plan_s)
            self._requests, self._has_failed = Requests(self._forecast, plan) if plan else self._requests, not plan
            self._counts["plans"] += 1
            self._counts["fallbacks"] += self._has_failed

    def _plan_site(self, state: CitySnapshot) -> dict[int, Command]:
        """For all buses that decide at this moment at the site of the one that is asked."""
        self._replan_if_due(state)
        if self._requests is None or not self._is_planned(state.bus_leg[state.bus]):
            return {state.bus: AS_FCFS}
        site = int(state.bus_site[state.bus])
        is_due = (state.bus_site == site) & (state.bus_decide_s <= state.time_s) & (state.bus_phase != Phase.UNPLUGGING)
        deciding = {
            bus for bus in (state.bus, *np.flatnonzero(is_due).tolist()) if self._is_planned(state.bus_leg[bus])
        }
        requests = self._requests.at(site, state, deciding)
        plan = SitePlan(self._forecast, self._requests.plan, site, state, deciding)
        plan.book(requests, self._solver)
        book_the_welcome(plan, requests)
        self._counts["conflicts"] += plan.conflicts
        self._counts["fallbacks"] += plan.failures
        return commands_of(self._forecast.network, state, plan.lanes, deciding)
