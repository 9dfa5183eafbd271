"""A native Stable-Baselines3 `VecEnv` for any environment id. Needs the `train` extra."""
# ruff: noqa: E402

from ebus_gym.errors import InputError, require_extra

require_extra("train", "The SB3 VecEnv", "stable_baselines3")

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from ebus_gym.engine import FIRST_CHAINED_SEED
from ebus_gym.envs.batch import FrontEnd, Scenarios, add_by_row, load_scenarios, reset_options
from ebus_gym.envs.registry import shared_env_id, vector_class

__all__ = ["EBusVecEnv"]

_FIXED = ("scenario", "env_id", "threads", "num_envs", "observation_space", "action_space")
"""The attributes that `set_attr` refuses."""


class EBusVecEnv(FrontEnd, VecEnv):
    """Days side by side, each bit for bit what a single environment gives on its seed.

    As SB3 expects, a finished day restarts in the same step. Its info then holds `terminal_observation`
    and `metrics`; other infos are empty. Wrap it in `VecMonitor` for episode returns.

    Args:
        num_envs: The number of days, or rows.
        scenario: A built-in name, a file's path, a mapping with such a file's keys, or a loaded scenario.
            With a list of those, row i plays number i modulo their count.
        env_id: Of this and `scenario`, whichever is not given follows from the other. With neither, it runs `paper`.
        threads: Above 1, it steps on so many of numba's threads. Do not fork the process after that.
        observation: `"bus"` or `"fleet"`, as for a single environment.
        stagger: Whether a reset spreads the rows over the day by playing FCFS, so that every batch of experience
            holds all hours. The rows are then on days that follow from their seeds.
        bus_costs: Whether every info has the `acting_bus` whose decision the step answered, and `bus_costs`.
        cost_parts: Whether every info has `costs`, the step's cost by part, and `cost`, its use of the reserve.

    Attributes:
        last_outputs: What the model last reported, with the `info()` and the rewards that no wrapper has changed.

    Raises:
        InputError: An argument is wrong, or the scenario cannot be loaded or does not run on `env_id`.
    """

    def __init__(
        self,
        num_envs: int,
        scenario: Scenarios = None,
        env_id: str | None = None,
        threads: int = 1,
        observation: str = "bus",
        stagger: bool = False,
        bus_costs: bool = False,
        cost_parts: bool = False,
    ) -> None:
        loaded = load_scenarios(scenario, env_id)
        self.env_id = shared_env_id(loaded, env_id)
        # The id's Gymnasium vector environment makes the days and answers planners. This class plays those days.
        self._binding = vector_class(self.env_id)(
            num_envs, loaded, threads=threads, observation=observation, bus_costs=bus_costs, cost_parts=cost_parts
        )
        self._batch, self._stagger, self.render_mode = self._binding._batch, stagger, None
        self._actions: Any = None
        self.last_outputs: Any = None
        super().__init__(num_envs, self._binding.single_observation_space, self._binding.single_action_space)

    # Playing

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Set the days of the next `reset`.

        Args:
            seed: Row i gets `seed` + i. Without one, the days are drawn from those that are not kept from training.

        Returns:
            Each row's seed.
        """
        return super().seed(FIRST_CHAINED_SEED + super().seed()[0] if seed is None else seed)  # type: ignore[operator]

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """Set the options of the next `reset`.

        Args:
            options: `stagger`, `copy_rows` or `date`, as the `reset` of the Gymnasium vector environment takes them.
                A list has each row's, which may differ only in their dates.

        Raises:
            InputError: An option is unknown, or a list gives the rows different ones.
        """
        given = options if isinstance(options, list) else [options]
        first, *others = by_row = [reset_options(own, ("stagger", "copy_rows", "date")) for own in given]
        if others and any(by_row) and all(own.keys() <= {"date"} for own in by_row):
            first, others = {"date": [own.get("date") for own in by_row]}, []
        if any(own.keys() != first.keys() or not all(np.array_equal(own[k], first[k]) for k in own) for own in others):
            raise InputError("The rows of an EBusVecEnv share their reset options; give the same for all of them.")
        super().set_options(first)

    def reset(self) -> Any:
        """Start a day in each row, as `seed` and `set_options` asked, and return the observations."""
        options = self._options[0]
        if "copy_rows" in options:
            out = self._batch.copy_rows(options["copy_rows"])
        else:
            out = self._batch.reset(self._seeds, date=options.get("date"))
            out = self._batch.stagger(out) if options.get("stagger", self._stagger and "date" not in options) else out
        self.last_outputs = out
        self._reset_seeds()
        self._reset_options()
        return self._batch.shown(out.obs)

    def step_async(self, actions: Any) -> None:
        """Keep the actions, a row for each day, for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step each row.

        Returns:
            The observations, the rewards, which days have ended, and an info for each row.

        Raises:
            InputError: The actions have another shape, or hold NaN.
            ResetNeeded: No day has been started.
        """
        out = self._batch.step(self._actions)[0]
        infos = self._bus_infos() if self._batch.keeps_bus_costs else [{} for _ in range(self.num_envs)]
        if self._batch.cost_parts:
            add_by_row(infos, self._batch.cost_info())
        for row, last in self._batch.restart(out, out.terminated).items():
            infos[row] |= {
                "terminal_observation": last.obs,
                "TimeLimit.truncated": False,
                "metrics": self._batch.final_metrics[row],
            }
        self.last_outputs = out
        return self._batch.shown(out.obs), out.reward.astype(np.float32), out.terminated, infos

    def _bus_infos(self) -> list[dict[str, Any]]:
        """The bus that acted is the one that the outputs before this step named."""
        rows = zip(self.last_outputs.info()["bus"].tolist(), self._batch.bus_costs, strict=True)
        return [{"acting_bus": bus, "bus_costs": costs} for bus, costs in rows]

    # Planning

    @property
    def network(self) -> Any:
        """What never changes during a day, as read-only tables."""
        return self._binding.network

    def open_decisions(self) -> Any:
        """Tell who must decide what, as the Gymnasium vector environment's `open_decisions` does."""
        return self._binding.open_decisions()

    def whereabouts(self) -> Any:
        """In a town, tell where each bus is, as the Gymnasium vector environment's `whereabouts` does."""
        return self._binding.whereabouts()

    def day_scenario(self, row: int = 0) -> Any:
        """Give the scenario of the day in `row`, as the Gymnasium vector environment's `day_scenario` does."""
        return self._binding.day_scenario(row)

    def snapshot(self, row: int = 0) -> Any:
        """Copy the whole state of the day in `row`, as the Gymnasium vector environment's `snapshot` does."""
        return self._binding.snapshot(row)

    # The rest of SB3's interface, which expects a collection of single environments

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return this environment's own attribute, once for each of the rows."""
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute for all rows. For only some, or for one that is fixed, it raises `InputError`."""
        if attr_name in _FIXED:
            raise InputError(f"An EBusVecEnv's {attr_name} is fixed. Make a new one, and give it to model.set_env.")
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError("The rows of an EBusVecEnv share their attributes; set one for all of them.")
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Raise `InputError`, as there are no single environments to call."""
        raise InputError(
            f"An EBusVecEnv holds no single environments to call {method_name!r} on. Use SB3's DummyVecEnv."
        )

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Return False for each of the rows."""
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[None]:
        """Return None for each row, as it does not render."""
        return [None] * self.num_envs

    def close(self) -> None:
        """There is nothing to release."""
