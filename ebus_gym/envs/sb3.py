"""A native Stable-Baselines3 `VecEnv`. Needs the `train` extra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from ebus_gym.engine import FIRST_CHAINED_SEED
from ebus_gym.envs.batch import Batch, FrontEnd, action_space, reset_options
from ebus_gym.envs.city import CityPlanning
from ebus_gym.envs.model import Model
from ebus_gym.envs.registry import default_scenario, env_id_for, model_of
from ebus_gym.envs.terminal import TerminalPlanning
from ebus_gym.errors import InputError, require_extra
from ebus_gym.scenario import ScenarioLike, load_scenario

# PART: The Stable-Baselines3 `VecEnv` of any model. Needs the `train` extra.

require_extra("train", "The SB3 VecEnv", "stable_baselines3")


class Sb3FrontEnd(FrontEnd, VecEnv):
    """`num_envs` days side by side. A finished day restarts in the same step, as SB3 expects."""

    def __init__(
        self,
        kind: type[Model],
        num_envs: int,
        scenario: Any,
        threads: int = 1,
        observation: str = "bus",
        stagger: bool = False,
        bus_costs: bool = False,
    ) -> None:
        self._batch = Batch(kind, scenario, num_envs, threads, observation)
        if bus_costs:
            self._batch.keep_bus_costs()
        self.render_mode = None
        self._stagger = stagger
        self._actions: Any = None
        self._out: Any = None
        """What the model last reported."""
        super().__init__(num_envs, self._batch.observation_space(), action_space(kind))

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Row i gets `seed` + i. Without a seed, SB3's own draw could be a day that is kept from training."""
        return super().seed(FIRST_CHAINED_SEED + super().seed()[0] if seed is None else seed)  # type: ignore[operator]

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """For the next `reset`: `"stagger"` or `"copy_rows"`, as the vector environment's takes them."""
        by_row = options if isinstance(options, list) else [options]
        first, *others = (reset_options(own, ("stagger", "copy_rows")) for own in by_row)
        if any(own.keys() != first.keys() or not all(np.array_equal(own[k], first[k]) for k in own) for own in others):
            raise InputError("The rows of an EBusVecEnv share their reset options; give the same for all of them.")
        super().set_options(first)

    def reset(self) -> Any:
        options = self._options[0]
        if "copy_rows" in options:
            out = self._batch.copy_rows(options["copy_rows"])
        else:
            out = self._batch.reset(self._seeds)
            out = self._batch.stagger(out) if options.get("stagger", self._stagger) else out
        self._out = out
        self._reset_seeds()
        self._reset_options()
        return self._batch.shown(out.obs)

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        out = self._batch.step(self._actions)[0]
        infos = self._bus_infos() if self._batch.keeps_bus_costs else [{} for _ in range(self.num_envs)]
        for row, last in self._batch.restart(out, out.terminated).items():
            infos[row] |= {
                "terminal_observation": last.obs,
                "TimeLimit.truncated": False,
                "metrics": self._batch.final_metrics[row],
            }
        self._out = out
        return self._batch.shown(out.obs), self._rewards(), out.terminated, infos

    def _bus_infos(self) -> list[dict[str, Any]]:
        rows = zip(self._out.info()["bus"].tolist(), self._batch.bus_costs, strict=True)
        return [{"acting_bus": bus, "bus_costs": costs} for bus, costs in rows]

    def _rewards(self) -> Any:
        return self._out.reward.astype(np.float32)

    def _time_s(self) -> Any:
        return self._out.info()["time_s"]

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name in (
            "scenario",
            "env_id",
            "model_class",
            "threads",
            "num_envs",
            "observation_space",
            "action_space",
        ):
            raise InputError(f"An EBusVecEnv's {attr_name} is fixed. Make a new one, and give it to model.set_env.")
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError("The rows of an EBusVecEnv share their attributes; set one for all of them.")
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        raise InputError(
            f"An EBusVecEnv holds no single environments to call {method_name!r} on. Use SB3's DummyVecEnv."
        )

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[None]:
        return [None] * self.num_envs


# PART: A native Stable-Baselines3 `VecEnv`. Needs the `train` extra.

__all__ = ["EBusVecEnv"]


class EBusVecEnv(Sb3FrontEnd):
    """`num_envs` days side by side, each bit for bit what a single environment gives on its seed.

    As SB3 expects, a finished day restarts in the same step. Its info then holds `terminal_observation`
    and `metrics`; other infos are empty. Wrap it in `VecMonitor` for episode returns.

    With `stagger`, a reset spreads the rows over the day by playing FCFS, so that every batch of experience
    holds all hours. The rows are then on days that follow from their seeds.

    With `bus_costs`, every info has the `acting_bus` whose decision the step answered, and `bus_costs`.

    Of `scenario` and `env_id`, whichever is not given follows from the other. With neither, it runs `paper`.
    """

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioLike | None = None,
        env_id: str | None = None,
        threads: int = 1,
        observation: str = "bus",
        stagger: bool = False,
        bus_costs: bool = False,
    ) -> None:
        loaded = load_scenario(default_scenario(env_id) if scenario is None else scenario)
        super().__init__(
            model_of(env_id_for(loaded, env_id)), num_envs, loaded, threads, observation, stagger, bus_costs
        )

    @property
    def network(self) -> Any:
        """What never changes during a day, for planners."""
        return self._planning().network

    def open_decisions(self) -> Any:
        """Who must decide what, as a structured array with a row for each day."""
        return self._planning().open_decisions()

    def snapshot(self, row: int = 0) -> Any:
        """On the city model: the whole state of one day."""
        return self._planning().snapshot(row)

    def _planning(self) -> Any:
        planning = {"terminal": TerminalPlanning, "city": CityPlanning}[self.scenario.model_name]()
        planning._batch = self._batch
        return planning
