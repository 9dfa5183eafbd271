"""The terminal model's public environments: the front ends, with what that model offers to planners."""

from typing import Any, ClassVar, cast

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike, NDArray

from ebus_gym.envs.batch import FrontEnd, as_actions
from ebus_gym.envs.planning import ForkableFrontEnd
from ebus_gym.envs.vector import VectorFrontEnd
from ebus_gym.scenario import ScenarioLike
from ebus_gym.sim import (
    Arrays,
    Network,
    OpenDecision,
    RegulatedTerminalModel,
    Snapshot,
    TerminalModel,
    Trace,
    action_from_seconds,
    open_decision,
    open_decisions,
    seconds_from_action,
    take_snapshot,
)


class TerminalPlanning(FrontEnd):
    """What a planner can read on a single, vector or SB3 environment."""

    @property
    def network(self) -> Network:
        """What never changes during a day, for planners."""
        return Network.of(self.scenario)

    def open_decisions(self) -> Any:
        """Who must decide what, in seconds and kWh: a structured array with a row for each day."""
        return open_decisions(self._arrays())

    def _model(self) -> TerminalModel:
        return cast(TerminalModel, self._batch.model)

    def _arrays(self) -> Arrays:
        self._batch.check_started()
        return self._model().lean_arrays


class EBusChargingVectorEnv(TerminalPlanning, VectorFrontEnd):
    """`num_envs` days side by side, each bit for bit what `EBusChargingEnv` gives on its seed.

    ## Arguments
    - `scenario`: a built-in name, a file's path or a `Scenario`.
    - `autoreset_mode`: a Gymnasium `AutoresetMode`, or its value: `"NextStep"`, `"SameStep"`, `"Disabled"`.
    - `threads`: above 1, steps on that many of numba's threads. Do not fork the process after that.
    - `observation`: `"bus"` or `"fleet"`, as for `EBusChargingEnv`.
    - `max_episode_steps`: truncates a day after so many steps, as `TimeLimit` does.
    - `bus_costs`: adds `info["bus_costs"]` to each step, with each bus's part of the reward.
    """

    _kind: ClassVar[type[TerminalModel]] = TerminalModel

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "paper",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        render_mode: None = None,
        observation: str = "bus",
        max_episode_steps: int | None = None,
        bus_costs: bool = False,
    ) -> None:
        super().__init__(
            self._kind,
            num_envs,
            scenario,
            autoreset_mode,
            threads,
            render_mode,
            observation,
            max_episode_steps,
            bus_costs,
        )


class EBusChargingTerminalVectorEnv(EBusChargingVectorEnv):
    """`EBusChargingVectorEnv` with only the decisions at the terminal."""

    _kind = RegulatedTerminalModel


class EBusChargingEnv(TerminalPlanning, ForkableFrontEnd):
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

    _kind = TerminalModel
    _vector_env = EBusChargingVectorEnv

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        render_mode: str | None = None,
        trace: bool = False,
        observation: str = "bus",
    ) -> None:
        super().__init__(scenario, render_mode, trace, observation)

    def action_from_seconds(
        self, travel_s: float = 0.0, hold_s: float = 0.0, charge_s: float = 0.0
    ) -> NDArray[np.float32]:
        """The action for the open decision that comes nearest to these times."""
        parts = action_from_seconds(self._arrays(), self.scenario.terminal, travel_s, hold_s, charge_s)
        return np.array(parts[-self._shape[0] :], np.float32)

    def seconds_from_action(self, action: ArrayLike) -> dict[str, float]:
        """What an action asks for at the open decision, as `action_from_seconds` takes it."""
        parts = np.clip(as_actions(action, self._shape, self._model().action_parts), -1, 1).tolist()
        return seconds_from_action(self._arrays(), self.scenario.terminal, parts)

    def snapshot(self) -> Snapshot:
        """The whole state, as far as a dispatcher could know it."""
        return take_snapshot(self._arrays(), 0)

    def open_decision(self) -> OpenDecision:
        """Who must decide what: a snapshot's gist, many times faster."""
        return open_decision(self._arrays(), 0)

    def trace(self) -> Trace:
        """The day so far, stop by stop."""
        arrays = self._traced_arrays()
        return Trace(self.scenario, arrays.trace[: arrays.days["trace_rows"][0]].copy())


class EBusChargingTerminalEnv(EBusChargingEnv):
    """`EBusChargingEnv` with only the decisions at the terminal.

    A regulator sets each travel time as FCFS does: to reach the next stop when the bus is due there.

    ## Action Space
    `Box(-1, 1, (2,))`: hold, charge. All else is as in `EBusChargingEnv`.
    """

    _kind = RegulatedTerminalModel
    _vector_env = EBusChargingTerminalVectorEnv
