"""The terminal model as the front ends and wrappers use it. `envs/_model.py` says what each member must do."""

import warnings
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ebus_gym.scenario import ScenarioLike, load_scenario
from ebus_gym.scenario._check import ScenarioWarning, check_scenario
from ebus_gym.sim._costs import Costs, paid_costs
from ebus_gym.sim._features import BOUND, FEATURES, F
from ebus_gym.sim._fleet import fleet_observation, fleet_shapes
from ebus_gym.sim._fork import REDRAW_FUTURES
from ebus_gym.sim._kernel import RESET_BATCH, STEP_BATCH_THREADED, STEP_SINGLE, step_batch_of
from ebus_gym.sim._metrics import day_metrics
from ebus_gym.sim._network import build_arrays
from ebus_gym.sim._potential import POTENTIALS, Values
from ebus_gym.sim._potential_values import values_of
from ebus_gym.sim._rows import APPLIES, Outputs, new_outputs
from ebus_gym.sim._snapshot import take_snapshot
from ebus_gym.sim._state import NOBODY, Arrays
from ebus_gym.sim._trace import with_trace_room

Flags = NDArray[np.bool_]
_CHANGING = ("days", "buses", "stops", "chargers", "queue")
_BLANK_OBS = np.zeros(len(FEATURES), np.float32)
_USERS_FRAME = 5
"""For warnings: past the model, its batch, a front end and its public class."""


class TerminalModel:
    """Bus lines that share chargers at one terminal, with every decision left to the agent."""

    action_parts: ClassVar[tuple[str, ...]] = ("travel", "hold", "charge")
    features: ClassVar[tuple[str, ...]] = FEATURES
    bound: ClassVar[float] = BOUND
    # With these a learner can still tell what applies, and how much time has passed.
    unscaled_features: ClassVar[tuple[str, ...]] = ("decides_travel", "decides_hold", "decides_charge", "time_of_day")

    def __init__(self, scenario: ScenarioLike, size: int, threads: int) -> None:
        self.scenario = load_scenario(scenario)
        for finding in check_scenario(self.scenario):
            if finding.severity == "error":
                warnings.warn(f"Scenario {self.scenario.name!r}: {finding.message}", ScenarioWarning, _USERS_FRAME)
        self._allocate(size)
        self.buses, self.day_s = len(self.arrays.start_buses), float(self.arrays.settings["day_s"][0])
        self.fleet_shapes = fleet_shapes(self.arrays)
        self.tracing = False
        """Whether a model of one row records every stop visit."""
        self._threads, self._regulated = threads, "travel" not in self.action_parts
        self._applies = [parts[-len(self.action_parts) :].copy() for parts in APPLIES]
        self._potential_values: Values | None = None

    def _allocate(self, size: int) -> None:
        self.size = size
        self._hold(build_arrays(self.scenario, size))

    def _hold(self, arrays: Arrays) -> None:
        self.arrays = arrays
        self.lean_arrays = arrays._replace(start_day=None, start_buses=None, start_stops=None)
        """Each array passed to the kernel costs time, so these leave out what only the start of a day needs."""

    def __getstate__(self) -> dict[str, Any]:
        """The network follows from the scenario, so only what changes is stored."""
        arrays = {name: getattr(self.arrays, name) for name in (*_CHANGING, "trace")}
        return vars(self) | {"arrays": arrays, "lean_arrays": None, "_potential_values": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickled arrays may be read-only, shared or unaligned, and the kernel checks nothing. So they are copied."""
        vars(self).update(state)
        self._allocate(self.size)
        for name in _CHANGING:
            getattr(self.arrays, name)[:] = state["arrays"][name]
        self._hold(self.arrays._replace(trace=state["arrays"]["trace"].copy()))

    def forked(self, seeds: NDArray[np.uint64]) -> Self:
        """A row for each seed, with the first row's present and a future of its own. It keeps no trace."""
        fork = object.__new__(type(self))
        vars(fork).update(vars(self), tracing=False)
        fork._allocate(len(seeds))
        for name in _CHANGING:
            getattr(fork.arrays, name)[:] = getattr(self.arrays, name)[0]
        fork.arrays.buses["trace_row"] = NOBODY
        REDRAW_FUTURES.call(fork.arrays, seeds)
        return fork

    def start(self, chosen: Flags, seeds: NDArray[np.uint64], given: Flags) -> Outputs:
        if self.tracing:
            self._hold(with_trace_room(self.arrays))
        out = new_outputs(self.size, len(self.action_parts))
        RESET_BATCH.call(self.arrays, seeds, given, chosen, np.ones_like(chosen), out)
        return out

    def restart(self, chosen: Flags, out: Outputs) -> None:
        seeds, given = np.zeros(self.size, np.uint64), np.zeros(self.size, np.bool_)
        RESET_BATCH.call(self.arrays, seeds, given, chosen, chosen, out)

    def step(self, actions: NDArray[np.float64]) -> Outputs:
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

    def cut_short(self, chosen: Flags) -> None:
        self.arrays.days["over"][chosen] = True

    def copy_rows(self, sources: NDArray[np.integer]) -> None:
        for name in _CHANGING:
            getattr(self.arrays, name)[:] = getattr(self.arrays, name)[sources]

    def over(self) -> Flags:
        over: Flags = self.arrays.days["over"] != 0
        return over

    def seed(self, row: int) -> int:
        return int(self.arrays.days["seed"][row])

    def metrics(self, row: int) -> dict[str, float]:
        return day_metrics(self.scenario, self.arrays.days[row])

    def costs(self, rows: list[int] | slice) -> Costs:
        return paid_costs(self.scenario, self.arrays.days[rows])

    def potentials(self) -> NDArray[np.float64]:
        if self._potential_values is None:
            self._potential_values = values_of(self.scenario)
        potentials = np.empty(self.size)
        POTENTIALS.call(self.arrays, self._potential_values, potentials)
        return potentials

    def fcfs_actions(self, obs: NDArray[np.float32]) -> Any:
        hold = obs[:, F.hold_for_headway] * obs[:, F.decides_travel]
        actions = np.column_stack([obs[:, F.travel_for_headway], hold, obs[:, F.charge_for_target]])
        return actions[:, -len(self.action_parts) :]

    def fleet_observation(self, obs: NDArray[np.float32]) -> dict[str, Any]:
        return fleet_observation(self.arrays, obs)

    def picture(self) -> NDArray[np.uint8]:
        from ebus_gym.sim._picture import draw, frame_of  # Pillow is slow to import

        return draw(self.scenario, frame_of(self.scenario, take_snapshot(self.arrays, 0)))

    def text(self) -> str:
        from ebus_gym.sim._picture import describe, frame_of

        return describe(self.scenario, frame_of(self.scenario, take_snapshot(self.arrays, 0)))


class RegulatedTerminalModel(TerminalModel):
    """Only the decisions at the terminal are the agent's. A regulator sets each travel time as FCFS does."""

    action_parts: ClassVar[tuple[str, ...]] = ("hold", "charge")
