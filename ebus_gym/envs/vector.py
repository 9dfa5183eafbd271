"""The Gymnasium vector environment of any model, and `play_days`, which plays a list of seeds on it.

A step of all rows is one call into the model, so this is many times faster than Gymnasium's own vector environments.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ebus_gym.envs.batch import Batch, GymnasiumFrontEnd, Scenarios, reset_options, with_masks
from ebus_gym.envs.model import Flags, Metrics, Outputs
from ebus_gym.errors import InputError, check_any_seed, check_count

_RESET_OPTIONS = ("date", "reset_mask", "stagger", "copy_rows")


class VectorFrontEnd(GymnasiumFrontEnd, VectorEnv[Any, Any, Any]):
    """Days side by side, each bit for bit what the single environment gives on its seed. A subclass sets the `env_id`.

    Args:
        num_envs: The number of days, or rows.
        scenario: As for the single environment, or a list of those. Row i then plays number i modulo their count.
        autoreset_mode: A Gymnasium `AutoresetMode`, or its value: `"NextStep"`, `"SameStep"` or `"Disabled"`.
        threads: Above 1, it steps on so many of numba's threads. Do not fork the process after that.
        render_mode: Only None. To render, use `gym.make_vec(..., vectorization_mode="sync")`.
        observation: As for the single environment.
        max_episode_steps: Truncates a day after so many steps, as `TimeLimit` does.
        bus_costs: Whether each step's info has `bus_costs`, by row and bus: the service cost, the charging cost
            and in a city the provisions. A row's sum to minus its reward.
        cost_parts: As for the single environment.

    Raises:
        InputError: An argument is wrong, or the scenario cannot be loaded or is of another model.
    """

    metadata: dict[str, Any] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenarios = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        render_mode: None = None,
        observation: str = "bus",
        max_episode_steps: int | None = None,
        bus_costs: bool = False,
        cost_parts: bool = False,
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
        self._hold(Batch(self.env_id, scenario, num_envs, threads, observation, cost_parts), mode, max_episode_steps)
        if bus_costs:
            self._batch.keep_bus_costs()

    @classmethod
    def _around(cls, batch: Batch) -> Self:
        """An environment that plays on from a fork's days."""
        env = cls.__new__(cls)
        env._hold(batch, AutoresetMode.NEXT_STEP, None)
        return env

    def _hold(self, batch: Batch, mode: AutoresetMode, max_steps: int | None) -> None:
        self._batch, self.autoreset_mode, self._max_steps = batch, mode, max_steps
        self._steps = np.zeros(batch.size, np.int64)
        batch.restarts_unfinished_days = max_steps is not None and mode is AutoresetMode.SAME_STEP
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.num_envs = batch.size
        self.single_action_space = batch.action_space()
        self.single_observation_space = batch.observation_space()
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._all_rows = np.ones(self.num_envs, np.bool_)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start a day in each row.

        Args:
            seed: One for each row, or one seed s that stands for s, s + 1, and so on.
            options: At most one of three. `reset_mask` has a flag for each row to reset. `stagger`, if true,
                spreads the rows over the day by playing FCFS. `copy_rows` names for each row the row whose state
                and future it takes, and starts no day. In a town with a year, `date` has one date for all rows or
                one for each, and may go with `reset_mask`.

        Returns:
            The observations and the info, with a row for each day.

        Raises:
            InputError: A seed or an option is wrong.
            ResetNeeded: `reset_mask` or `copy_rows` needs days that were never started.
        """
        options = reset_options(options, _RESET_OPTIONS)
        if "copy_rows" in options:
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
        out = self._batch.reset(seeds, chosen, options.get("date"))
        out = self._batch.stagger(out) if options.get("stagger") else out
        rows = np.ones(self.num_envs, np.bool_) if chosen is None else np.array(chosen, np.bool_)
        self._steps = np.where(rows, 0, self._steps)
        return self._after_reset(out, rows)

    def _copy_rows(self, sources: Any) -> tuple[Any, dict[str, Any]]:
        out = self._batch.copy_rows(sources)
        self._steps = self._steps[np.asarray(sources)]
        return self._after_reset(out, self._all_rows)

    def _after_reset(self, out: Outputs, rows: Flags) -> tuple[Any, dict[str, Any]]:
        costs = self._batch.cost_info(stepped=False) if self._batch.cost_parts else {}
        return self._batch.shown(out.obs), with_masks(out.info() | costs, rows)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step each row, as the single environment's `step` does.

        Args:
            actions: A row for each day.

        Returns:
            The observations, the rewards, which days have ended, which are truncated, and the info.

        Raises:
            InputError: The actions have another shape, or hold NaN. No row has then moved.
            ResetNeeded: No day has been started, or one has ended and automatic resets are disabled.
        """
        if self.autoreset_mode is AutoresetMode.DISABLED and self._batch.model.over().any():
            raise ResetNeeded('A day has ended. Reset it with options={"reset_mask": terminated}.')
        out, ended = self._batch.step(actions)
        truncated = np.zeros(self.num_envs, np.bool_) if self._max_steps is None else self._count_steps(out.was_over)
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            info = self._restart(out, out.terminated | truncated)
        else:
            info = with_masks(out.info(), self._all_rows)
            if ended:
                info |= {"metrics": self._metrics_info(ended), "_metrics": out.terminated.copy()}
        if self._batch.keeps_bus_costs:
            info |= with_masks({"bus_costs": self._batch.bus_costs}, self._all_rows)
        if self._batch.cost_parts:
            info |= with_masks(self._batch.cost_info(), self._all_rows)
        return self._batch.shown(out.obs), out.reward, out.terminated, truncated, info

    def _metrics_info(self, ended: Sequence[int]) -> dict[str, Any]:
        """What `_add_info` would make of these rows' metrics, several times more slowly. Scenarios differ in theirs."""
        days = [self._batch.final_metrics[row] for row in ended]
        names = {name: None for day in days for name in day}
        columns, masks = np.zeros((len(names), self.num_envs)), np.zeros((len(names), self.num_envs), np.bool_)
        for row, day in zip(ended, days, strict=True):
            columns[:, row], masks[:, row] = [day.get(name, 0) for name in names], [name in day for name in names]
        return dict(zip(names, columns, strict=True)) | dict(zip((f"_{name}" for name in names), masks, strict=True))

    def _count_steps(self, restarted: Any) -> Any:
        """Count a step, and return which rows it truncates. To the model, their day is over."""
        self._steps = np.where(restarted, 0, self._steps + 1)
        truncated = self._steps >= (self._max_steps or np.inf)
        self._batch.model.cut_short(truncated)
        return truncated

    def _restart(self, out: Outputs, done: Flags) -> dict[str, Any]:
        """Restart the rows that are done, and return the step's info with what they showed last."""
        last_seen = self._batch.restart(out, done)
        info = with_masks(out.info(), self._all_rows)
        for row, last in last_seen.items():
            self._steps[row] = 0
            metrics = {"metrics": self._batch.final_metrics[row]} if out.terminated[row] else {}
            info = self._add_info(info, {"final_obs": last.obs, "final_info": last.info | metrics}, row)
        return info


def play_days(envs: Any, act: Callable[[Any], Any], seeds: Iterable[int]) -> list[Metrics]:
    """Play a whole day on each seed, many at once.

    Args:
        envs: An environment from `gym.make_vec`, with automatic resets. It may be wrapped.
        act: A function from a batch of observations to a batch of actions.
        seeds: Row i plays seed i. If there are more seeds than rows, they take turns.

    Returns:
        Each day's metrics, in the order of the seeds.

    Raises:
        InputError: `envs` is of another kind, or a day was cut short, as by `max_episode_steps`.
    """
    native, seeds, days = getattr(envs, "unwrapped", None), list(seeds), list[Metrics]()
    if not isinstance(native, VectorFrontEnd) or native.metadata["autoreset_mode"] is AutoresetMode.DISABLED:
        raise InputError("play_days needs an ebus-gym environment from gym.make_vec, with automatic resets.")
    for first in range(0, len(seeds), native.num_envs):
        days += _play_turn(envs, act, seeds[first : first + native.num_envs])
    return days


def _play_turn(envs: Any, act: Callable[[Any], Any], seeds: list[int]) -> list[Metrics]:
    """A day on each of the first rows. Spare rows, and those that are done, play on unheeded."""
    batch, metrics = envs.unwrapped._batch, dict[int, Metrics]()
    obs, _ = envs.reset(seed=seeds + seeds[:1] * (batch.size - len(seeds)))
    batch.final_metrics.clear()  # so that an earlier day is not taken for one of these
    while len(metrics) < len(seeds):
        obs, _, terminated, truncated, _ = envs.step(act(obs))
        for row in np.flatnonzero((terminated | truncated)[: len(seeds)]).tolist():
            if row in metrics:
                continue
            if row not in batch.final_metrics:
                raise InputError(
                    f"The day of seed {seeds[row]} was cut short, so it has no metrics. Give play_days an environment "
                    "without max_episode_steps, and without a wrapper that ends days early."
                )
            metrics[row] = batch.final_metrics[row]
    return [metrics[row] for row in range(len(seeds))]
