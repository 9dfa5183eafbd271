"""The Gymnasium environments."""

import copy
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, NDArray

from ebus_gym._errors import InputError
from ebus_gym.envs._batch import Batch, as_actions, check_any_seed
from ebus_gym.envs._render import Renderer
from ebus_gym.envs._spec import HasScenario
from ebus_gym.envs._vector import EBusChargingTerminalVectorEnv, EBusChargingVectorEnv
from ebus_gym.scenario import ScenarioLike
from ebus_gym.sim import OpenDecision
from ebus_gym.sim._features import FEATURES
from ebus_gym.sim._fleet import fleet_observation
from ebus_gym.sim._kernel import STEP_SINGLE
from ebus_gym.sim._metrics import day_metrics
from ebus_gym.sim._rows import APPLIES
from ebus_gym.sim._snapshot import Snapshot, take_snapshot
from ebus_gym.sim._state import NOBODY, Decision
from ebus_gym.sim._trace import Trace, with_trace_room

Vector = NDArray[np.float32]
_DECISIONS = tuple(Decision)


class EBusChargingEnv(HasScenario, gymnasium.Env[Any, Vector]):
    """Bus lines that share fast chargers at one terminal. Each step is one decision for one bus.

    ## Action Space
    `Box(-1, 1, (3,))`: travel time, hold, charge. Travel maps linearly on the link's bounds. Hold and
    charge are none at or below 0, and linear up to the scenario's maximum. Values out of range are
    clipped. Parts that do not apply, as `info["applies"]` tells, are ignored.

    ## Observation Space
    `Box(-8, 8, (59,))` for every network, centred on the deciding bus. `FEATURES` names the entries.
    With `observation="fleet"`, a `Dict` that adds a row for each bus and charger; see `FLEET_FEATURES`.

    ## Rewards
    Minus the cost that accrues until the next decision. A day's rewards sum to minus `total_cost`.

    ## Starting State
    Batteries are full, and a line's buses are spread evenly round its loop, or on a timetable stand at the terminal.

    ## Episode End
    `terminated` at the day's end, with `info["metrics"]`. An episode is never truncated.

    ## Arguments
    - `scenario`: a built-in name, a file's path or a `Scenario`.
    - `render_mode`: `"rgb_array"`, `"human"` or `"ansi"`.
    - `trace`: record every stop visit, for `trace()`.
    - `observation`: `"bus"` or `"fleet"`.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 30}  # noqa: RUF012
    _terminal_only: ClassVar[bool] = False

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        render_mode: str | None = None,
        trace: bool = False,
        observation: str = "bus",
    ) -> None:
        if render_mode is not None and render_mode not in self.metadata["render_modes"]:
            raise InputError(f"render_mode must be one of {self.metadata['render_modes']}, not {render_mode!r}.")
        self._batch = Batch(scenario, 1, self._terminal_only, observation=observation)
        self.action_space = self._batch.action_space()
        self.observation_space = self._batch.observation_space()
        self.render_mode = render_mode
        self._renderer = Renderer(self.scenario, render_mode, self.metadata["render_fps"])
        self._tracing = trace
        self._share_arrays()
        self._running = False
        self._shape = (self._batch.parts,)
        self._applies = [row[-self._batch.parts :].copy() for row in APPLIES]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_step_arrays": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._share_arrays()

    @property
    def day_seed(self) -> int:
        """The seed that gives this day again, also when `reset` was given none. In a fork, the fork's seed."""
        return int(self._day()["seed"])

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        seed = None if seed is None else check_any_seed(seed)
        super().reset(seed=seed)
        if self._tracing:
            self._grow_trace()
        out = self._batch.reset([seed])
        self._running = True
        info = {name: getattr(out, name).item() for name in ("time_s", "bus", "line", "stop")}
        if self.render_mode == "human":
            self.render()
        return self._shown(out.obs[0]), {**info, "applies": out.applies[0]}

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._running:
            ended = "The day has ended. " if self._batch.started else ""
            raise ResetNeeded(f"{ended}Call reset() before step().")
        if type(action) is not np.ndarray or action.shape != self._shape or action.dtype.kind != "f":
            action = as_actions(action, self._shape)
        parts = action.tolist()
        travel, hold, charge = parts[0], parts[-2], parts[-1]
        if travel != travel or hold != hold or charge != charge:
            raise InputError(f"The action {parts} holds NaN.")
        if self._tracing:
            self._grow_trace()
        obs = np.empty(len(FEATURES), np.float32)
        reward, decision, (time_s, bus, line, stop) = STEP_SINGLE.call(
            self._step_arrays, obs, travel, hold, charge, self._terminal_only
        )
        info = {"time_s": time_s, "bus": bus, "line": line, "stop": stop, "applies": self._applies[decision].copy()}
        if not decision:
            self._running = False
            info["metrics"] = day_metrics(self.scenario, self._day())
        if self.render_mode == "human":
            self.render()
        return self._shown(obs) if self._batch.whole_fleet else obs, reward, not decision, False, info

    def action_from_seconds(
        self, travel_s: float = 0.0, hold_s: float = 0.0, charge_s: float = 0.0
    ) -> NDArray[np.float32]:
        """The action for the open decision that comes nearest to these times."""
        t_min_s, t_max_s = self._link_bounds_s()
        terminal = self.scenario.terminal
        travel = 2 * (travel_s - t_min_s) / max(t_max_s - t_min_s, 1e-9) - 1
        parts = (travel, hold_s / terminal.max_hold_s, charge_s / terminal.max_charge_s)
        return np.array([min(max(part, -1.0), 1.0) for part in parts[-self._batch.parts :]], np.float32)

    def seconds_from_action(self, action: ArrayLike) -> dict[str, float]:
        """What an action asks for at the open decision, as `action_from_seconds` takes it."""
        parts = np.clip(as_actions(action, self._shape), -1, 1).tolist()
        t_min_s, t_max_s = self._link_bounds_s()
        terminal = self.scenario.terminal
        travel = {} if self._terminal_only else {"travel_s": t_min_s + (parts[0] + 1) / 2 * (t_max_s - t_min_s)}
        return travel | {
            "hold_s": max(parts[-2], 0.0) * terminal.max_hold_s,
            "charge_s": max(parts[-1], 0.0) * terminal.max_charge_s,
        }

    def snapshot(self) -> Snapshot:
        """The whole state, as far as a dispatcher could know it."""
        self._day()
        return take_snapshot(self._batch.arrays, 0)

    def open_decision(self) -> OpenDecision:
        """Who must decide what: a snapshot's gist, many times faster."""
        arrays, day = self._batch.arrays, self._day()
        bus_id = int(day["bus"])
        bus = arrays.buses[0, bus_id]
        line = int(bus["line"])
        stop = int(bus["stop"] - arrays.lines[line]["first_stop"])
        return OpenDecision(_DECISIONS[day["decision"]], float(day["now_s"]), bus_id, line, int(bus["laps"]), stop)

    def fleet_observation(self) -> dict[str, Any]:
        """What `observation="fleet"` would show now."""
        return {key: rows[0] for key, rows in fleet_observation(self._batch.arrays, self._batch.observe()).items()}

    def fork(self, *, seed: int) -> Self:
        """A new environment in this state, with a future of its own. It neither renders nor traces.

        The traffic of links under way and the passengers whom no bus has met are drawn again too, so nothing
        of this environment's future is in it. A `deepcopy` knows the real future, and is no fair way to plan.
        """
        fork = copy.copy(self)
        fork._batch, fork._np_random = self._batch.forked([seed]), None
        fork._tracing, fork.render_mode = False, None
        fork._renderer = Renderer(self.scenario, None, self.metadata["render_fps"])
        fork._share_arrays()
        return fork

    def fork_vector(self, *, seeds: Sequence[int]) -> EBusChargingVectorEnv:
        """`fork` for each seed, as the rows of a vector environment. Rows with one seed meet the same future."""
        kind = EBusChargingTerminalVectorEnv if self._terminal_only else EBusChargingVectorEnv
        return kind._around(self._batch.forked(seeds))

    def trace(self) -> Trace:
        """The day so far, stop by stop."""
        if not self._tracing:
            raise InputError("The trace is off. Make the environment with trace=True.")
        return Trace(self.scenario, self._batch.arrays.trace[: self._day()["trace_rows"]].copy())

    def render(self) -> Any:
        return self._renderer.render(self.snapshot()) if self.render_mode else None

    def close(self) -> None:
        self._renderer.close()

    def _shown(self, obs: Vector) -> Any:
        if not self._batch.whole_fleet:
            return obs
        return {key: rows[0] for key, rows in self._batch.shown(obs[None]).items()}

    def _share_arrays(self) -> None:
        """Each array passed to the kernel costs time, so a step gets only those that it needs."""
        self._step_arrays = self._batch.arrays._replace(start_day=None, start_buses=None, start_stops=None)

    def _grow_trace(self) -> None:
        self._batch.arrays = with_trace_room(self._batch.arrays)
        self._share_arrays()

    def _day(self) -> Any:
        if not self._batch.started:
            raise ResetNeeded("Call reset() first.")
        return self._batch.arrays.days[0]

    def _link_bounds_s(self) -> tuple[float, float]:
        arrays, day = self._batch.arrays, self._day()
        bus = arrays.buses[0, day["bus"]]
        link, call = arrays.links[bus["stop"]], bus["call"]
        factor = day["link_time"] * (1 if call == NOBODY else arrays.calls[call]["stretch"])
        return float(link["t_min_s"] * factor), float(link["t_max_s"] * factor)


class EBusChargingTerminalEnv(EBusChargingEnv):
    """`EBusChargingEnv` with only the decisions at the terminal.

    A regulator sets each travel time as FCFS does: to reach the next stop when the bus is due there.

    ## Action Space
    `Box(-1, 1, (2,))`: hold, charge. All else is as in `EBusChargingEnv`.
    """

    _terminal_only = True
