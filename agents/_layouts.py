"""What each model's observations and actions look like to an agent, and which model an environment runs."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from ebus_gym.envs import CITY_FEATURES, CITY_FLEET_FEATURES, FEATURES, FLEET_FEATURES


class Layout(NamedTuple):
    """In both models, the first three features tell which parts of the action apply."""

    model: str
    features: tuple[str, ...]
    fleet_features: dict[str, tuple[str, ...]]
    bound: float
    floors: tuple[float, float, float]
    """Travel, hold and charge have the same effect at or below these."""

    @property
    def space(self) -> Box:
        """Of the deciding bus's features, as the environment gives them."""
        return Box(-self.bound, self.bound, (len(self.features),), np.float32)


TERMINAL = Layout("terminal", FEATURES, FLEET_FEATURES, 8.0, (-1.0, 0.0, 0.0))
CITY = Layout("city", CITY_FEATURES, CITY_FLEET_FEATURES, 3.0, (0.0, -1.0, -1.0))
LAYOUTS = (TERMINAL, CITY)
BY_WIDTH = {len(layout.features): layout for layout in LAYOUTS}
"""By the number of features."""


def unsquashed(feature: Any) -> Any:
    """A city's feature in the unit that its name ends in."""
    return feature / np.maximum(1 - np.abs(feature) / CITY.bound, 1e-6)


def scenario_of(env: Any) -> Any:
    """Of a single, vector, SB3 or PettingZoo environment, or a collection of single ones, whatever wraps it."""
    inner = getattr(env, "single", env)
    inner = getattr(inner, "unwrapped", inner)
    if hasattr(inner, "envs"):  # SyncVectorEnv, DummyVecEnv
        return scenario_of(inner.envs[0])
    return inner.get_attr("scenario")[0] if hasattr(inner, "processes") else getattr(inner, "scenario", None)


def layout_of(env: Any) -> Layout:
    return CITY if getattr(scenario_of(env), "model_name", None) == CITY.model else TERMINAL
