"""Rewards that come when they are earned.

A delay now is paid at every later stop, and a skipped charge hours later. So each reward gets the change in a
potential that values the buses' progress, spacing, punctuality and stored energy. The changes cancel over a
day, but for the potential at its start, which no action can alter.
"""

from typing import Any

import numpy as np

from ebus_gym.envs._batch import Batch
from ebus_gym.wrappers._adapters import Change, batch_for_rewards, wrap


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
