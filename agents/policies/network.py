"""A trained network that runs on NumPy alone, and the agent that plays it.

From observation to action there are four steps. The features are standardised. The network's layers give an output for
each part of the action. The outputs may be corrections, which are added to FCFS's action. Last come a city's guards:
small rules that keep the network's errors from doing harm.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from ebus_gym import InputError
from ebus_gym.agents.base import Agent, Array, Flags, features_of, unsquashed
from ebus_gym.agents.policies.files import MAX_MODEL_MB, PolicyFile
from ebus_gym.agents.wrapping import Reads, known_env_id
from ebus_gym.envs import MODELS, CityFeature, env_id_of, model_of
from ebus_gym.envs import Feature as F
from ebus_gym.utils import read_bytes, write_atomic
from ebus_gym.wrappers import CorrectionBox

INPUT_BOUND = 5.0
"""No standardised feature is further from 0."""
HARDLY_ANY = -0.97
"""In a city, a charge action at or below this asks for next to nothing."""
_BUSY_NIGHT = 0.7
"""In a busy night, the fleet needs more than this share of its depot's time."""
_GUARDS = {"terminal": (), "city": ("keeps_reserve", "keeps_timetable", "may_hold", "keeps_chargers_busy")}
"""Those that a policy for each kind of scenario can have."""
_TRANSFORMS = ("soft", "corrects_fcfs", *_GUARDS["city"])

# NumPy takes half as long over these as over enums and plain numbers, which counts in a single decision.
_TRAVEL, _HOLD, _CHARGE = 0, 1, 2
_ON_THE_ROAD = int(CityFeature.decides_travel)
_SPARE, _USUAL = int(CityFeature.over_next_need_50kwh), int(CityFeature.usual_charge_50kwh)
_ZERO, _LEAST_ACTION, _MOST_ACTION = (np.array(x, np.float32) for x in (0, -1, 1))
_LEAST_INPUT, _MOST_INPUT = (np.array(x, np.float32) for x in (-INPUT_BOUND, INPUT_BOUND))


def env_id_with_sizes(env_id: str, features: int | None, parts: int) -> str | None:
    """This environment, or else another that runs the same scenarios, if it has so many features and action parts.

    What names no environment, such as a Stable-Baselines3 zip, is held against the one that it is asked to play.
    """
    same_kind = [other for other, model in MODELS.items() if model.kind == MODELS[env_id].kind]
    for candidate in (env_id, *same_kind):
        model = MODELS[candidate]
        if features in (None, len(model.features)) and parts == len(model.action_parts):
            return candidate
    return None


def _has_features_of(env_id: str, other_id: str) -> bool:
    """Whether an environment's observation begins with the other's. It may have more features after those."""
    features = model_of(other_id).features
    return model_of(env_id).features[: len(features)] == features


def refuse_lacking_features(subject: str, trained_on: str, env_id: str) -> None:
    """Raise `InputError` if a network from another environment on the same scenarios reads more than this one shows."""
    if model_of(trained_on).kind == model_of(env_id).kind and not _has_features_of(env_id, trained_on):
        raise InputError(f"{subject} is for {trained_on}, and reads features that {env_id} lacks.")


def softened(x: Any) -> Any:
    """An array or tensor, squashed to within `INPUT_BOUND`. Values from -1 to 1 stay as they are."""
    return INPUT_BOUND * x / (abs(x) + (INPUT_BOUND - 1)).clip(min=INPUT_BOUND)


@dataclass(frozen=True)
class Policy:
    """A ReLU network from observation to action. Call it with one observation, or with a row for each of many.

    Attributes:
        offset: Subtracted from each feature.
        scale: Each feature is then multiplied by this, and kept within 5 of 0.
        layers: Each layer's weights (inputs by outputs) and bias. The last has an output for each part of the action.
        squashed: Whether the outputs pass through tanh.
        recipe: The settings of the training runs that made it, oldest first.
        soft: Whether the inputs are squashed, as by `scale_observation(env, soft=True)`, and not clipped.
        corrects_fcfs: Whether the outputs are added to FCFS's action, as by `correct_fcfs`.
        keeps_reserve: In a city: whether a charge is raised to what reaches the next one with the reserve.
        keeps_timetable: In a city: whether it decides only on charges and swaps, and never stays late to charge.
        keeps_chargers_busy: In a city: whether it charges for whole quarter hours at a depot that is short of time.
        may_hold: With `keeps_timetable`: whether it still decides on holds at timepoints.
        env_id: The environment that it was trained on. With None, only its sizes are checked against the environment
            that it is asked to play.
    """

    offset: Array
    scale: Array
    layers: tuple[tuple[Array, Array], ...]
    squashed: bool = False
    recipe: list[dict[str, Any]] = field(default_factory=list)
    soft: bool = False
    corrects_fcfs: bool = False
    keeps_reserve: bool = False
    keeps_timetable: bool = False
    keeps_chargers_busy: bool = False
    may_hold: bool = False
    env_id: str | None = None

    @property
    def transforms(self) -> dict[str, bool]:
        """Whether it has each of `soft`, `corrects_fcfs` and the guards."""
        return {name: getattr(self, name) for name in _TRANSFORMS}

    @property
    def outputs(self) -> int:
        """The number of action parts that it gives."""
        return int(self.layers[-1][1].shape[-1])

    def __call__(self, obs: Array) -> Array:
        return self.actions_from(obs, self.outputs_from(self.inputs(obs)))

    def inputs(self, obs: Array) -> Array:
        """The standardised features of raw observations."""
        x: Array = (obs - self.offset) * self.scale
        return softened(x) if self.soft else np.minimum(np.maximum(x, _LEAST_INPUT), _MOST_INPUT)

    def outputs_from(self, x: Array, added: Array | None = None) -> Array:
        """What the layers make of the standardised features `x`. `added` goes onto the last layer, before any tanh."""
        product: Any = np.ndarray.dot if x.ndim == 1 else np.matmul  # the same result, but sooner
        for weights, bias in self.layers[:-1]:
            x = np.maximum(product(x, weights) + bias, _ZERO)
        weights, bias = self.layers[-1]
        x = product(x, weights) + bias
        x = x if added is None else x + added
        outputs: Array = np.tanh(x) if self.squashed else x
        return outputs

    def actions_from(self, obs: Array, outputs: Array) -> Array:
        """The actions that the layers' `outputs` stand for in these raw observations. They are not yet clipped."""
        actions = outputs
        if self.corrects_fcfs:
            if self.env_id is None:
                raise InputError("A policy that corrects FCFS's action needs the env_id of its environment.")
            actions = CorrectionBox.apply(obs, outputs, model_of(self.env_id))
        actions = _keeping_timetable(obs, actions, self.may_hold) if self.keeps_timetable else actions
        actions = _keeping_chargers_busy(obs, actions) if self.keeps_chargers_busy else actions
        return _keeping_reserve(obs, actions) if self.keeps_reserve else actions

    def named_for(self, env_id: str) -> Self:
        """Give a policy that names no environment the id of the one that it is to play or train on.

        Args:
            env_id: That environment. If the sizes are those of another on the same scenarios, that one is named.

        Returns:
            A policy with an `env_id`. One that had it already is unchanged.

        Raises:
            InputError: If its sizes or guards fit none of them.
        """
        if self.env_id is not None:
            return self
        named = replace(self, env_id=env_id_with_sizes(env_id, self.offset.size, self.outputs))
        if named.env_id is None or not named._fits_its_environment():  # noqa: SLF001
            raise InputError(
                f"This policy is for another environment than {env_id}: it has {self.offset.size} inputs and "
                f"{self.outputs} outputs."
            )
        return named

    def widened_for(self, env_id: str) -> Self:
        """Carry a policy over to an environment that has further features and action parts after its own.

        Args:
            env_id: The environment on which it is to train.

        Returns:
            A policy of that environment, which gives the further features no weight and leaves the further parts at 0.
            For any other environment it is unchanged.
        """
        model = model_of(env_id)
        features, parts = len(model.features) - self.offset.size, len(model.action_parts) - self.outputs
        if not (features and self.env_id and _has_features_of(env_id, self.env_id)):
            return self
        layers = list(self.layers)
        layers[0] = np.pad(layers[0][0], ((0, features), (0, 0))), layers[0][1]
        layers[-1] = np.pad(layers[-1][0], ((0, 0), (0, parts))), np.pad(layers[-1][1], (0, parts))
        offset, scale = np.pad(self.offset, (0, features)), np.pad(self.scale, (0, features), constant_values=1)
        return replace(self, offset=offset, scale=scale, layers=tuple(layers), env_id=env_id)

    def narrowed_for(self, env_id: str) -> Self:
        """Carry a policy over to an environment that has only the first of its features and action parts.

        Args:
            env_id: The environment on which it is to play or train.

        Returns:
            A policy of that environment, which takes the other features to be 0. So one of `EBusDispatch-v0` acts on
            `EBusCity-v0` as it does where no swap is offered. For any other environment it is unchanged.
        """
        features, parts = len(model_of(env_id).features), len(model_of(env_id).action_parts)
        if not (features < self.offset.size and self.env_id and _has_features_of(self.env_id, env_id)):
            return self
        layers, absent = list(self.layers), self.inputs(np.zeros_like(self.offset))[features:]
        layers[0] = layers[0][0][:features], layers[0][1] + absent @ layers[0][0][features:]
        layers[-1] = layers[-1][0][:, :parts].copy(), layers[-1][1][:parts]
        offset, scale = self.offset[:features], self.scale[:features]
        return replace(self, offset=offset, scale=scale, layers=tuple(layers), env_id=env_id)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write it as a safetensors file, whose path then works as an agent's name.

        Args:
            path: The file. Its folder is made if need be.
            overwrite: Whether a file that exists may be replaced.

        Raises:
            InputError: If the file exists, or cannot be written.
        """
        write_atomic(Path(path), self.to_bytes(), overwrite=overwrite)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a network that `save` or `ebus train` wrote, in this release or an earlier one.

        Args:
            path: The safetensors file.

        Returns:
            The policy.

        Raises:
            InputError: If the file is missing or damaged, holds no network, or was trained on other features.
        """
        return cls.from_bytes(read_bytes(Path(path), MAX_MODEL_MB), str(path))

    def to_bytes(self) -> bytes:
        """Pack it as `save` does.

        Returns:
            The content of its file.
        """
        tensors = {"offset": self.offset, "scale": self.scale}
        for index, (weights, bias) in enumerate(self.layers):
            tensors |= {f"weights.{index}": weights, f"bias.{index}": bias}
        about = {name: getattr(self, name) for name in ("env_id", "recipe", "squashed", *_TRANSFORMS)}
        features = self.env_id and model_of(self.env_id).features
        return PolicyFile(tensors, about | {"form": "network", "features": features}).to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes, path: str = "The policy") -> Self:
        """Unpack it as `load` does.

        Args:
            data: The content of its file.
            path: What errors call it.

        Returns:
            The policy.

        Raises:
            InputError: If the content is damaged, holds no network, or was trained on other features.
        """
        tensors, about, _ = file = PolicyFile.from_bytes(data, path)
        with file.reporting_damage():
            if about["form"] != "network":
                raise InputError(
                    f"{path} is a general policy, which also reads the bus network. Use make_agent(path, env) for it."
                )
            layers = tuple((tensors[f"weights.{i}"], tensors[f"bias.{i}"]) for i in range(len(tensors) // 2 - 1))
            settings = {name: about[name] for name in ("env_id", "recipe", "squashed", *_TRANSFORMS)}
            policy = cls(tensors["offset"], tensors["scale"], layers, **settings)
            if policy.env_id and tuple(about["features"]) != (known := model_of(policy.env_id).features):
                differing = ", ".join(sorted(set(about["features"]) ^ set(known))) or "their order"
                raise InputError(
                    f"{path} was trained on another observation layout. These features differ: {differing}."
                )
        if not (policy._is_sound() and policy._fits_its_environment()):
            raise InputError(f"{path} is damaged: its arrays do not fit together, or hold NaN.")
        return policy

    def _is_sound(self) -> bool:
        """Whether each array is finite, and has the shape that its neighbours need."""
        widths = [self.offset.size, *(bias.size for _, bias in self.layers)]
        arrays = [self.offset, self.scale, *(array for layer in self.layers for array in layer)]
        shapes = [(widths[0],), (widths[0],), *(shape for pair in pairwise(widths) for shape in (pair, pair[1:]))]
        fits = (array.shape == shape and np.isfinite(array).all() for array, shape in zip(arrays, shapes, strict=True))
        return bool(self.layers) and all(fits)

    def _fits_its_environment(self) -> bool:
        if self.env_id is None:
            return True
        model = model_of(self.env_id)
        guards = {name for names in _GUARDS.values() for name in names if getattr(self, name)}
        sizes = len(model.features), len(model.action_parts)
        return (self.offset.size, self.outputs) == sizes and guards <= set(_GUARDS[model.kind])


class PolicyAgent(Agent):
    """Plays a function from observations to actions, singly or in batches.

    The function may be from another environment on the same scenarios. Parts of the action that this one lacks are
    dropped. A function with no travel output drives as the terminal environment's regulator does.

    Args:
        env: The environment to play.
        policy: A `Policy`, or any function of the deciding bus's features.

    Raises:
        InputError: If a `Policy` is for other scenarios, or wrappers change what it reads or does.
    """

    def __init__(self, env: Any, policy: Callable[[Array], Array]) -> None:
        self._env_id, self._trained_on, self.policy = env_id_of(env), None, policy
        if isinstance(policy, Policy):
            self.policy = named = policy.named_for(known_env_id(env)).narrowed_for(known_env_id(env))
            self._trained_on = str(named.env_id)
            self.kinds = (model_of(self._trained_on).kind,)
        super().__init__(env)

    def _reads(self) -> Reads:
        return super()._reads() if isinstance(self.policy, Policy) else Reads.UNKNOWN

    def act(self, obs: Array) -> Array:
        obs, policy = features_of(obs), self.policy
        if not isinstance(policy, Policy):
            outputs = policy(obs)
        elif obs.ndim == 2:  # each row alone, as one matrix product would round them differently
            outputs = policy(obs[:, None, : len(policy.offset)])[:, 0]
        elif policy.keeps_timetable and not policy.may_hold and obs[_ON_THE_ROAD]:  # most decisions: it saves time
            return np.zeros(self._parts, np.float32)
        else:
            outputs = policy(obs[..., : len(policy.offset)])
        if self._env_id is not None and outputs.shape[-1] != self._parts:
            return self._translated(obs, outputs, self._env_id)
        clipped: Array = np.minimum(np.maximum(outputs, _LEAST_ACTION), _MOST_ACTION, dtype=np.float32)
        return clipped

    def _translated(self, obs: Array, outputs: Array, env_id: str) -> Array:
        """This environment's action, from that of another."""
        own_id = self._trained_on or env_id_with_sizes(env_id, None, outputs.shape[-1])
        if own_id is None:
            raise InputError(f"The policy gave {outputs.shape[-1]} numbers, but {env_id} takes {self._parts}.")
        parts = dict(zip(MODELS[own_id].action_parts, outputs.T, strict=True))
        travel = parts["travel"] if "travel" in parts else _regulated_travel(obs, parts["hold"])
        return self._action(travel, parts["hold"], parts["charge"])


def _regulated_travel(obs: Array, hold: Array) -> Array:
    """On the terminal model: the travel action that reaches the next stop when FCFS would, after this hold."""
    x = obs.T
    held = np.clip(hold, 0, 1) * x[F.hold_scale] * x[F.decides_hold]
    travel: Array = 2 * (x[F.arrival_slack] - held) / np.maximum(x[F.link_range], 1e-6) - 1
    return travel


# A city's guards


def _keeping_reserve(obs: Array, actions: Array) -> Array:
    """A bus takes at least the part of FCFS's charge with which it reaches its next one with its reserve.

    The expert leaves little slack, so without this a small error in a clone takes a bus into its reserve.
    """
    if (obs[_SPARE] if obs.ndim == 1 else obs[..., _SPARE].min()) >= 0:  # the usual case, which must be fast
        return actions
    is_short, charge, guarded = obs[..., _SPARE] < 0, actions[..., _CHARGE], actions.copy()
    share = -unsquashed(obs[..., _SPARE]) / np.maximum(unsquashed(obs[..., _USUAL]), 1e-6)
    guarded[..., _CHARGE] = np.where(is_short, np.maximum(charge, np.minimum(share - 1, 0)), charge)
    return guarded


@cache
def _most_without_delay(parts: int) -> Array:
    """The highest action that drives no slower than FCFS, and stays no longer to charge."""
    most = np.ones(parts, np.float32)
    most[[_TRAVEL, _CHARGE]] = 0
    return most


def _keeping_timetable(obs: Array, actions: Array, may_hold: bool) -> Array:
    """On the road a bus does as under FCFS, and it leaves a site no later than FCFS would.

    One that may hold does so only on the road. At a site, the slightest hold would send it to the back of the queue.
    """
    guarded: Array = np.minimum(actions, _most_without_delay(actions.shape[-1])) * (1 - obs[..., _ON_THE_ROAD, None])
    if may_hold:
        guarded[..., _HOLD] = np.maximum(actions[..., _HOLD], _ZERO) * obs[..., _ON_THE_ROAD]
    return guarded


def in_a_busy_night(obs: Array) -> Flags:
    """For each observation, whether the bus stands for the night at a depot that is short of time."""
    busy: Flags = unsquashed(obs[..., CityFeature.night_load]) > _BUSY_NIGHT
    return busy & (obs[..., CityFeature.at_night_stand] > 0)


def _keeping_chargers_busy(obs: Array, actions: Array) -> Array:
    """In a busy night a bus charges for a whole quarter hour or not at all.

    A network's doubt between the two comes out as a part of one, which spends the night on plugging in and out.
    """
    charge, guarded = actions[..., _CHARGE], actions.copy()
    all_or_none = np.where(charge > HARDLY_ANY, np.maximum(charge, 0), -1)
    guarded[..., _CHARGE] = np.where(in_a_busy_night(obs), all_or_none, charge)
    return guarded
