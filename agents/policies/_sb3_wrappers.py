"""What a saved Stable-Baselines3 model shows of the wrappers that it was trained through.

A zip holds its spaces and the last observations of its training, but no wrapper and no statistics.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Dict

from ebus_gym import InputError
from ebus_gym.agents._guard import has_raw_flags
from ebus_gym.agents._layouts import Layout
from ebus_gym.agents._wrapping import SCALING, Layer, decision_part, feature_space, wrapping_of
from ebus_gym.wrappers import ScaledBox


class Trained(NamedTuple):
    """What a zip tells."""

    policy: Any
    observation_space: Any
    action_space: Any
    last_obs: Any
    """None if it has not learned since it was given its environment."""
    under_vec_normalize: bool
    """Only the zip of an on-policy learner shows this."""


def refuse_other_actions(actions: Any, path: str) -> None:
    if not isinstance(actions, Box):
        raise InputError(
            f"{path} has {type(actions).__name__} actions, so it was trained on another environment or through a "
            "wrapper that is not in the zip. Apply that wrapper in an agent class of your own."
        )


def refuse_other_ranges(model: Trained, layout: Layout, path: str) -> None:
    """They show that a wrapper stood between the model and the environment, and the zip does not say what it did."""
    actions, observations = model.action_space, decision_part(model.observation_space)
    unscaled = (-actions.low == actions.high).all() and np.isin(actions.high, (1, np.inf)).all()  # ClipAction's is inf
    raw = isinstance(observations, ScaledBox) or (np.abs([observations.low, observations.high]) == layout.bound).all()
    for is_same, kind, space in ((unscaled, "actions", actions), (raw, "observations", observations)):
        if not is_same:
            raise InputError(
                f"{path} was trained on {kind} from {space.low.min():g} to {space.high.max():g}, so through a wrapper "
                "that is not in the zip. Apply that wrapper in an agent class of your own."
            )


def was_normalised(model: Trained, layout: Layout, path: str) -> bool:
    """Whether its observations were changed in a way that their space does not show, as by `VecNormalize`."""
    last, space = model.last_obs, model.observation_space
    if last is None:
        if model.under_vec_normalize:
            warnings.warn(
                f"{path} was trained under VecNormalize. If that had norm_obs=True, it will play wrongly.", stacklevel=2
            )
        return False
    if not has_raw_flags(decision_part(last)).all():
        return True
    return isinstance(space, Dict) and not isinstance(space["decision"], ScaledBox) and not _is_raw_fleet(last, layout)


def _is_raw_fleet(obs: dict[str, Any], layout: Layout) -> bool:
    """`VecNormalize` may take only some keys, so each is held to something that is always true of it."""

    def column(key: str, name: str) -> Any:
        return obs[key][..., layout.fleet_features[key].index(name)]

    facts = []
    if "buses" in obs:
        facts.append(np.isin(column("buses", "decides"), (0, 1)))
    if "chargers" in obs:
        facts.append((column("chargers", "outage_h") > 0) | (column("chargers", "until_outage_h") == layout.bound))
    if "sites" in obs:
        facts.append(np.isin(column("sites", "is_here"), (0, 1)))
    if "globals" in obs:
        facts.append(column("globals", "time_of_day") == column("decision", "time_of_day"))
    return all(fact.all() for fact in facts)


def shows_what_it_was_trained_on(env: Any, model: Trained, normalised: bool) -> bool:
    """Whether the environment's wrappers already do to observations all that was done in training."""
    layers = wrapping_of(env).change_observations
    scalings = [feature_space(layer.wrapper) for layer in layers if layer.name == SCALING]
    others = [layer for layer in layers if layer.name != SCALING]
    if not layers or any(space != model.observation_space for space in (feature_space(env), *scalings)):
        return False
    return bool(others) and all(map(_has_statistics, others)) if normalised else not others


def _has_statistics(layer: Layer) -> bool:
    """A new `VecNormalize` has seen a reset at most, so it cannot be the one from training."""
    statistics = vars(layer.wrapper).get("obs_rms")
    return statistics is None or decision_part(statistics).count > getattr(layer.wrapper, "num_envs", 1) + 1
