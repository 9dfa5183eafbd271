"""Two wrappers that change the reward. The day's metrics stay those of the true cost.

`shape_reward` pays costs when they are caused. A delay now is paid at every later stop, and a skipped charge hours
later. So each reward gets the change in a *potential*: the model's estimate of what the state is worth. These changes
cancel over a day, but for the potential at its start, which no action can alter.

`custom_reward` gives a reward of the user's own, from the parts of the cost.
"""

from collections.abc import Callable
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any, Self

import numpy as np

from ebus_gym.envs import Batch
from ebus_gym.errors import InputError
from ebus_gym.wrappers.adapters import Change, batch_of, wrap


def _batch_for_rewards(env: Any) -> Batch:
    batch = batch_of(env)
    if batch.restarts_unfinished_days:
        raise InputError('With max_episode_steps, a reward wrapper needs autoreset_mode "NextStep" or "Disabled".')
    return batch


# Shaping


class _Shaping(Change):
    made_by = "shape_reward"

    def __init__(self, batch: Batch) -> None:
        self._batch = batch

    def begin(self) -> None:
        self._potential, self._was_over = self._batch.model.potentials(), self._batch.model.over()

    def rewards(self, rewards: Any, ended: Any) -> Any:
        before, only_reset = self._potential, self._was_over  # a step only restarts a day that was over
        self.begin()
        return rewards + np.where(only_reset, 0.0, np.where(ended, 0.0, self._potential) - before)


def shape_reward(env: Any) -> Any:
    """Pay each action's later costs at once, as far as they can be foreseen. Rewards stay in the scenario's currency.

    A day's shaped rewards differ from its true ones by a sum that depends on the seed alone.

    Args:
        env: An environment from `gym.make` or `gym.make_vec`, or an `EBusVecEnv`. It may be wrapped.

    Returns:
        A wrapper of the same kind.

    Raises:
        InputError: `env` is of another kind, or has both `max_episode_steps` and `autoreset_mode="SameStep"`.
    """
    return wrap(env, _Shaping(_batch_for_rewards(env)))


# A reward of the user's own


class _FunctionName(str):
    """A function as an argument in an environment's spec, which Minari stores as JSON.

    There it is `module:name`. Until then it carries the function too, so that a lambda can be passed on as well.
    """

    function: Callable[..., Any]

    @classmethod
    def of(cls, function: Callable[..., Any]) -> Self:
        name = cls("a function that cannot be imported")
        with suppress(AttributeError, ImportError, ValueError):
            path = f"{function.__module__}:{function.__qualname__}"
            if resolve_name(path) is function:
                name = cls(path)
        name.function = function
        return name

    def __deepcopy__(self, memo: Any) -> Self:
        """Gymnasium copies specs freely. Whatever the function holds on to should not be copied with them."""
        return self


def _function_named(name: str) -> Any:
    if isinstance(name, _FunctionName):
        return name.function
    try:
        return resolve_name(name)
    except (AttributeError, ImportError, ValueError) as error:
        raise InputError(
            f"Cannot find the reward {name!r}. A stored spec holds only a function's name, so define the function "
            "at the top level of a module that can be imported."
        ) from error


class _CustomReward(Change):
    made_by = "custom_reward"

    def __init__(self, batch: Batch, reward: Callable[[Any], Any], single: bool) -> None:
        self._batch, self._reward, self._single = batch, reward, single

    def arguments(self) -> dict[str, Any]:
        return {"reward": _FunctionName.of(self._reward)}

    def begin(self) -> None:
        model = self._batch.model
        costs = model.costs(slice(None))
        self._costs_type, self._paid, self._over = type(costs), np.array(costs), model.over()

    def rewards(self, rewards: Any, ended: Any) -> Any:
        before, only_reset = self._paid, self._over
        self.begin()
        accrued, restarted = self._paid - before, ended & ~self._over
        if restarted.any():
            accrued[:, restarted] = np.array(self._batch.final_costs) - before[:, restarted]
        accrued[:, only_reset] = 0
        costs = self._costs_type(*(accrued[:, 0].tolist() if self._single else accrued))
        own = np.asarray(self._reward(costs), float)
        if own.shape not in ((), rewards.shape) or not np.isfinite(own).all():
            raise InputError(f"The reward function must give a finite number for each day, not {own!r}.")
        return np.where(only_reset, 0.0, own)


def custom_reward(env: Any, reward: Callable[[Any], Any] | str) -> Any:
    """Replace each reward by `reward(costs)`. The day's metrics stay those of the true cost.

    Args:
        env: An environment from `gym.make` or `gym.make_vec`, or an `EBusVecEnv`. It may be wrapped.
        reward: A function, or its name as `"module:function"`. It takes what each part of the cost came to in the
            step: a `Costs`, or in a city a `CityCosts`. On a vector environment each part is an array, by row.

    Returns:
        A wrapper of the same kind. Its step raises `InputError` if the function gives no finite number for each day.

    Raises:
        InputError: `reward` is no function or cannot be found, or `env` is refused as by `shape_reward`.
    """
    function = _function_named(reward) if isinstance(reward, str) else reward
    if not callable(function):
        raise InputError(f"reward must be a function of a step's costs, not {function!r}.")
    return wrap(env, _CustomReward(_batch_for_rewards(env), function, single=not hasattr(env, "num_envs")))
