"""Experience in branches: a few rows start from one state and meet one future, so their mean return is the baseline.

What is left of a return after that is the effect of the actions, which a critic that sees one bus cannot isolate.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.agents._base import Array, Floats
from ebus_gym.agents.training._validation import vector_env
from ebus_gym.scenario import Scenario
from ebus_gym.wrappers import shape_reward

_ROWS, _BRANCHES = 256, 4
_HORIZONS, _MOST_STEPS = 2.4, 2048
"""Branches run for this many horizons, or this many steps."""
_MOMENTS = 1500
"""At which the branches' returns are compared."""


class Experience(NamedTuple):
    """A row for each decision."""

    obs: Array
    means: Array
    actions: Array
    advantages: Floats


def advantages(rewards: Floats, elapsed_s: Floats, horizon_s: float) -> Floats:
    """By step and row: the return, discounted by the clock, less that of the row's siblings from the same moment.

    `elapsed_s` has one more step, for the end. Rewards count until the first sibling stops.
    """
    ends_s = elapsed_s[-1].reshape(-1, _BRANCHES).min(axis=1).repeat(_BRANCHES)
    rewards, discounts = rewards * (elapsed_s[1:] <= ends_s), np.exp(-np.diff(elapsed_s, axis=0) / horizon_s)
    returns = np.zeros_like(elapsed_s)
    for step in reversed(range(len(rewards))):
        returns[step] = rewards[step] + discounts[step] * returns[step + 1]
    tick_s = max(float(elapsed_s.max()), 1) / _MOMENTS
    moments_s = tick_s * np.arange(_MOMENTS + 1)
    by_moment = np.array([np.interp(moments_s, *row) for row in zip(elapsed_s.T, returns.T, strict=True)])
    families = by_moment.reshape(-1, _BRANCHES, len(moments_s))
    siblings = (families.sum(axis=1, keepdims=True) - families) / (_BRANCHES - 1)
    baselines = np.take_along_axis(siblings.reshape(by_moment.shape).T, (elapsed_s / tick_s).round().astype(int), 0)
    relative: Floats = (returns - baselines)[:-1]
    return relative


class Branches:
    """Days of one scenario that are spread over its hours, and go on from one call to the next."""

    def __init__(self, scenario: Scenario, env_id: str, seed: int) -> None:
        self._envs = shape_reward(vector_env(scenario, env_id, _ROWS, "SameStep"))
        self._envs.reset(seed=seed, options={"stagger": True})
        self._day_s = 60 * scenario.day.duration_min
        self._headway_s = float(np.mean([line.headway_s for line in scenario.lines]))

    def play(
        self, policy: Callable[[Array], Array], noise: Array, horizon: float, rng: np.random.Generator
    ) -> Experience:
        """`horizon` is the number of headways in which the discount falls to 1/e."""
        obs, info = self._envs.reset(options={"copy_rows": np.arange(_ROWS) // _BRANCHES * _BRANCHES})
        horizon_s, began_s = horizon * self._headway_s, info["time_s"]
        steps: list[tuple[Any, ...]] = []
        elapsed_s = [np.zeros(_ROWS)]
        while elapsed_s[-1].mean() < _HORIZONS * horizon_s and len(steps) < _MOST_STEPS:
            seen, means = obs, policy(obs)
            actions = means + noise * rng.standard_normal(means.shape, np.float32)
            obs, rewards, ended, _, info = self._envs.step(actions)
            steps.append((seen, means, actions, rewards))
            began_s = began_s - self._day_s * ended
            elapsed_s.append(info["time_s"] - began_s)
        *decisions, rewards = zip(*steps, strict=True)
        seen, means, actions = map(np.concatenate, decisions)
        return Experience(seen, means, actions, advantages(np.array(rewards), np.array(elapsed_s), horizon_s).ravel())
