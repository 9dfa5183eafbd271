"""A trained network that runs on NumPy alone."""

import json
from dataclasses import dataclass, field
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from ebus_gym import InputError
from ebus_gym.agents._base import Array
from ebus_gym.agents._layouts import BY_WIDTH, TERMINAL, Layout
from ebus_gym.agents.policies._file import MAX_MODEL_MB, NETWORK_VERSIONS, policy_bytes, read_policy, reporting_damage
from ebus_gym.agents.policies._guards import keeping_chargers_busy, keeping_reserve, keeping_timetable
from ebus_gym.utils import read_bytes, write_atomic
from ebus_gym.wrappers import CorrectionBox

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
