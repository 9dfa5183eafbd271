"""Playing many days at once under a policy that acts on batches."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from ebus_gym._errors import InputError
from ebus_gym.envs._vector import EBusChargingVectorEnv


def play_days(envs: Any, act: Callable[[Any], Any], seeds: Iterable[int]) -> list[dict[str, float]]:
    """The metrics of each seed's day, with `act` from a batch of observations to a batch of actions.

    `envs` is from `gym.make_vec`, and may be wrapped. Row i plays seed i, and more seeds than rows take turns.
    """
    native, seeds, days = getattr(envs, "unwrapped", None), list(seeds), list[dict[str, float]]()
    if not isinstance(native, EBusChargingVectorEnv) or native.metadata["autoreset_mode"] is AutoresetMode.DISABLED:
        raise InputError("play_days needs an ebus-gym environment from gym.make_vec, with automatic resets.")
    for first in range(0, len(seeds), native.num_envs):
        turn, metrics = seeds[first : first + native.num_envs], dict[int, dict[str, float]]()
        obs, _ = envs.reset(seed=turn + turn[:1] * (native.num_envs - len(turn)))
        while len(metrics) < len(turn):
            obs, _, ended, _, _ = envs.step(act(obs))
            for row in np.flatnonzero(ended[: len(turn)]).tolist():
                metrics.setdefault(row, native._batch.metrics(row))
        days += [metrics[row] for row in range(len(turn))]
    return days
