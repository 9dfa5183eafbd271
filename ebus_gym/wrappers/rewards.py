"""Rewards that come when they are earned."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ebus_gym.envs import Batch
from ebus_gym.errors import InputError
from ebus_gym.wrappers.adapters import Change, FunctionName, batch_for_rewards, function_named, wrap

# PART: A reward of the user's own, from the parts of the cost.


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


# PART: Rewards that come when they are earned.
#
# A delay now is paid at every later stop, and a skipped charge hours later. So each reward gets the change in a
# potential that values the buses' progress, spacing, punctuality and stored energy. The changes cancel over a
# day, but for the potential at its start, which no action can alter.


class _Shaping(Change):
    made_by = "shape_reward"

    def __init__(self, batch: Batch) -> None:
        self._batch = batch

    def begin(self) -> None:
        self._potential, self._was_over = self._batch.model.potentials(), self._batch.model.over()

    def rewards(self, rewards: Any, ended: Any) -> Any:
        before, only_reset = self._potential, self._was_over
        self.begin()
        return rewards + np.where(only_reset, 0.0, np.where(ended, 0.0, self._potential) - before)


def shape_reward(env: Any) -> Any:
    """Pay each action's later costs at once, as far as they can be foreseen. Rewards stay in the scenario's currency.

    A day's shaped rewards differ from its true ones by a sum that depends on the seed alone.
    """
    return wrap(env, _Shaping(batch_for_rewards(env)))
