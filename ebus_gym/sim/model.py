"""The terminal model as the front ends and wrappers use it.

The `Model` protocol in `envs/model.py` says what each member must do. This file only calls the others.
"""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ebus_gym.engine import ArrayDays, Flags, Floats
from ebus_gym.errors import InputError
from ebus_gym.scenario import Scenario, ScenarioLike, load_as, warn_of_errors
from ebus_gym.sim.day import REDRAW_FUTURES
from ebus_gym.sim.foresight import POTENTIALS, Values, values_of
from ebus_gym.sim.kernel import (
    APPLIES,
    RESET_BATCH,
    STEP_BATCH_THREADED,
    STEP_SINGLE,
    Outputs,
    new_outputs,
    step_batch_of,
)
from ebus_gym.sim.network import build_arrays
from ebus_gym.sim.observation import BOUND, FEATURES, FLEET_FEATURES, FLEET_VIEW, F
from ebus_gym.sim.picture import describe, draw, frame_of
from ebus_gym.sim.results import Costs, day_metrics, paid_costs, with_trace_room
from ebus_gym.sim.snapshot import take_snapshot
from ebus_gym.sim.state import NOBODY, Arrays, Decision

_BLANK_OBS = np.zeros(len(FEATURES), np.float32)
_LEAST_ACTION = np.array([-1, 0, 0], np.float32)
"""Less travel, hold or charge than this has the same effect."""
_HARD_LAP = 1.5
"""The guard allows for a lap that takes so many times its usual energy."""


class TerminalModel(ArrayDays):
    """Bus lines that share chargers at one terminal, with every decision left to the agent."""

    action_parts: ClassVar[tuple[str, ...]] = ("travel", "hold", "charge")
    kind: ClassVar[str] = "terminal"
    floors: ClassVar[tuple[float, ...]] = (-1.0, 0.0, 0.0)
    fleet_features: ClassVar[dict[str, tuple[str, ...]]] = FLEET_FEATURES
    features: ClassVar[tuple[str, ...]] = FEATURES
    bound: ClassVar[float] = BOUND
    # With these a learner can still tell what applies, and how much time has passed.
    unscaled_features: ClassVar[tuple[str, ...]] = ("decides_travel", "decides_hold", "decides_charge", "time_of_day")
    choices: ClassVar[dict[str, tuple[str, str | None, float]]] = {
        "full_speed": ("travel", None, -1.0),
        "slower": ("travel", "travel_for_headway", 0.5),
        "no_hold": ("hold", None, 0.0),
        "no_charge": ("charge", None, 0.0),
        "more_charge": ("charge", "charge_for_target", 0.1),
    }
    revision: ClassVar[int] = 2
    ignored_keys: ClassVar[tuple[str, ...]] = ()
    _changing = ("days", "buses", "stops", "chargers", "queue", "unpaid")
    _fleet = FLEET_VIEW
    _logs = ("trace",)
    _keeps_bus_costs = False
    """Each bus's own costs slow the step, so they are kept only for those who ask."""
    arrays: Arrays

    def __init__(self, scenario: ScenarioLike, size: int, threads: int) -> None:
        self.scenario = load_as(scenario, Scenario, "This environment")
        warn_of_errors(self.scenario)
        self._allocate(size)
        self.buses, self.day_s = len(self.arrays.start_buses), float(self.arrays.settings["day_s"][0])
        self._threads, self._regulated = threads, "travel" not in self.action_parts
        self._applies = [parts[-len(self.action_parts) :].copy() for parts in APPLIES]
        self._potential_values: Values | None = None

    @classmethod
    def plays_all_of(cls, scenario: Scenario) -> bool:
        return True

    def _new_arrays(self, size: int) -> Arrays:
        return build_arrays(self.scenario, size, self._keeps_bus_costs)

    def _hold(self, arrays: Arrays) -> None:
        self.arrays = arrays
        self.lean_arrays = arrays._replace(start_day=None, start_buses=None, start_stops=None)
        """Each array passed to the kernel costs time, so these leave out what only the start of a day needs."""

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"lean_arrays": None, "_potential_values": None}

    def _redraw_futures(self, seeds: NDArray[np.uint64]) -> None:
        self.arrays.buses["trace_row"] = NOBODY
        REDRAW_FUTURES.call(self.arrays, seeds)

    def start(self, chosen: Flags, seeds: NDArray[np.uint64], given: Flags, dates: Sequence[Any] = ()) -> Outputs:
        if any(date is not None for date in dates):
            raise InputError("Only a town with a [year] has dates. A scenario of the terminal model is one day.")
        if self.tracing:
            self._hold(with_trace_room(self.arrays))
        out = new_outputs(self.size, len(self.action_parts))
        RESET_BATCH.call(self.arrays, seeds, given, chosen, np.ones_like(chosen), out)
        return out

    def restart(self, chosen: Flags, out: Outputs) -> None:
        seeds, given = np.zeros(self.size, np.uint64), np.zeros(self.size, np.bool_)
        RESET_BATCH.call(self.arrays, seeds, given, chosen, chosen, out)

    def step(self, actions: Floats) -> Outputs:
        if self.tracing:
            self._hold(with_trace_room(self.arrays))
        out = new_outputs(self.size, len(self.action_parts))
        if self._threads == 1:
            step_batch_of(self.arrays).call(self.arrays, actions, out)
        else:
            STEP_BATCH_THREADED.call(self.arrays, actions, out, self._threads)
        return out

    def step_single(self, action: list[float]) -> tuple[NDArray[np.float32], float, bool, dict[str, Any]]:
        if self.tracing:
            self._hold(with_trace_room(self.arrays))
        obs = _BLANK_OBS.copy()
        reward, decision, time_s, bus, line, stop = STEP_SINGLE.call(
            self.lean_arrays, obs, action[0], action[-2], action[-1], self._regulated
        )
        info = {"time_s": time_s, "bus": bus, "line": line, "stop": stop, "applies": self._applies[decision].copy()}
        return obs, reward, not decision, info

    def day_scenario(self, row: int) -> Scenario:
        return self.scenario

    def metrics(self, row: int) -> dict[str, float]:
        return day_metrics(self.scenario, self.arrays.days[row])

    @classmethod
    def outlives_corrections(cls, scenario: Scenario, metrics: dict[str, float]) -> bool:
        """Only days at the paper's cost, with no timetable and no flat bus. Others' metrics hide what was corrected."""
        has_timetables = any(line.departures for line in scenario.lines)
        return scenario.costs.paper_only and not has_timetables and metrics["min_soc"] > 0

    def costs(self, rows: list[int] | slice) -> Costs:
        return paid_costs(self.scenario, self.arrays.days[rows])

    def reserve_used(self) -> Floats:
        """Its only reserve is a battery that is not flat, so these are the laps that the metric `stranded` counts."""
        laps: Floats = self.arrays.days["stranded"].astype(float)
        return laps

    def clock_s(self) -> Floats:
        now_s: Floats = self.arrays.days["now_s"].copy()
        return now_s

    def guard(self, actions: Floats) -> None:
        """The rules raise each charge to `min_soc`, and refill at night. That is too little only for a long lap."""
        days, lines = self.arrays.days, self.arrays.lines
        line = self.arrays.start_buses["line"][days["bus"]]
        lap_kwh = _HARD_LAP * days["energy"] * lines["lap_kwh"][line]
        is_long = lap_kwh > (lines["min_soc"] * lines["battery_kwh"])[line]
        if (rows := np.flatnonzero(is_long & (days["decision"] == Decision.TERMINAL_ARRIVAL.value))).size:
            none = np.zeros(self.size, np.bool_)
            usual = self.fcfs_actions(self.start(none, none.astype(np.uint64), none).obs)[rows, -1]
            lacking_kwh = lap_kwh[rows] - self.arrays.buses["energy_kwh"][rows, days["bus"][rows]]
            least = np.minimum(lacking_kwh * days["s_per_kwh"][rows] * self.arrays.settings["per_max_charge"], usual)
            actions[rows, -1] = np.maximum(actions[rows, -1], np.where(least > 0, least, -np.inf))

    def keep_bus_costs(self) -> None:
        self._keeps_bus_costs = True
        self._allocate(self.size)

    def take_bus_costs(self) -> Floats:
        costs: Floats = self.arrays.unpaid.copy()
        self.arrays.unpaid.fill(0)
        return costs

    def potentials(self) -> Floats:
        if self._potential_values is None:
            self._potential_values = values_of(self.scenario)
        potentials = np.empty(self.size)
        POTENTIALS.call(self.arrays, self._potential_values, potentials)
        return potentials

    def stored_worth(self) -> Floats:
        """Energy counts from a full battery if the night's refill has a price, and else from `min_soc`."""
        lines, overnight = self.arrays.lines[self.arrays.start_buses["line"]], self.scenario.costs.overnight_per_kwh
        level_kwh = lines["battery_kwh"] * (lines["min_soc"] if overnight is None else 1)
        price = self.arrays.minutes["price"].mean() if overnight is None else overnight
        worth: Floats = price * (self.arrays.buses["energy_kwh"] - level_kwh)
        return worth

    @property
    def stretch_s(self) -> float:
        """The potential was made for lines that cannot keep their headway, and misleads on others."""
        by_line = values_of(self.scenario).by_line
        return 2 * float(by_line["cycle_s"].max()) if (by_line["strain"] == 1).all() else math.inf

    @classmethod
    def fcfs_actions(cls, obs: NDArray[np.float32]) -> Any:
        actions = obs[..., F.travel_for_headway : F.charge_for_target + 1].copy()
        actions[..., 1] *= obs[..., F.decides_travel]  # no hold before charging
        return np.minimum(np.maximum(actions, _LEAST_ACTION), 1)[..., -len(cls.action_parts) :]

    def picture(self) -> NDArray[np.uint8]:
        return draw(self.scenario, frame_of(self.scenario, take_snapshot(self.arrays, 0)))

    def text(self) -> str:
        return describe(self.scenario, frame_of(self.scenario, take_snapshot(self.arrays, 0)))


class RegulatedTerminalModel(TerminalModel):
    """Only the decisions at the terminal are the agent's. A regulator sets each travel time as FCFS does."""

    action_parts: ClassVar[tuple[str, ...]] = ("hold", "charge")
    floors: ClassVar[tuple[float, ...]] = (0.0, 0.0)
    choices: ClassVar[dict[str, tuple[str, str | None, float]]] = {
        name: choice for name, choice in TerminalModel.choices.items() if choice[0] != "travel"
    }
