"""The native Gymnasium vector environments: every step of all rows is one call into the kernel."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ebus_gym._errors import InputError
from ebus_gym.envs._batch import Batch, check_seed
from ebus_gym.envs._fleet import fleet_observation
from ebus_gym.envs._kernel import Outputs
from ebus_gym.scenario import Scenario, ScenarioLike
from ebus_gym.sim import Network

_WHEREABOUTS = ("time_s", "bus", "line", "stop", "applies")


class EBusChargingVectorEnv(VectorEnv[Any, Any, Any]):
    """`num_envs` days side by side, each bit for bit what `EBusChargingEnv` gives on its seed.

    ## Arguments
    - `scenario`: a built-in name, a file's path or a `Scenario`.
    - `autoreset_mode`: a Gymnasium `AutoresetMode`, or its value: `"NextStep"`, `"SameStep"`, `"Disabled"`.
    - `threads`: above 1, steps on that many of numba's threads. Do not fork the process after that.
    - `observation`: `"bus"` or `"fleet"`, as for `EBusChargingEnv`.
    """

    metadata: dict[str, Any] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    _terminal_only: ClassVar[bool] = False

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "paper",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        render_mode: None = None,
        observation: str = "bus",
    ) -> None:
        if render_mode is not None:
            raise InputError('The native vector env does not render. Use vectorization_mode="sync".')
        try:
            mode = AutoresetMode(autoreset_mode)
        except ValueError as error:
            modes = ", ".join(mode.value for mode in AutoresetMode)
            raise InputError(f"autoreset_mode must be one of {modes}, not {autoreset_mode!r}.") from error
        self._hold(Batch(scenario, num_envs, self._terminal_only, threads, observation), mode)

    @classmethod
    def _around(cls, batch: Batch) -> Self:
        env = cls.__new__(cls)
        env._hold(batch, AutoresetMode.NEXT_STEP)
        return env

    def _hold(self, batch: Batch, mode: AutoresetMode) -> None:
        self._batch, self._mode = batch, mode
        self.metadata = {**self.metadata, "autoreset_mode": self._mode}
        self.num_envs = self._batch.size
        self.single_action_space = self._batch.action_space()
        self.single_observation_space = self._batch.observation_space()
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._all = np.ones((len(_WHEREABOUTS), self.num_envs), np.bool_)

    @property
    def scenario(self) -> Scenario:
        return self._batch.scenario

    @property
    def network(self) -> Network:
        return Network.of(self.scenario)

    def fleet_observation(self) -> dict[str, Any]:
        """What `observation="fleet"` would show now, a row for each day."""
        return fleet_observation(self._batch.arrays, self._batch.observe())

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """One seed s stands for s, s + 1, and so on. `options["reset_mask"]` resets only some rows."""
        seeds: Sequence[int | None]
        if seed is None:
            seeds = [None] * self.num_envs
        elif np.ndim(seed) == 0:  # type: ignore[arg-type]
            first = check_seed(seed)
            super().reset(seed=first)
            seeds = range(first, first + self.num_envs)
        else:
            seeds = list(seed)  # type: ignore[arg-type]
        chosen = (options or {}).get("reset_mask")
        if chosen is not None and np.shape(chosen) != (self.num_envs,):
            raise InputError(f"reset_mask must have shape ({self.num_envs},), not {np.shape(chosen)}.")
        out = self._batch.reset(seeds, chosen)
        return self._batch.shown(out.obs), self._info(out)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if self._mode is AutoresetMode.DISABLED and self._batch.arrays.days["over"].any():
            raise ResetNeeded('A day has ended. Reset it with options={"reset_mask": terminated}.')
        same_step = self._mode is AutoresetMode.SAME_STEP
        out, ended = self._batch.step(actions, same_step)
        info = self._info(out)
        for row in ended:
            last: dict[str, Any] = {"metrics": self._batch.metrics(row)}
            if same_step:
                last = {"final_obs": self._batch.final_observation(row), "final_info": last}
            info = self._add_info(info, last, row)
        return self._batch.shown(out.obs), out.reward, out.terminated, np.zeros(self.num_envs, np.bool_), info

    def _info(self, out: Outputs) -> dict[str, Any]:
        masks = self._all.copy()
        return {
            "time_s": out.time_s,
            "bus": out.bus,
            "line": out.line,
            "stop": out.stop,
            "applies": out.applies,
            "_time_s": masks[0],
            "_bus": masks[1],
            "_line": masks[2],
            "_stop": masks[3],
            "_applies": masks[4],
        }


class EBusChargingTerminalVectorEnv(EBusChargingVectorEnv):
    """`EBusChargingVectorEnv` with only the decisions at the terminal."""

    _terminal_only = True
