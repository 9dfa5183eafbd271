"""Running a saved Stable-Baselines3 model. Torch loads only when one is made."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Dict

from ebus_gym import InputError
from ebus_gym.agents.base import Array, refuse_other_model
from ebus_gym.agents.policies.network import PolicyAgent
from ebus_gym.agents.wrapping import (
    BY_WIDTH,
    CORRECTION,
    SCALING,
    Layer,
    Layout,
    Reads,
    decision_part,
    feature_space,
    has_raw_flags,
    layout_of,
    wrapping_of,
)
from ebus_gym.utils import require_extra
from ebus_gym.wrappers import CorrectionBox, ScaledBox

# PART: What a saved Stable-Baselines3 model shows of the wrappers that it was trained through.
#
# A zip holds its spaces and the last observations of its training, but no wrapper and no statistics.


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


# PART: Running a saved Stable-Baselines3 model. Torch loads only when one is made.


class _Network:
    """A policy's deterministic actions. A recurrent one carries its hidden state from each decision to the next."""

    def __init__(self, policy: Any) -> None:
        self._policy, self.state = policy, None

    def __call__(self, obs: Any) -> Any:
        action, self.state = self._policy.predict(obs, self.state, deterministic=True)
        return action


class _ZipAgent(PolicyAgent):
    def __init__(self, env: Any, network: _Network, policy: Callable[[Array], Array], reads: Reads) -> None:
        self._network, self._its_reading, self.kinds = network, reads, (layout_of(env).model,)
        super().__init__(env, policy)

    def reset(self) -> None:
        self._network.state = None

    def _reads(self) -> Reads:
        return self._its_reading


def _load(content: bytes, path: str, trust: bool) -> Trained:
    """The policy alone. The learner around it, with its schedules and buffers, is not read."""
    require_extra("train", "A Stable-Baselines3 model", "stable_baselines3")
    import torch

    from ebus_gym.agents.policies.sb3_zip import PickledCodeError, SavedModel

    torch.set_num_threads(1)
    try:
        saved = SavedModel(content, trust)
        observations, actions = saved.get("observation_space"), saved.get("action_space")
        refuse_other_actions(actions, path)
        is_on_policy = "gae_lambda" in saved  # the others have use_sde among their policy_kwargs
        options = saved.get("policy_kwargs") | ({"use_sde": saved.get("use_sde")} if is_on_policy else {})
        policy = saved.get("policy_class")(observations, actions, lambda _: 0.0, **options)
        policy.load_state_dict(saved.tensors("policy"))
        under_vec_normalize = is_on_policy and "_last_original_obs" in saved
        return Trained(policy, observations, actions, saved.get("_last_obs"), under_vec_normalize)
    except InputError:
        raise
    except PickledCodeError as error:
        raise InputError(
            f"{path} cannot be played as data, because {error}. If you trust whoever made it to run code on your "
            "machine, give --trust (trust=True)."
        ) from error
    except Exception as error:
        raise InputError(f"{path} is not a Stable-Baselines3 model that can be loaded: {error}") from error


def _scaled(space: Any, obs: Array) -> Any:
    return space.apply(obs) if isinstance(space, ScaledBox) else obs


def _layout_of_model(model: Trained, path: str) -> Layout:
    space = model.observation_space
    shapes = {key: part.shape for key, part in space.items()} if isinstance(space, Dict) else space.shape
    layout = {(width,): own for width, own in BY_WIDTH.items()}.get(decision_part(shapes))
    if layout is None or model.action_space.shape not in ((2,), (3,)):
        raise InputError(
            f"{path} was trained on another environment: its observations have shape {shapes} and its actions "
            f"{model.action_space.shape}."
        )
    return layout


def sb3_agent(env: Any, content: bytes, path: str, trust: bool) -> PolicyAgent:
    """The deterministic actions of a saved model. Only with `trust` are any of its pickles run.

    The model's spaces tell what it was trained on: scaled observations, the whole fleet, or corrections to FCFS.
    """
    model = _load(content, path, trust)
    layout = _layout_of_model(model, path)
    refuse_other_model(env, [layout.model])
    refuse_other_ranges(model, layout, path)
    space, normalised = model.observation_space, was_normalised(model, layout, path)
    corrects = isinstance(model.action_space, CorrectionBox)
    is_shown = shows_what_it_was_trained_on(env, model, normalised)
    if hasattr(model.policy, "lstm_actor") and hasattr(env, "num_envs"):
        raise InputError(
            f"{path} is recurrent, and on a vector environment it cannot tell when a row's day starts anew. "
            "Make it for a single environment, and call its reset() at the start of each day."
        )
    predict = _Network(model.policy)

    def act(raw: Array, obs: Any) -> Any:
        return CorrectionBox.apply(raw, predict(obs)) if corrects else predict(obs)

    if corrects and _takes_its_corrections(env, model) and (is_shown or _needs_no_scaling(env, model, normalised)):
        return _ZipAgent(env, predict, predict, Reads.UNKNOWN)
    # A model without a travel output needs the raw features too, to drive on the full environment.
    if is_shown and not corrects and model.action_space.shape >= env.action_space.shape[-1:]:
        return _ZipAgent(env, predict, predict, Reads.WRAPPED)
    if normalised:
        or_load = "" if isinstance(space, Dict) else ", or make the agent for VecNormalize.load(statistics, env)"
        raise InputError(
            f"{path} was trained on normalised observations, as VecNormalize gives them, and a zip lacks the "
            f"statistics. Apply them in an agent class of your own{or_load}. A model that is trained with "
            "scale_observation instead takes its scaling along."
        )
    if not isinstance(space, Dict):
        return _ZipAgent(env, predict, lambda obs: act(obs, _scaled(space, obs)), Reads.RAW)
    simulator = _simulator_with_its_fleet(env, space, path)

    def policy(_: Array) -> Any:
        fleet = simulator.fleet_observation()
        return act(fleet["decision"], {key: _scaled(space[key], fleet[key]) for key in space})

    return _ZipAgent(env, predict, policy, Reads.SIMULATOR)


def _takes_its_corrections(env: Any, model: Trained) -> bool:
    changes = {layer.name for layer in wrapping_of(env).change_actions}
    return changes == {CORRECTION} and model.action_space.shape == env.action_space.shape[-1:]


def _needs_no_scaling(env: Any, model: Trained, normalised: bool) -> bool:
    is_raw = not normalised and not wrapping_of(env).change_observations
    return is_raw and model.observation_space == feature_space(env)


def _simulator_with_its_fleet(env: Any, space: Any, path: str) -> Any:
    simulator = getattr(env, "single", env).unwrapped
    if not hasattr(simulator, "fleet_observation"):
        raise InputError(
            f"{path} observes the whole fleet, so it needs an environment from gym.make, gym.make_vec or EBusVecEnv. "
            "For a sync, async, DummyVecEnv or SubprocVecEnv collection, give each environment in it an agent."
        )
    tables = [key for key in space if len(space[key].shape) == 2]
    trained, sizes = [space[key].shape[0] for key in tables], [simulator.fleet_shapes[key][0] for key in tables]
    if trained != sizes:
        raise InputError(
            f"{path} observes {trained[0]} buses and {trained[1]} {tables[1].removesuffix('s')}(s), but "
            f"{simulator.scenario.name} has {sizes[0]} and {sizes[1]}."
        )
    return simulator
