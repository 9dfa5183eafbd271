"""Three wrappers that change the reward. The day's metrics stay those of the true cost.

`shape_reward` pays costs when they are caused. A delay now is paid at every later stop, and a skipped charge hours
later. So each reward gets the change in a *potential*: the model's estimate of what the state is worth. These changes
cancel over a day, but for the potential at its start, which no action can alter.

`custom_reward` gives a reward of the user's own, from the parts of the cost.

`relative_reward` takes a day's luck out. A *twin* is a copy of the days that FCFS plays ahead, and a *ledger* has what
one of them earned by each of its decisions. Each reward loses what the ledger has for the same stretch of the clock.
"""

from array import array
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from copy import copy, deepcopy
from pkgutil import resolve_name
from typing import Any, Self

import numpy as np

from ebus_gym.envs import FOLLOWING_DAY, OTHER_DAY, Batch
from ebus_gym.errors import InputError
from ebus_gym.wrappers.adapters import Change, batch_of, changes_of, layers_of, wrap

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
    if batch_of(env).restarts_unfinished_days:
        raise InputError('With max_episode_steps, shape_reward needs autoreset_mode "NextStep" or "Disabled".')
    return wrap(env, _Shaping(batch_of(env)))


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
        batch.keeps_costs, self._costs_type = True, type(batch.model.costs([0]))

    def arguments(self) -> dict[str, Any]:
        return {"reward": _FunctionName.of(self._reward)}

    def begin(self) -> None:
        self._over = self._batch.model.over()

    def action(self, action: Any) -> Any:
        """A wrapper inside this one may take several steps, or none."""
        self._batch.accrued = np.zeros((len(self._costs_type._fields), self._batch.size))
        return action

    def rewards(self, rewards: Any, ended: Any) -> Any:
        only_reset, accrued = self._over, self._batch.accrued
        self.begin()
        costs = self._costs_type(*(accrued[:, 0].tolist() if self._single else accrued.copy()))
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
        InputError: `reward` is no function or cannot be found, or `env` is of another kind or has `relative_reward`.
    """
    function = _function_named(reward) if isinstance(reward, str) else reward
    if not callable(function):
        raise InputError(f"reward must be a function of a step's costs, not {function!r}.")
    if any(isinstance(change, _Relative) for change in changes_of(env)):
        raise InputError("custom_reward would replace the relative reward. Apply it before relative_reward.")
    return wrap(env, _CustomReward(batch_of(env), function, single=not hasattr(env, "num_envs")))


# A reward relative to FCFS's


class _Ledger:
    """The time of each of FCFS's decisions in one day, and what it had earned by then. The day's end is at infinity."""

    def __init__(self, times_s: Any, rewards: Any) -> None:
        self._times_s = array("d", np.append(times_s[:-1], np.inf).tobytes())
        self._earned, self._taken = array("d", np.cumsum(rewards).tobytes()), 0
        self.following: _Ledger | None = None
        """That of the day which follows this one, if the twin has played it."""

    def take(self, until_s: float) -> float:
        """What FCFS earned since the last call. Of decisions at one time it takes one a call, as FCFS's steps do."""
        last = self._taken
        first = bisect_left(self._times_s, until_s, last + 1)
        self._taken = first if first < len(self._times_s) and self._times_s[first] == until_s else first - 1
        return self._earned[self._taken] - self._earned[last]


class _Relative(Change):
    made_by = "relative_reward"

    def __init__(self, env: Any) -> None:
        self._batch = batch_of(env)
        self._inner = [change for change in changes_of(env) if isinstance(change, _Shaping | _CustomReward)]
        self._ledgers: list[Any] = []
        self._batch.origins = np.full(self._batch.size, OTHER_DAY)

    def begin(self) -> None:
        """Give each row the ledger of the day that it is now on."""
        batch, ledgers = self._batch, list[Any]()
        for row, origin in enumerate(batch.origins.tolist()):
            following = self._ledgers[row].following if origin == FOLLOWING_DAY else None
            ledgers.append(copy(self._ledgers[origin] if origin >= 0 else following))
        self._ledgers, batch.origins = ledgers, np.arange(batch.size)
        if None in ledgers:
            self._play_ahead()

    def _play_ahead(self) -> None:
        """Play the days that lack a ledger. It costs little more to play the other rows' following days beside them."""
        twin, changes = deepcopy((self._batch, self._inner), {id(x): x for x in self._batch.scenarios})
        twin.arrived, twin.guards, twin.keeps_bus_costs, twin.cost_parts = None, False, False, False
        twin.keeps_costs = any(isinstance(change, _CustomReward) for change in changes)
        ahead = np.array([ledger is not None and ledger.following is None for ledger in self._ledgers])
        out = twin.reset([None] * twin.size, ahead)
        twin.model.cut_short(~ahead & [ledger is not None for ledger in self._ledgers])
        for change in changes:
            change.begin()
        times_s, rewards, steps = [out.info()["time_s"]], [np.zeros(twin.size)], np.zeros(twin.size, int)
        is_playing = ~twin.model.over()
        while np.count_nonzero(is_playing):
            actions = twin.model.fcfs_actions(out.obs)
            for change in changes:
                change.action(actions)
            out = twin.play(actions)
            times_s.append(out.info()["time_s"])
            rewards.append(out.reward)
            for change in changes:
                rewards[-1] = change.rewards(rewards[-1], out.terminated)
            steps, is_playing = steps + is_playing, is_playing & ~out.terminated
        by_row = zip(np.transpose(times_s), np.transpose(rewards), steps + 1, strict=True)
        for row, (own_times_s, own_rewards, count) in enumerate(by_row):
            if ahead[row]:
                self._ledgers[row].following = _Ledger(own_times_s[:count], own_rewards[:count])
            elif self._ledgers[row] is None:
                self._ledgers[row] = _Ledger(own_times_s[:count], own_rewards[:count])

    def rewards(self, rewards: Any, ended: Any) -> Any:
        batch = self._batch
        until_s, restarted = batch.model.clock_s(), (batch.origins < 0).nonzero()[0].tolist()
        for row in restarted:  # within this step, or else the step did nothing but that
            until_s[row] = batch.last_seen[row].info["time_s"] if row in batch.last_seen else -np.inf
        until_s[ended] = np.inf
        earned = list(map(_Ledger.take, self._ledgers, until_s.tolist()))
        if restarted:
            self.begin()
        return rewards - earned


def relative_reward(env: Any) -> Any:
    """Take off each reward what FCFS gets on the same day, over the same stretch of the clock.

    A day's rewards then sum to the saving against FCFS, and most of its luck cancels. FCFS's day does not depend on
    the actions, so the best policy stays the same. No observation or info shows anything of it. In a fork, and after
    `stagger`, FCFS starts from the state that the day is then in.

    Args:
        env: An environment from `gym.make` or `gym.make_vec`, or an `EBusVecEnv`. If it has `shape_reward` or
            `custom_reward`, FCFS's rewards get the same.

    Returns:
        A wrapper of the same kind.

    Raises:
        InputError: `env` is of another kind, or its rewards are already relative, or are changed by the wrapper of
            another library.
    """
    batch_of(env)  # refuses other environments
    if any(isinstance(inner, _Relative) for inner in changes_of(env)):
        raise InputError("This environment's rewards are already relative to FCFS's.")
    for layer in layers_of(env):
        if vars(layer).get("norm_reward") or any("Reward" in kind.__name__ for kind in type(layer).__mro__):
            raise InputError(f"{type(layer).__name__} changes rewards, but not FCFS's. Apply relative_reward first.")
    return wrap(env, _Relative(env))
