"""A reward of the user's own, from the parts of the cost."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ebus_gym._errors import InputError
from ebus_gym.envs._batch import Batch
from ebus_gym.wrappers._adapters import Change, batch_for_rewards, wrap
from ebus_gym.wrappers._function_name import FunctionName, function_named


class Costs(NamedTuple):
    """What accrued in one step: a number each on a single environment, and else an array with a row for each day."""

    service: Any
    """Arrivals off their headway or timetable."""
    missed: Any
    left_behind: Any
    energy: Any
    """Bought by day."""
    overnight: Any
    peak: Any
    elapsed_s: Any
    """From this decision to the next."""

    @property
    def total(self) -> Any:
        """Minus the environment's own reward."""
        return self.service + self.missed + self.left_behind + self.energy + self.overnight + self.peak


class _CustomReward(Change):
    made_by = "custom_reward"

    def __init__(self, batch: Batch, reward: Callable[[Costs], Any], single: bool) -> None:
        self._batch, self._reward, self._single = batch, reward, single

    def arguments(self) -> dict[str, Any]:
        return {"reward": FunctionName.of(self._reward)}

    def _so_far(self, days: Any) -> Any:
        """The day's totals, in the order of `Costs`."""
        overnight = days["overnight_kwh"] * (self._batch.scenario.costs.overnight_per_kwh or 0) * days["price"]
        service, energy = days["service_cost"] - days["missed_cost"], days["energy_cost"] - overnight
        parts = service, days["missed_cost"], days["left_behind_cost"], energy, overnight, days["peak_cost"]
        return np.array([*parts, days["now_s"]])

    def begin(self) -> None:
        days = self._batch.arrays.days
        self._before, self._was_over = self._so_far(days), days["over"] != 0
        self._before[:-1, days["rewarded_cost"] == 0] = 0  # a day's first step pays for all before it too

    def rewards(self, rewards: Any, ended: Any) -> Any:
        days = self._batch.arrays.days
        after, restarted = self._so_far(days), ended & (days["over"] == 0)
        after[:, restarted] = self._so_far(self._batch.final_days[restarted])
        accrued, only_reset = after - self._before, self._was_over
        accrued[:, only_reset] = 0
        self.begin()
        own = np.asarray(self._reward(Costs(*(accrued[:, 0].tolist() if self._single else accrued))), float)
        if own.shape not in ((), rewards.shape) or not np.isfinite(own).all():
            raise InputError(f"The reward function must give a finite number for each day, not {own!r}.")
        return np.where(only_reset, 0.0, own)


def custom_reward(env: Any, reward: Callable[[Costs], Any] | str) -> Any:
    """Replace each reward by `reward(costs)`. The day's metrics stay those of the true cost.

    `reward` is a function, or its name as `"module:function"`.
    """
    function = function_named(reward) if isinstance(reward, str) else reward
    if not callable(function):
        raise InputError(f"reward must be a function of a step's costs, not {function!r}.")
    return wrap(env, _CustomReward(batch_for_rewards(env), function, single=not hasattr(env, "num_envs")))
