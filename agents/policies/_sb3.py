"""Running a saved Stable-Baselines3 model. Torch loads only when one is made."""

from collections.abc import Callable
from typing import Any

from gymnasium.spaces import Dict

from ebus_gym import InputError
from ebus_gym.agents._base import Array, refuse_other_model
from ebus_gym.agents._guard import Reads
from ebus_gym.agents._layouts import BY_WIDTH, Layout, layout_of
from ebus_gym.agents._wrapping import CORRECTION, decision_part, feature_space, wrapping_of
from ebus_gym.agents.policies._agent import PolicyAgent
from ebus_gym.agents.policies._sb3_wrappers import (
    Trained,
    refuse_other_actions,
    refuse_other_ranges,
    shows_what_it_was_trained_on,
    was_normalised,
)
from ebus_gym.utils import require_extra
from ebus_gym.wrappers import CorrectionBox, ScaledBox


class _Network:
    """A policy's deterministic actions. A recurrent one carries its hidden state from each decision to the next."""

    def __init__(self, policy: Any) -> None:
        self._policy, self.state = policy, None

    def __call__(self, obs: Any) -> Any:
        action, self.state = self._policy.predict(obs, self.state, deterministic=True)
        return action


class _ZipAgent(PolicyAgent):
    def __init__(self, env: Any, network: _Network, policy: Callable[[Array], Array], reads: Reads) -> None:
        self._network, self._its_reading, self._plays = network, reads, (layout_of(env),)
        super().__init__(env, policy)

    def reset(self) -> None:
        self._network.state = None

    def _reads(self) -> Reads:
        return self._its_reading


def _load(content: bytes, path: str, trust: bool) -> Trained:
    """The policy alone. The learner around it, with its schedules and buffers, is not read."""
    require_extra("train", "A Stable-Baselines3 model", "stable_baselines3")
    import torch

    from ebus_gym.agents.policies._sb3_zip import PickledCodeError, SavedModel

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
    refuse_other_model(env, [layout])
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
