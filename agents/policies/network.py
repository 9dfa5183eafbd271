"""The agent that runs a trained model: any function from observations to actions."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import safetensors
import safetensors.numpy
from numpy.typing import NDArray

from ebus_gym import InputError
from ebus_gym.agents.base import Agent, Array, features_of
from ebus_gym.agents.wrapping import BY_WIDTH, TERMINAL, Layout, Reads, unsquashed
from ebus_gym.envs import CityFeature
from ebus_gym.envs import Feature as F
from ebus_gym.utils import read_bytes, write_atomic
from ebus_gym.wrappers import CorrectionBox

# PART: A policy's file: safetensors, with JSON in its metadata. The format's version tells the kind of policy.

FORMAT = "ebus-gym-policy"
GENERAL_VERSIONS = (2, 3)
"""Of the general policy's weights. Both hold the same."""
NETWORK_VERSIONS = (1, 4)
"""A network of version 4 names the transforms of its inputs and outputs."""
_NEWEST = 4
MAX_MODEL_MB = 1000


class PolicyFile(NamedTuple):
    version: int
    tensors: dict[str, Any]
    metadata: dict[str, str]


def policy_bytes(version: int, tensors: Mapping[str, Any], **values: Any) -> bytes:
    metadata = {"format": FORMAT, "format_version": str(version)} | {k: json.dumps(v) for k, v in values.items()}
    return safetensors.numpy.save({k: np.ascontiguousarray(v, np.float32) for k, v in tensors.items()}, metadata)


def read_policy(data: bytes, path: str) -> PolicyFile:
    try:
        tensors = safetensors.numpy.load(data)
        header = data[8 : 8 + int.from_bytes(data[:8], "little")]  # the library gives it only for files
        metadata = json.loads(header).get("__metadata__") or {}
    except (KeyError, TypeError, safetensors.SafetensorError) as error:
        raise InputError(f"{path} is not a readable safetensors file: {error}") from error
    if metadata.get("format") != FORMAT:
        raise InputError(f"{path} is a safetensors file, but not an ebus-gym policy.")
    if metadata.get("format_version") not in [str(version) for version in range(1, _NEWEST + 1)]:
        raise InputError(
            f"{path} has format version {metadata.get('format_version')}, and this release reads up to "
            f"{_NEWEST}. Upgrade ebus-gym."
        )
    return PolicyFile(int(metadata["format_version"]), tensors, metadata)


@contextmanager
def reporting_damage(path: str) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: cannot read {error}.") from error


# PART: Guards on what a city's network does.

_SPARE, _USUAL = int(CityFeature.over_next_need_50kwh), int(CityFeature.usual_charge_50kwh)
AT_A_SITE = int(CityFeature.decides_charge)
_NO_LATE_STAY = np.array([0, 1, 0], np.float32)
_BUSY_NIGHT = 0.7
"""The fleet needs more than this share of its depot's night."""
HARDLY_ANY = -0.97
"""A charge action."""


def keeping_reserve(obs: Array, actions: Array) -> Array:
    """A bus takes at least the part of FCFS's charge with which it reaches its next one with its reserve.

    The expert leaves little slack, so without this a small error in a clone takes a bus into its reserve.
    """
    if (obs[_SPARE] if obs.ndim == 1 else obs[..., _SPARE].min()) >= 0:  # the usual case, which must be fast
        return actions
    is_short = obs[..., _SPARE] < 0
    share = -unsquashed(obs[..., _SPARE]) / np.maximum(unsquashed(obs[..., _USUAL]), 1e-6)
    guarded = actions.copy()
    guarded[..., 2] = np.where(is_short, np.maximum(actions[..., 2], np.minimum(share - 1, 0)), actions[..., 2])
    return guarded


def keeping_timetable(obs: Array, actions: Array) -> Array:
    """Away from a site a bus does as under FCFS, and it leaves a site no later than FCFS would."""
    guarded: Array = np.minimum(actions, _NO_LATE_STAY) * obs[..., AT_A_SITE, None]
    return guarded


def in_a_busy_night(obs: Array) -> NDArray[np.bool_]:
    busy: NDArray[np.bool_] = unsquashed(obs[..., CityFeature.night_load]) > _BUSY_NIGHT
    return busy & (obs[..., CityFeature.at_night_stand] > 0)


def keeping_chargers_busy(obs: Array, actions: Array) -> Array:
    """In a busy night a bus charges for a whole quarter hour or not at all.

    A network's doubt between the two comes out as a part of one, which spends the night on plugging in and out.
    """
    charge, guarded = actions[..., 2], actions.copy()
    guarded[..., 2] = np.where(in_a_busy_night(obs), np.where(charge > HARDLY_ANY, np.maximum(charge, 0), -1), charge)
    return guarded


# PART: A trained network that runs on NumPy alone.

INPUT_BOUND = 5.0
_CITY_GUARDS = ("keeps_reserve", "keeps_timetable", "keeps_chargers_busy")
_TRANSFORMS = ("soft", "corrects_fcfs", *_CITY_GUARDS)
Numbers = Any
"""A NumPy array or a torch tensor."""
Layers = tuple[tuple[Array, Array], ...]


def constants(*numbers: float) -> list[Array]:
    """NumPy takes half as long over these as over plain numbers, which counts in a single decision."""
    return [np.array(number, np.float32) for number in numbers]


_ZERO, _LEAST_INPUT, _MOST_INPUT = constants(0, -INPUT_BOUND, INPUT_BOUND)


def input_scaling(observations: Array) -> tuple[Array, Array]:
    """Offset and scale that standardise features. Those that never vary get scale 0.

    A network learns nothing about a constant, so it must not react when another scenario changes it.
    """
    spread = observations.std(axis=0, dtype=np.float64)
    scale = np.where(spread > 1e-5, 1 / np.maximum(spread, 0.02), 0.0)
    return observations.mean(axis=0, dtype=np.float64).astype(np.float32), scale.astype(np.float32)


def softened(x: Numbers) -> Numbers:
    return INPUT_BOUND * x / (abs(x) + (INPUT_BOUND - 1)).clip(min=INPUT_BOUND)


@dataclass(frozen=True)
class Policy:
    """A ReLU network from observation to action. It has 2 outputs if trained on the terminal env, else 3."""

    offset: Array
    scale: Array
    layers: Layers
    """Weights (inputs by outputs) and bias."""
    squashed: bool = False
    """Whether the outputs pass through tanh."""
    recipe: list[dict[str, Any]] = field(default_factory=list)
    """The training runs that made it, oldest first."""
    soft: bool = False
    """Whether the inputs are squashed, as by `scale_observation(env, soft=True)`, and not clipped."""
    corrects_fcfs: bool = False
    """Whether the outputs are added to FCFS's action, as by `correct_fcfs`."""
    keeps_reserve: bool = False
    """In a city: whether a charge is raised to what reaches the next one with the reserve."""
    keeps_timetable: bool = False
    """In a city: whether it decides only when and how much to charge, and never stays late for that."""
    keeps_chargers_busy: bool = False
    """In a city: whether it charges for whole quarter hours at a depot that is short of time."""

    @property
    def transforms(self) -> dict[str, bool]:
        return {name: getattr(self, name) for name in _TRANSFORMS}

    @property
    def outputs(self) -> int:
        return int(self.layers[-1][1].shape[-1])

    def __call__(self, obs: Array) -> Array:
        return self.actions_from(obs, self.outputs_from(self.inputs(obs)))

    def inputs(self, obs: Array) -> Array:
        """The standardised observation."""
        x: Array = (obs - self.offset) * self.scale
        return softened(x) if self.soft else np.minimum(np.maximum(x, _LEAST_INPUT), _MOST_INPUT)

    def actions_from(self, obs: Array, outputs: Array) -> Array:
        return self.guarded(obs, CorrectionBox.apply(obs, outputs) if self.corrects_fcfs else outputs)

    def guarded(self, obs: Array, actions: Array) -> Array:
        actions = keeping_timetable(obs, actions) if self.keeps_timetable else actions
        actions = keeping_chargers_busy(obs, actions) if self.keeps_chargers_busy else actions
        return keeping_reserve(obs, actions) if self.keeps_reserve else actions

    def outputs_from(self, x: Array, added: Array | None = None) -> Array:
        product: Any = np.ndarray.dot if x.ndim == 1 else np.matmul  # the same result, but sooner
        for weights, bias in self.layers[:-1]:
            x = np.maximum(product(x, weights) + bias, _ZERO)
        weights, bias = self.layers[-1]
        x = product(x, weights) + bias
        x = x if added is None else x + added
        outputs: Array = np.tanh(x) if self.squashed else x
        return outputs

    def to_bytes(self) -> bytes:
        tensors = {"offset": self.offset, "scale": self.scale}
        for index, (weights, bias) in enumerate(self.layers):
            tensors |= {f"weights.{index}": weights, f"bias.{index}": bias}
        about = {"features": layout_of_policy(self).features, "squashed": self.squashed, "recipe": self.recipe}
        if any(self.transforms.values()):
            return policy_bytes(NETWORK_VERSIONS[1], tensors, **about, **self.transforms)
        return policy_bytes(NETWORK_VERSIONS[0], tensors, **about)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        write_atomic(Path(path), self.to_bytes(), overwrite=overwrite)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a policy, refusing one that was trained on another observation layout."""
        return cls.from_bytes(read_bytes(Path(path), MAX_MODEL_MB), str(path))

    @classmethod
    def from_bytes(cls, data: bytes, path: str = "The policy") -> Self:
        version, tensors, metadata = read_policy(data, path)
        if version not in NETWORK_VERSIONS:
            raise InputError(
                f"{path} is a general policy, which also reads the bus network. Use make_agent(path, env) to run it."
            )
        with reporting_damage(path):
            features = tuple(json.loads(metadata["features"]))
            layers = tuple((tensors[f"weights.{i}"], tensors[f"bias.{i}"]) for i in range(len(tensors) // 2 - 1))
            squashed, recipe = json.loads(metadata["squashed"]), json.loads(metadata["recipe"])
            transforms = {name: json.loads(metadata[name]) for name in _TRANSFORMS if name in metadata}
            policy = cls(tensors["offset"], tensors["scale"], layers, squashed, recipe, **transforms)
        if features != (known := BY_WIDTH.get(len(features), TERMINAL).features):
            differing = ", ".join(sorted(set(features) ^ set(known))) or "their order"
            raise InputError(f"{path} was trained on another observation layout. These features differ: {differing}.")
        if not policy._is_sound(len(features)):
            raise InputError(f"{path} is damaged: its arrays do not fit together, or hold NaN.")
        return policy

    def _is_sound(self, inputs: int) -> bool:
        widths = [inputs, *(bias.size for _, bias in self.layers)]
        arrays = [self.offset, self.scale, *(array for layer in self.layers for array in layer)]
        shapes = [(widths[0],), (widths[0],), *(s for pair in pairwise(widths) for s in (pair, pair[1:]))]
        fits = all(a.shape == shape and np.isfinite(a).all() for a, shape in zip(arrays, shapes, strict=True))
        if layout_of_policy(self) is TERMINAL:
            return fits and widths[-1] in (2, 3) and not any(self.transforms[name] for name in _CITY_GUARDS)
        return fits and widths[-1] == 3


def layout_of_policy(policy: Policy) -> Layout:
    return BY_WIDTH.get(policy.offset.size, TERMINAL)


# PART: The agent that runs a trained model: any function from observations to actions.

SHIPPED = Path(__file__).parent / "shipped"
_LEAST, _MOST = constants(-1, 1)


class PolicyAgent(Agent):
    """Runs a function from observations to actions on any environment, singly or in batches.

    A function with no travel output drives as the terminal environment's regulator does.
    """

    def __init__(self, env: Any, policy: Callable[[Array], Array]) -> None:
        self.policy, self._keeps_timetable = policy, isinstance(policy, Policy) and policy.keeps_timetable
        if isinstance(policy, Policy):
            self.kinds = (layout_of_policy(policy).model,)
        super().__init__(env)

    def _reads(self) -> Reads:
        return super()._reads() if isinstance(self.policy, Policy) else Reads.UNKNOWN

    def act(self, obs: Array) -> Array:
        obs = features_of(obs)
        if self._keeps_timetable and obs.ndim == 1 and not obs[AT_A_SITE]:  # most decisions, so this saves time
            return np.zeros(3, np.float32)
        alone = isinstance(self.policy, Policy) and obs.ndim == 2  # a matrix product would round each row differently
        outputs = self.policy(obs[:, None])[:, 0] if alone else self.policy(obs)
        if outputs.shape[-1] == 3:
            clipped: Array = np.minimum(np.maximum(outputs[..., -self._parts :], _LEAST), _MOST, dtype=np.float32)
            return clipped
        parts, x = outputs.T, obs.T
        hold = np.clip(parts[0], 0, 1) * x[F.hold_scale] * x[F.decides_hold]
        travel = 2 * (x[F.arrival_slack] - hold) / np.maximum(x[F.link_range], 1e-6) - 1
        return self._action(travel, *parts)
