"""Playing many days at once under a policy that acts on batches."""

from collections.abc import Callable, Sequence
from typing import Any

from ebus_gym.envs._vector import EBusChargingVectorEnv


def play_days(env: EBusChargingVectorEnv, act: Callable[[Any], Any], seeds: Sequence[int]) -> list[dict[str, float]]:
    """The metrics of one day in each row, a row for each seed."""
    batch = env._batch
    obs = batch.reset(seeds).obs
    metrics: dict[int, dict[str, float]] = {}
    while len(metrics) < len(seeds):
        out, ended = batch.step(act(obs), same_step=True)
        obs = out.obs
        for row in ended:
            metrics.setdefault(row, batch.metrics(row))
    return [metrics[row] for row in range(len(seeds))]
