"""The terminal model's binding: its public environments, with what planners can read of the lines and the terminal."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ebus_gym.envs.batch import as_actions
from ebus_gym.envs.planning import ForkableFrontEnd, Planning
from ebus_gym.envs.vector import VectorFrontEnd
from ebus_gym.ids import FULL_ENV, TERMINAL_ENV
from ebus_gym.sim import (
    Network,
    OpenDecision,
    Snapshot,
    Trace,
    action_from_seconds,
    open_decision,
    open_decisions,
    seconds_from_action,
    take_snapshot,
)


class _Planning(Planning[Network, Snapshot]):
    _network_of = staticmethod(Network.of)
    _open_decisions = staticmethod(open_decisions)
    _take_snapshot = staticmethod(take_snapshot)

    @staticmethod
    def _arrays_of(model: Any) -> Any:
        return model.lean_arrays


class EBusChargingEnv(_Planning, ForkableFrontEnd):
    """`EBusCharging-v0`: bus lines that share fast chargers at one terminal.

    Each step is one decision for one bus. `SingleFrontEnd` has the arguments, results and errors.
    The info also holds the deciding bus's `line` and `stop`, where 0 is the terminal.

    ## Action Space
    `Box(-1, 1, (3,))`: travel time, hold, charge. Travel maps linearly on the link's bounds. Hold and
    charge are none at or below 0, and linear up to the scenario's maximum.

    ## Observation Space
    `Box(-8, 8, (59,))` for every network, centred on the deciding bus. `FEATURES` names the entries.
    With `observation="fleet"`, a `Dict` that adds a row for each bus and charger; see `FLEET_FEATURES`.

    ## Starting State
    Batteries are full, and a line's buses are spread evenly round its loop, or on a timetable stand at the terminal.

    ## Episode End
    After the scenario's `day.duration_min`.
    """

    env_id = FULL_ENV

    def trace(self) -> Trace:
        """Copy the record of the day so far: every visit to a stop.

        Raises:
            InputError: The environment was made without `trace=True`.
            ResetNeeded: No day has been started.
        """
        self._check_tracing()
        arrays = self._started_model().arrays
        return Trace(self.scenario, arrays.trace[: arrays.days["trace_rows"][0]].copy())

    def open_decision(self) -> OpenDecision:
        """Tell who must decide what, in plain Python values. It is much faster than a snapshot.

        Raises:
            ResetNeeded: No day has been started.
        """
        return open_decision(self._arrays(), 0)

    def action_from_seconds(
        self, travel_s: float = 0.0, hold_s: float = 0.0, charge_s: float = 0.0
    ) -> NDArray[np.float32]:
        """Find the action for the open decision that comes nearest to these times.

        Args:
            travel_s: Seconds to drive the next link in.
            hold_s: Seconds to hold at the terminal.
            charge_s: Seconds to charge.

        Returns:
            An action for `step`.

        Raises:
            ResetNeeded: No day has been started.
        """
        parts = action_from_seconds(self._arrays(), self.scenario.terminal, travel_s, hold_s, charge_s)
        return np.array(parts[-self._action_shape[0] :], np.float32)

    def seconds_from_action(self, action: ArrayLike) -> dict[str, float]:
        """Tell what an action asks for at the open decision.

        Args:
            action: As `step` takes it.

        Returns:
            Seconds, by the names of `action_from_seconds`'s arguments.

        Raises:
            InputError: The action has another shape.
            ResetNeeded: No day has been started.
        """
        parts = np.clip(as_actions(action, self._action_shape, self._batch.model.action_parts), -1, 1).tolist()
        return seconds_from_action(self._arrays(), self.scenario.terminal, parts)


class EBusChargingVectorEnv(_Planning, VectorFrontEnd):
    """Many days of `EBusChargingEnv` at once. `VectorFrontEnd` has the arguments, results and errors."""

    env_id = FULL_ENV


class EBusChargingTerminalEnv(EBusChargingEnv):
    """`EBusChargingTerminal-v0`: `EBusChargingEnv` with only the decisions at the terminal.

    A regulator sets each travel time as FCFS does: to reach the next stop when the bus is due there.

    ## Action Space
    `Box(-1, 1, (2,))`: hold, charge.
    """

    env_id = TERMINAL_ENV


class EBusChargingTerminalVectorEnv(EBusChargingVectorEnv):
    """Many days of `EBusChargingTerminalEnv` at once."""

    env_id = TERMINAL_ENV
