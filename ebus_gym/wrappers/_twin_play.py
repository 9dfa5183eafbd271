"""Sets of rows that meet the same future on an `EBusVecEnv`, for a whole day or for a stretch of it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.wrappers._adapters import batch_of
from ebus_gym.wrappers._twin_noise import SET, Array

Step = Callable[[Array], tuple[Array, Any, Any]]
"""Acts on the observations. Returns the next, the rewards, and whose day has ended."""

FIRST_SEED = 2**32
"""Far above those for evaluation."""
_MOST_KEPT = 150_000
"""Of a rollout's decisions, to draw the update's examples from."""
_FADING, _LOOK_EVERY = 0.3, 8
"""Rewards fade out over this last share of a stretch. The potential is read once in so many steps."""


class Played(NamedTuple):
    returns: Any
    """For each row."""
    obs: Array
    """Of some of the decisions."""
    rows: Any
    """For each of those."""


class _Sample:
    """The decisions of evenly spaced steps, however many steps there turn out to be."""

    def __init__(self) -> None:
        self._kept, self._every, self._steps = list[tuple[Array, Any]](), 1, 0

    def offer(self, obs: Array, is_playing: Any) -> None:
        if self._steps % self._every == 0:
            self._kept.append((obs[is_playing], np.flatnonzero(is_playing)))
        if len(self._kept) * len(obs) > _MOST_KEPT:
            self._kept, self._every = self._kept[::2], 2 * self._every
        self._steps += 1

    def with_returns(self, returns: Any) -> Played:
        return Played(returns, *map(np.concatenate, zip(*self._kept, strict=True)))


def start_days(env: Any, rng: np.random.Generator, stagger: bool = False) -> Array:
    env.unwrapped._seeds = np.repeat(rng.integers(FIRST_SEED, 2**52, env.num_envs // SET), SET).tolist()
    env.set_options({"stagger": stagger})
    obs: Array = env.reset()
    return obs


def play_day(obs: Array, step: Step) -> Played:
    """A row that is done plays on unheeded."""
    returns, is_playing, sample = np.zeros(len(obs)), np.ones(len(obs), np.bool_), _Sample()
    while np.count_nonzero(is_playing):
        sample.offer(obs, is_playing)
        obs, rewards, ended = step(obs)
        returns += rewards * is_playing
        is_playing &= ~ended
    return sample.with_returns(returns)


def play_stretch(env: Any, step: Step, seconds: float) -> Played:
    """Each set goes on from where its first row is. The shaping's potential stands in for the rest of the day."""
    env.set_options({"copy_rows": np.arange(env.num_envs) // SET * SET})
    obs, batch, sample = env.reset(), batch_of(env), _Sample()
    ends_s, worth = env.unwrapped._time_s() + seconds, batch.model.potentials()
    returns, weights, is_playing = np.zeros(len(obs)), np.ones(len(obs)), np.ones(len(obs), np.bool_)
    while is_playing.any():
        earned = -worth
        for _ in range(_LOOK_EVERY):
            sample.offer(obs, is_playing)
            obs, rewards, ended = step(obs)
            earned, is_playing = earned + rewards * is_playing, is_playing & ~ended
        worth = batch.model.potentials() * is_playing
        returns += weights * (earned + worth)
        weights = np.clip((ends_s - env.unwrapped._time_s()) / (_FADING * seconds), 0, 1) * is_playing
        is_playing = weights > 0
    return sample.with_returns(returns)
