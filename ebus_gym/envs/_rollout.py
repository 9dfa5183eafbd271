"""Playing many days at once under a policy that acts on batches."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from ebus_gym._errors import InputError
from ebus_gym.envs._vector import VectorFrontEnd


def play_days(envs: Any, act: Callable[[Any], Any], seeds: Iterable[int]) -> list[dict[str, float]]:
    """The metrics of each seed's day, with `act` from a batch of observations to a batch of actions.

    `envs` is from `gym.make_vec`, and may be wrapped. Row i plays seed i, and more seeds than rows take turns.
    A day that is cut short, as by `max_episode_steps`, has no metrics and raises `InputError`.
    """
    native, seeds, days = getattr(envs, "unwrapped", None), list(seeds), list[dict[str, float]]()
    if not isinstance(native, VectorFrontEnd) or native.metadata["autoreset_mode"] is AutoresetMode.DISABLED:
        raise InputError("play_days needs an ebus-gym environment from gym.make_vec, with automatic resets.")
    for first in range(0, len(seeds), native.num_envs):
        days += _play_turn(envs, act, seeds[first : first + native.num_envs])
    return days


def _play_turn(envs: Any, act: Callable[[Any], Any], seeds: list[int]) -> list[dict[str, float]]:
    """A day on each of the first rows. Spare rows, and those that are done, play on unheeded."""
    batch, metrics = envs.unwrapped._batch, dict[int, dict[str, float]]()
    obs, _ = envs.reset(seed=seeds + seeds[:1] * (batch.size - len(seeds)))
    batch.final_metrics.clear()  # so that an earlier day is not taken for one of these
    while len(metrics) < len(seeds):
        obs, _, terminated, truncated, _ = envs.step(act(obs))
        for row in np.flatnonzero((terminated | truncated)[: len(seeds)]).tolist():
            if row in metrics:
                continue
            if row not in batch.final_metrics:
                raise InputError(
                    f"The day of seed {seeds[row]} was cut short, so it has no metrics. Give play_days an environment "
                    "without max_episode_steps, and without a wrapper that ends days early."
                )
            metrics[row] = batch.final_metrics[row]
    return [metrics[row] for row in range(len(seeds))]
