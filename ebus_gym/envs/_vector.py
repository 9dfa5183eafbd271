"""The native Gymnasium vector environments: every step of all rows is one call into the kernel."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ebus_gym._errors import InputError
from ebus_gym.envs._batch import Batch, check_any_seed, check_count, row_of
from ebus_gym.envs._spec import HasScenario
from ebus_gym.scenario import ScenarioLike
from ebus_gym.sim._fleet import fleet_observation
from ebus_gym.sim._rows import Outputs

_WHEREABOUTS = ("time_s", "bus", "line", "stop", "applies")
_RESET_OPTIONS = ("reset_mask", "stagger", "copy_rows")


class EBusChargingVectorEnv(HasScenario, VectorEnv[Any, Any, Any]):
    """`num_envs` days side by side, each bit for bit what `EBusChargingEnv` gives on its seed.

    ## Arguments
    - `scenario`: a built-in name, a file's path or a `Scenario`.
    - `autoreset_mode`: a Gymnasium `AutoresetMode`, or its value: `"NextStep"`, `"SameStep"`, `"Disabled"`.
    - `threads`: above 1, steps on that many of numba's threads. Do not fork the process after that.
    - `observation`: `"bus"` or `"fleet"`, as for `EBusChargingEnv`.
    - `max_episode_steps`: truncates a day after so many steps, as `TimeLimit` does.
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
        max_episode_steps: int | None = None,
    ) -> None:
        if max_episode_steps is not None:
            check_count("max_episode_steps", max_episode_steps)
        if render_mode is not None:
            raise InputError('The native vector env does not render. Use vectorization_mode="sync".')
        try:
            mode = AutoresetMode(autoreset_mode)
        except ValueError as error:
            modes = ", ".join(mode.value for mode in AutoresetMode)
            raise InputError(f"autoreset_mode must be one of {modes}, not {autoreset_mode!r}.") from error
        self._hold(Batch(scenario, num_envs, self._terminal_only, threads, observation), mode, max_episode_steps)

    @classmethod
    def _around(cls, batch: Batch) -> Self:
        env = cls.__new__(cls)
        env._hold(batch, AutoresetMode.NEXT_STEP, None)
        return env

    def _hold(self, batch: Batch, mode: AutoresetMode, max_steps: int | None) -> None:
        self._batch, self._mode, self._max_steps = batch, mode, max_steps
        self._steps = np.zeros(batch.size, np.int64)
        batch.restarts_unfinished_days = max_steps is not None and mode is AutoresetMode.SAME_STEP
        self.metadata = {**self.metadata, "autoreset_mode": self._mode}
        self.num_envs = self._batch.size
        self.single_action_space = self._batch.action_space()
        self.single_observation_space = self._batch.observation_space()
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._all = np.ones((len(_WHEREABOUTS), self.num_envs), np.bool_)

    def fleet_observation(self) -> dict[str, Any]:
        """What `observation="fleet"` would show now, a row for each day."""
        return fleet_observation(self._batch.arrays, self._batch.observe())

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """One seed s stands for s, s + 1, and so on. `options` may hold one of:

        - `"reset_mask"`: flags for the rows to reset.
        - `"stagger"`: true to spread the rows over the day, by playing FCFS.
        - `"copy_rows"`: for each row, the row whose state and future it takes. No day starts.
        """
        options = options or {}
        if len(asked := [key for key in _RESET_OPTIONS if options.get(key) is not None]) > 1:
            raise InputError(f"The options {' and '.join(asked)} cannot be combined.")
        if asked == ["copy_rows"]:
            return self._copy_rows(options["copy_rows"])
        seeds: Sequence[int | None]
        if seed is None:
            seeds = [None] * self.num_envs
        elif np.ndim(seed) == 0:  # type: ignore[arg-type]
            first = check_any_seed(seed)
            super().reset(seed=first)
            seeds = range(first, first + self.num_envs)
        else:
            seeds = list(seed)  # type: ignore[arg-type]
        chosen = options.get("reset_mask")
        if chosen is not None and np.shape(chosen) != (self.num_envs,):
            raise InputError(f"reset_mask must have shape ({self.num_envs},), not {np.shape(chosen)}.")
        out = self._batch.reset(seeds, chosen)
        out = self._batch.stagger(out) if options.get("stagger") else out
        rows = np.ones(self.num_envs, np.bool_) if chosen is None else np.array(chosen, np.bool_)
        self._steps = np.where(rows, 0, self._steps)
        return self._batch.shown(out.obs), self._info(out) | {f"_{key}": rows.copy() for key in _WHEREABOUTS}

    def _copy_rows(self, sources: Any) -> tuple[Any, dict[str, Any]]:
        out = self._batch.copy_rows(sources)
        self._steps = self._steps[np.asarray(sources)]
        return self._batch.shown(out.obs), self._info(out)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if self._mode is AutoresetMode.DISABLED and self._batch.arrays.days["over"].any():
            raise ResetNeeded('A day has ended. Reset it with options={"reset_mask": terminated}.')
        out, ended = self._batch.step(actions, same_step=False)
        truncated = np.zeros(self.num_envs, np.bool_) if self._max_steps is None else self._count_steps(out.was_over)
        obs, info = self._batch.shown(out.obs), self._info(out)
        if self._mode is AutoresetMode.SAME_STEP and (ended or truncated.any()):
            obs, info = self._restart(obs, info, out.terminated, truncated)
        elif ended:
            info |= self._metrics_info(ended, out.terminated)
        return obs, out.reward, out.terminated, truncated, info

    def _metrics_info(self, ended: Sequence[int], mask: Any) -> dict[str, Any]:
        """What `_add_info` would make of these rows' metrics, one by one and several times slower."""
        days = [self._batch.metrics(row) for row in ended]
        columns = np.zeros((len(days[0]), self.num_envs))
        for row, day in zip(ended, days, strict=True):
            columns[:, row] = list(day.values())
        metrics = {}
        for name, column in zip(days[0], columns, strict=True):
            metrics[name], metrics[f"_{name}"] = column, mask.copy()
        return {"metrics": metrics, "_metrics": mask.copy()}

    def _count_steps(self, restarted: Any) -> Any:
        """Returns which rows are truncated. To the kernel, their day is over."""
        self._steps = np.where(restarted, 0, self._steps + 1)
        truncated = self._steps >= (self._max_steps or np.inf)
        self._batch.arrays.days["over"][truncated] = True
        return truncated

    def _restart(self, last_obs: Any, last_info: dict[str, Any], terminated: Any, truncated: Any) -> tuple[Any, Any]:
        done = terminated | truncated
        self._steps = np.where(done, 0, self._steps)
        out = self._batch.reset([None] * self.num_envs, done)
        info = self._info(out)
        for row in np.flatnonzero(done).tolist():
            final = {
                key: last_info[key][row] if key == "applies" else last_info[key][row].item() for key in _WHEREABOUTS
            }
            final |= {"metrics": self._batch.metrics(row)} if terminated[row] else {}
            info = self._add_info(info, {"final_obs": row_of(last_obs, row), "final_info": final}, row)
        return self._batch.shown(out.obs), info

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
