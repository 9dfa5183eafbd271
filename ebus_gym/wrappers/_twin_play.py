"""Sets of rows that meet the same future on an `EBusVecEnv`, for a whole day or for a stretch of it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from stable_baselines3.common.vec_env import VecMonitor

from ebus_gym._engine._random import FIRST_CHAINED_SEED
from ebus_gym.wrappers._adapters import batch_of, layers_of
from ebus_gym.wrappers._twin_noise import SET, Array

Step = Callable[[Array], tuple[Array, Any, Any]]
"""Acts on the observations. Returns the next, the rewards, and whose day has ended."""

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


def _monitors(env: Any) -> list[VecMonitor]:
    """Each sums an episode's rewards since the last reset, although a reset here may be in mid-day."""
    return [layer for layer in layers_of(env) if isinstance(layer, VecMonitor)]


def start_days(env: Any, rng: np.random.Generator, stagger: bool = False) -> Array:
    env.unwrapped._seeds = np.repeat(rng.integers(FIRST_CHAINED_SEED, 2**52, env.num_envs // SET), SET).tolist()
    env.set_options({"stagger": stagger})
    obs: Array = env.reset()
    for monitor in _monitors(env) if stagger else ():
        monitor.episode_returns -= batch_of(env).model.costs(slice(None)).total
    return obs


def first_rows(count: int) -> Any:
    """For each row, the first of its set."""
    return np.arange(count) // SET * SET


def _copy_first_rows(env: Any) -> Array:
    """Give all rows of a set the state and the future of its first."""
    sources = first_rows(env.num_envs)
    so_far = [(monitor, monitor.episode_returns, monitor.episode_lengths) for monitor in _monitors(env)]
    env.set_options({"copy_rows": sources})
    obs: Array = env.reset()
    for monitor, returns, lengths in so_far:
        monitor.episode_returns, monitor.episode_lengths = returns[sources], lengths[sources]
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


def _reward_unit(given: Any, own: Any) -> float:
    """By least squares: what the wrappers make of a reward of 1 from the simulator."""
    given, own = (np.ravel(rewards) - np.mean(rewards) for rewards in (np.array(given, float), np.array(own, float)))
    return float(given @ own / (own @ own)) if own.any() else 1.0


def play_stretch(env: Any, step: Step, seconds: float) -> Played:
    """Each set goes on from where its first row is. The shaping's potential stands in for the rest of the day."""
    obs, batch, sample = _copy_first_rows(env), batch_of(env), _Sample()
    ends_s, worth = env.unwrapped._time_s() + seconds, batch.model.potentials()
    earned, foreseen = np.zeros((2, len(obs)))
    weights, is_playing, given, own = np.ones(len(obs)), np.ones(len(obs), np.bool_), [], []
    while is_playing.any():
        for _ in range(_LOOK_EVERY):
            sample.offer(obs, is_playing)
            obs, rewards, ended = step(obs)
            earned, is_playing = earned + weights * rewards * is_playing, is_playing & ~ended
            given.append(rewards)
            own.append(env.unwrapped._rewards())
        before, worth = worth, batch.model.potentials() * is_playing
        foreseen += weights * (worth - before)
        weights = np.clip((ends_s - env.unwrapped._time_s()) / (_FADING * seconds), 0, 1) * is_playing
        is_playing = weights > 0
    return sample.with_returns(earned + _reward_unit(given, own) * foreseen)
