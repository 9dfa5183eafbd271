"""A reward of the user's own, from the parts of the cost."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ebus_gym._errors import InputError
from ebus_gym.envs._batch import Batch
from ebus_gym.wrappers._adapters import Change, batch_for_rewards, wrap
from ebus_gym.wrappers._function_name import FunctionName, function_named


class _CustomReward(Change):
    made_by = "custom_reward"

    def __init__(self, batch: Batch, reward: Callable[[Any], Any], single: bool) -> None:
        self._batch, self._reward, self._single = batch, reward, single

    def arguments(self) -> dict[str, Any]:
        return {"reward": FunctionName.of(self._reward)}

    def begin(self) -> None:
        model = self._batch.model
        costs = model.costs(slice(None))
        self._parts, self._paid, self._over = type(costs), np.array(costs), model.over()

    def rewards(self, rewards: Any, ended: Any) -> Any:
        before, only_reset = self._paid, self._over
        self.begin()
        accrued, restarted = self._paid - before, ended & ~self._over
        if restarted.any():
            accrued[:, restarted] = np.array(self._batch.final_costs) - before[:, restarted]
        accrued[:, only_reset] = 0
        own = np.asarray(self._reward(self._parts(*(accrued[:, 0].tolist() if self._single else accrued))), float)
        if own.shape not in ((), rewards.shape) or not np.isfinite(own).all():
            raise InputError(f"The reward function must give a finite number for each day, not {own!r}.")
        return np.where(only_reset, 0.0, own)


def custom_reward(env: Any, reward: Callable[[Any], Any] | str) -> Any:
    """Replace each reward by `reward(costs)`. The day's metrics stay those of the true cost.

    `costs` is a `Costs`, or in a city a `CityCosts`. `reward` is a function, or its name as `"module:function"`.
    """
    function = function_named(reward) if isinstance(reward, str) else reward
    if not callable(function):
        raise InputError(f"reward must be a function of a step's costs, not {function!r}.")
    return wrap(env, _CustomReward(batch_for_rewards(env), function, single=not hasattr(env, "num_envs")))
