"""Each model's first-come-first-served baseline, and random actions."""

from typing import Any

import numpy as np

from ebus_gym.agents._base import Agent, Array, features_of
from ebus_gym.agents._layouts import CITY, LAYOUTS
from ebus_gym.envs import Feature as F


class FcfsAgent(Agent):
    """Plug in at once and charge to the target. Leave, and reach each stop, one headway after the bus ahead."""

    def act(self, obs: Array) -> Array:
        x = features_of(obs).T
        hold = x[F.hold_for_headway] * x[F.decides_travel]  # none before charging
        return self._action(x[F.travel_for_headway], hold, x[F.charge_for_target])


class CityFcfsAgent(Agent):
    """Drive as traffic allows, leave on time and charge at once: in a city, that is what zeros do."""

    _plays = (CITY,)

    def act(self, obs: Array) -> Array:
        return np.zeros((*features_of(obs).shape[:-1], self._parts), np.float32)


class RandomAgent(Agent):
    """Uniform actions. On a single environment they follow from the day's seed."""

    _needs_only_the_simulator = True
    _plays = LAYOUTS

    def __init__(self, env: Any, seed: int = 0) -> None:
        super().__init__(env)
        self._seed = seed
        self._rng = np.random.default_rng(seed)

    def reset(self) -> None:
        day_seed = getattr(self.env.unwrapped, "day_seed", None)
        if day_seed is not None:
            self._rng = np.random.default_rng([self._seed, day_seed])

    def act(self, obs: Array) -> Array:
        return self._rng.uniform(-1, 1, (*features_of(obs).shape[:-1], self._parts)).astype(np.float32)
