"""A model's actions and observations as Gymnasium's spaces, for one row."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Dict

from ebus_gym.envs._model import Model


def action_space(model: Model | type[Model]) -> Any:
    return Box(-1.0, 1.0, (len(model.action_parts),), np.float32)


def feature_space(model: Model | type[Model]) -> Box:
    return Box(-model.bound, model.bound, (len(model.features),), np.float32)


def fleet_space(model: Model) -> Dict:
    return Dict({key: Box(-model.bound, model.bound, shape, np.float32) for key, shape in model.fleet_shapes.items()})
