"""Playing a saved Stable-Baselines3 model as it was trained.

A zip holds the model's spaces and the last observations of its training, but no environment id, no wrapper and no
statistics. So it is held against the environment that it is asked to play. What this package's wrappers do to
observations and actions is stored in their spaces, and is done again. A model with signs of any other is refused.
"""

import inspect
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Dict

from ebus_gym import InputError
from ebus_gym.agents.base import Array, features_of, simulator_of
from ebus_gym.agents.policies.network import PolicyAgent, env_id_with_sizes, refuse_lacking_features
from ebus_gym.agents.policies.sb3_zip import PickledCodeError, SavedModel
from ebus_gym.agents.wrapping import (
    SCALING,
    TRANSLATIONS,
    Layer,
    Reads,
    decision_part,
    has_raw_flags,
    known_env_id,
    model_behind,
    shown_actions,
    shown_space,
    wrapping_of,
)
from ebus_gym.envs import Model, model_of
from ebus_gym.utils import require_extra
from ebus_gym.wrappers import Choices, ScaledBox, is_guarded


class _Trained(NamedTuple):
    """What a zip tells."""

    policy: Any
    observation_space: Any
    action_space: Any
    last_obs: Any
    """None if it has not learned since it was given its environment."""
    under_vec_normalize: bool
    """Only the zip of an on-policy learner shows this."""

    @property
    def parts(self) -> tuple[int, ...]:
        """The shape of the environment's own action, for which its outputs stand."""
        space = self.action_space
        return (len(model_of(space.env_id).action_parts),) if isinstance(space, Choices) else space.shape


class _Network:
    """A policy's deterministic actions. A recurrent one carries its hidden state from each decision to the next."""

    def __init__(self, policy: Any, model: type[Model]) -> None:
        self._policy, self._model, self.state = policy, model, None
        self._is_masked = "action_masks" in inspect.signature(policy.predict).parameters

    def __call__(self, obs: Any) -> Any:
        masks = {"action_masks": Choices.masks(features_of(obs), self._model)} if self._is_masked else {}
        action, self.state = self._policy.predict(obs, self.state, deterministic=True, **masks)
        return action


class _ZipAgent(PolicyAgent):
    """`policy` is `network` with whatever must be done before and after it, but for the guard of `keep_reserve`."""

    guard: Callable[[Array], Array] | None = None

    def __init__(self, env: Any, network: _Network, policy: Callable[[Array], Array], reads: Reads) -> None:
        self._network, self._its_reading, self.kinds = network, reads, (model_behind(env).kind,)
        self._gives_choices = isinstance(shown_actions(getattr(env, "single", env)), Choices)
        super().__init__(env, policy)

    def act(self, obs: Array) -> Array:
        actions = self.policy(features_of(obs)) if self._gives_choices else super().act(obs)
        return self.guard(actions) if self.guard else actions

    def reset(self) -> None:
        self._network.state = None

    def _reads(self) -> Reads:
        return self._its_reading


def sb3_agent(env: Any, content: bytes, path: str, trust: bool) -> PolicyAgent:
    """The deterministic actions of a saved model. Only with `trust` are any of its pickles run.

    The model's spaces tell what it was trained on: scaled observations, the whole fleet, corrections to FCFS or
    choices, and the guard of `keep_reserve`.
    """
    trained, actions = _load(content, path, trust), shown_actions(getattr(env, "single", env))
    agent = _unguarded_agent(env, trained, path)
    if is_guarded(trained.action_space) and not is_guarded(actions):
        if type(actions) in TRANSLATIONS:
            raise InputError(f"{path} was trained under keep_reserve. Apply that too, or play it without wrappers.")
        agent.guard = simulator_of(env, f"{path} was trained under keep_reserve, so it").safe_action
    return agent


def _unguarded_agent(env: Any, trained: _Trained, path: str) -> _ZipAgent:
    model = _model_that_fits(trained, known_env_id(env), path)
    _refuse_other_ranges(trained, model, path)
    space, normalised = trained.observation_space, _was_normalised(trained, model, path)
    translates = type(trained.action_space) in TRANSLATIONS
    is_shown = _shows_what_it_was_trained_on(env, trained, normalised)
    if hasattr(trained.policy, "lstm_actor") and hasattr(env, "num_envs"):
        raise InputError(
            f"{path} is recurrent, and on a vector environment it cannot tell when a row's day starts anew. "
            "Make it for a single environment, and call its reset() at the start of each day."
        )
    predict = _Network(trained.policy, model)

    def act(raw: Array, obs: Any) -> Any:
        return trained.action_space.apply(raw, predict(obs), model) if translates else predict(obs)

    # Where the environment's wrappers do all that was done in training, the network plays as it is.
    if translates and _takes_its_outputs(env, trained) and (is_shown or _needs_no_scaling(env, trained, normalised)):
        return _ZipAgent(env, predict, predict, Reads.UNKNOWN)
    # A model without a travel output needs the raw features too, to drive on the full environment.
    if is_shown and not translates and trained.parts >= env.action_space.shape[-1:]:
        return _ZipAgent(env, predict, predict, Reads.WRAPPED)
    if normalised:
        or_load = "" if isinstance(space, Dict) else ", or make the agent for VecNormalize.load(statistics, env)"
        raise InputError(
            f"{path} was trained on normalised observations, as VecNormalize gives them, and a zip lacks the "
            f"statistics. Apply them in an agent class of your own{or_load}. A model that is trained with "
            "scale_observation instead takes its scaling along."
        )
    # Elsewhere the agent scales and corrects by itself.
    if not isinstance(space, Dict):
        return _ZipAgent(env, predict, lambda obs: act(obs, _scaled(space, obs)), Reads.RAW)
    simulator = _simulator_with_its_fleet(env, space, path)

    def policy(_: Array) -> Any:
        fleet = simulator.fleet_observation()
        return act(fleet["decision"], {key: _scaled(space[key], fleet[key]) for key in space})

    return _ZipAgent(env, predict, policy, Reads.SIMULATOR)


def _load(content: bytes, path: str, trust: bool) -> _Trained:
    """The policy alone. The learner around it, with its schedules and buffers, is not read."""
    require_extra("train", "A Stable-Baselines3 model", "stable_baselines3")
    import torch

    torch.set_num_threads(1)
    try:
        saved = SavedModel(content, trust)
        observations, actions = saved.get("observation_space"), saved.get("action_space")
        _refuse_other_actions(actions, path)
        is_on_policy = "gae_lambda" in saved  # the others have use_sde among their policy_kwargs
        options = saved.get("policy_kwargs") | ({"use_sde": True} if is_on_policy and saved.get("use_sde") else {})
        policy = saved.get("policy_class")(observations, actions, lambda _: 0.0, **options)
        policy.load_state_dict(saved.tensors("policy"))
        under_vec_normalize = is_on_policy and "_last_original_obs" in saved
        return _Trained(policy, observations, actions, saved.get("_last_obs"), under_vec_normalize)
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
    """The columns that the model was trained on, as it saw them. An environment may have more after those."""
    own = obs[..., : space.shape[-1]]
    return space.apply(own) if isinstance(space, ScaledBox) else own


# What the model was trained on


def _refuse_other_actions(actions: Any, path: str) -> None:
    if not (isinstance(actions, Box) or (isinstance(actions, Choices) and actions == Choices(actions.env_id))):
        raise InputError(
            f"{path} has {type(actions).__name__} actions, so it was trained on another environment or through a "
            "wrapper that is not in the zip. Apply that wrapper in an agent class of your own."
        )


def _model_that_fits(trained: _Trained, env_id: str, path: str) -> type[Model]:
    """That of this environment, or of another on the same scenarios, if its spaces have the shapes of the zip's."""
    space, actions = trained.observation_space, trained.parts
    shapes = {key: part.shape for key, part in space.items()} if isinstance(space, Dict) else space.shape
    features: Any = decision_part(shapes) or ()
    fitting = len(features) == len(actions) == 1 and env_id_with_sizes(env_id, features[0], actions[0])
    if not fitting:
        raise InputError(
            f"{path} was trained on another environment than {env_id}: its observations have shape {shapes} and its "
            f"actions {actions}."
        )
    refuse_lacking_features(path, fitting, env_id)
    return model_of(fitting)


def _refuse_other_ranges(trained: _Trained, model: type[Model], path: str) -> None:
    """They show that a wrapper stood between the model and the environment, and the zip does not say what it did."""
    actions, observations = trained.action_space, decision_part(trained.observation_space)
    unscaled = isinstance(actions, Choices) or (  # ClipAction's bound is infinite
        (-actions.low == actions.high).all() and np.isin(actions.high, (1, np.inf)).all()
    )
    raw = isinstance(observations, ScaledBox) or (np.abs([observations.low, observations.high]) == model.bound).all()
    for is_same, kind, space in ((unscaled, "actions", actions), (raw, "observations", observations)):
        if not is_same:
            raise InputError(
                f"{path} was trained on {kind} from {space.low.min():g} to {space.high.max():g}, so through a wrapper "
                "that is not in the zip. Apply that wrapper in an agent class of your own."
            )


def _was_normalised(trained: _Trained, model: type[Model], path: str) -> bool:
    """Whether its observations were changed in a way that their space does not show, as by `VecNormalize`."""
    last, space = trained.last_obs, trained.observation_space
    if last is None:
        if trained.under_vec_normalize:
            warnings.warn(
                f"{path} was trained under VecNormalize. If that had norm_obs=True, it will play wrongly.", stacklevel=2
            )
        return False
    if not has_raw_flags(decision_part(last)).all():
        return True
    return isinstance(space, Dict) and not isinstance(space["decision"], ScaledBox) and not _is_raw_fleet(last, model)


def _is_raw_fleet(obs: dict[str, Any], model: type[Model]) -> bool:
    """`VecNormalize` may take only some keys, so each is held to something that is always true of it."""

    def column(key: str, name: str) -> Any:
        return obs[key][..., model.fleet_features[key].index(name)]

    facts = []
    if "buses" in obs:
        facts.append(np.isin(column("buses", "decides"), (0, 1)))
    if "chargers" in obs:
        facts.append((column("chargers", "outage_h") > 0) | (column("chargers", "until_outage_h") == model.bound))
    if "sites" in obs:
        facts.append(np.isin(column("sites", "is_here"), (0, 1)))
    if "globals" in obs:
        facts.append(column("globals", "time_of_day") == column("decision", "time_of_day"))
    return all(fact.all() for fact in facts)


# What the environment's wrappers already do


def _shows_what_it_was_trained_on(env: Any, trained: _Trained, normalised: bool) -> bool:
    """Whether the environment's wrappers already do to observations all that was done in training."""
    layers = wrapping_of(env).change_observations
    scalings = [shown_space(layer.wrapper) for layer in layers if layer.name == SCALING]
    others = [layer for layer in layers if layer.name != SCALING]
    if not layers or any(space != trained.observation_space for space in (shown_space(env), *scalings)):
        return False
    return bool(others) and all(map(_has_statistics, others)) if normalised else not others


def _has_statistics(layer: Layer) -> bool:
    """A new `VecNormalize` has seen a reset at most, so it cannot be the one from training."""
    statistics = vars(layer.wrapper).get("obs_rms")
    return statistics is None or decision_part(statistics).count > getattr(layer.wrapper, "num_envs", 1) + 1


def _takes_its_outputs(env: Any, trained: _Trained) -> bool:
    """Whether the model's own `correct_fcfs` or `discrete_actions`, and nothing else, changes the actions."""
    changes = {layer.name for layer in wrapping_of(env).change_actions}
    return changes == {TRANSLATIONS[type(trained.action_space)]} and trained.action_space == shown_actions(env)


def _needs_no_scaling(env: Any, trained: _Trained, normalised: bool) -> bool:
    """Whether the model was trained on raw observations, and the environment gives them."""
    is_raw = not normalised and not wrapping_of(env).change_observations
    return is_raw and trained.observation_space == shown_space(env)


def _simulator_with_its_fleet(env: Any, space: Any, path: str) -> Any:
    """The unwrapped environment, if its fleet is as large as the one that the model was trained on."""
    simulator = simulator_of(env, f"{path} observes the whole fleet, so it")
    tables = [key for key in space if len(space[key].shape) == 2]
    rows, sizes = [space[key].shape[0] for key in tables], [simulator.fleet_shapes[key][0] for key in tables]
    if rows != sizes:
        raise InputError(
            f"{path} observes {rows[0]} buses and {rows[1]} {tables[1].removesuffix('s')}(s), but "
            f"{simulator.scenario.name} has {sizes[0]} and {sizes[1]}."
        )
    return simulator
