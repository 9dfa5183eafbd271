"""Stable-Baselines3 policies that learn each part of the action only where it applies.

At a decision only some parts apply: a bus on the road cannot charge. The `decides_*` features tell which. A policy that
ignores them takes the noise on the other parts for a cause of the reward, and learns more slowly.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Dict
from numpy.typing import NDArray
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy

from ebus_gym.envs import MODELS, Model
from ebus_gym.errors import InputError

Array = NDArray[np.float32]
Layers = Sequence[tuple[Array, Array]]
"""Of a ReLU network: weights (inputs by outputs) and bias."""

_EXPLORATION = {"travel": 0.6, "hold": 0.12, "charge": 0.08}
"""`MaskedPolicy`'s starting standard deviations. Useful holds and charges are small."""
_MOST_NOISE = {"travel": 0.1, "hold": 0.015, "charge": 0.2}
"""`SteadyPolicy`'s."""
_OTHER_NOISE = 0.2
"""That of any other part, for both."""
_FIXED = {"net_arch", "activation_fn", "features_extractor_class"}
"""The arguments of SB3's policies that `SteadyPolicy` sets itself."""


class DecisionReader:
    """Finds the open decision's features in the observations of a learner, which is given nothing but the spaces.

    Of stacked frames it takes the last, and it leaves out columns that a wrapper has added after the features.

    Attributes:
        parts: The names of the learner's action parts. With fewer than the environment has, they are the last ones.
    """

    def __init__(self, user: str, observation_space: Any, action_space: Any) -> None:
        shown: Any = observation_space["decision"] if isinstance(observation_space, Dict) else observation_space
        self._user, self._size, count = user, math.prod(shown.shape), math.prod(action_space.shape)
        model = MODELS.get(getattr(action_space, "env_id", "")) or self._model_that_fits(count)
        self.parts, self._names = model.action_parts[-count:], model.features
        self._flags = [self._names.index(f"decides_{part}") for part in self.parts]

    def _model_that_fits(self, parts: int) -> type[Model]:
        """For an action space that names no id: one from an older zip, or from a wrapper such as `ClipAction`."""
        models = [model for model in MODELS.values() if len(model.action_parts) >= parts]
        if not models:
            raise InputError(f"{self._user} needs an ebus-gym environment, and none has {parts} action parts.")
        return min(models, key=lambda model: self._size % len(model.features))

    def applies(self, obs: Any) -> Any:
        """By observation and action part: 1 where it applies, and else 0."""
        return self._features(obs)[:, self._flags]

    def feature(self, obs: Any, name: str) -> Any:
        """One feature, by observation."""
        return self._features(obs)[:, self._names.index(name)]

    def _features(self, obs: Any) -> Any:
        rows, width = obs.reshape(-1, self._size), len(self._names)
        is_whole_frames = self._size % width == 0
        features = rows[:, -width:] if is_whole_frames else rows[:, :width]
        flags = features[:, self._flags]
        if (flags * (1 - flags)).any() or not (is_whole_frames or self._size < 2 * width):
            raise InputError(
                f"{self._user} needs the decides_* features as they are, but a wrapper such as VecNormalize has "
                "changed or moved them. Scale with scale_observation."
            )
        return features


class _MaskedGaussian(DiagGaussianDistribution):
    """The distribution for some observations, in whose probability and entropy only the parts that apply count."""

    def __init__(self, reader: DecisionReader, obs: torch.Tensor) -> None:
        super().__init__(len(reader.parts))
        self._reader, self._obs = reader, obs

    def _masked_sum(self, by_part: torch.Tensor) -> torch.Tensor:
        """Only learning reads the flags, so a model still acts under wrappers that hide them."""
        applies: torch.Tensor = self._reader.applies(self._obs)
        return (by_part * applies).sum(dim=1)

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        return self._masked_sum(self.distribution.log_prob(actions))

    def entropy(self) -> torch.Tensor:
        return self._masked_sum(self.distribution.entropy())


class MaskedPolicy(ActorCriticPolicy):
    """An `MlpPolicy` that learns each part of the action only from the decisions to which it applies.

    It explores each part at its own scale, to which `log_std_init` is added.

    Args:
        *args: Those of SB3's `ActorCriticPolicy`, which the learner gives.
        **kwargs: The same, with the learner's `policy_kwargs`.

    Raises:
        InputError: `use_sde` is set. Learning raises it if a wrapper has changed the `decides_*` features.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if self.use_sde:
            raise InputError("MaskedPolicy has its own exploration, and cannot be used with use_sde=True.")
        self._reader = DecisionReader("MaskedPolicy", self.observation_space, self.action_space)
        with torch.no_grad():
            self.log_std.add_(torch.tensor(self._by_part(_EXPLORATION)).log())

    def _by_part(self, noise: dict[str, float]) -> list[float]:
        return [noise.get(part, _OTHER_NOISE) for part in self._reader.parts]

    def forward(self, obs: Any, deterministic: bool = False) -> Any:
        self._start_distribution(obs)
        return super().forward(obs, deterministic)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> Any:
        self._start_distribution(obs)
        return super().evaluate_actions(obs, actions)

    def get_distribution(self, obs: Any) -> Any:
        self._start_distribution(obs)
        return super().get_distribution(obs)

    def _start_distribution(self, obs: Any) -> None:
        """A new one for each call, so that a distribution which was handed out keeps its own mask."""
        self.action_dist = _MaskedGaussian(self._reader, (obs["decision"] if isinstance(obs, dict) else obs).clone())


class SteadyPolicy(MaskedPolicy):
    """For `TwinPPO`: a ReLU network that starts at 0, has no critic, and leaves the size of its noise to the learner.

    Its outputs are in units of the present noise, so that the optimiser's steps shrink with that.

    Args:
        *args: As for `MaskedPolicy`.
        hidden: The widths of the hidden layers.
        most_noise: The standard deviation with which each part of the action is first explored. By default it is
            0.1 for travel, 0.015 for hold and 0.2 for charge. An action with fewer parts takes the last values.
        **kwargs: As for `MaskedPolicy`.

    Raises:
        InputError: `net_arch`, `activation_fn` or `features_extractor_class` is given, or `most_noise` is too short.
    """

    def __init__(
        self,
        *args: Any,
        hidden: Sequence[int] = (32, 32),
        most_noise: Sequence[float] | None = None,
        **kwargs: Any,
    ) -> None:
        if fixed := sorted(kwargs.keys() & _FIXED):
            raise InputError(f"SteadyPolicy is a plain ReLU network. Give it `hidden`, and not {', '.join(fixed)}.")
        super().__init__(*args, net_arch={"pi": list(hidden), "vf": []}, activation_fn=torch.nn.ReLU, **kwargs)
        parts, most_noise = self._reader.parts, self._by_part(_MOST_NOISE) if most_noise is None else most_noise
        if len(most_noise) < len(parts):
            raise InputError(f"most_noise needs a number for each of {', '.join(parts)}, not {most_noise!r}.")
        self._most_noise = np.array(most_noise[-len(parts) :], np.float32)
        self.log_std.requires_grad_(False).copy_(torch.tensor(self._most_noise).log())
        torch.nn.init.zeros_(self._linear()[-1].weight)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"hidden": self.net_arch["pi"], "most_noise": self._most_noise.tolist()}  # type: ignore[call-overload]
        return {key: value for key, value in super()._get_constructor_parameters().items() if key not in _FIXED} | own

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Any:
        distribution: Any = self.action_dist
        return distribution.proba_distribution(self.log_std.exp() * self.action_net(latent_pi), self.log_std)

    @property
    def noise(self) -> Array:
        """Each part's standard deviation."""
        sizes: Array = self.log_std.exp().cpu().numpy()
        return sizes

    def change_noise(self, factors: Any, ceiling: float) -> None:
        """Multiply each part's noise by its factor, up to `ceiling` times `most_noise`. The mean actions stay."""
        layers = self.layers()
        self.log_std.copy_(torch.tensor(np.minimum(factors * self.noise, ceiling * self._most_noise)).log())
        self.set_layers(layers)

    def _linear(self) -> list[Any]:
        return [*list(self.mlp_extractor.policy_net)[::2], self.action_net]

    def layers(self) -> Layers:
        """Return a copy on NumPy: the weights (inputs by outputs) and the bias of each layer."""
        *hidden, last = [[x.detach().cpu().numpy().T.copy() for x in own.parameters()] for own in self._linear()]
        return [*((weights, bias) for weights, bias in hidden), (last[0] * self.noise, last[1] * self.noise)]

    def set_layers(self, layers: Layers) -> None:
        """Take over a network of the same sizes, given as `layers` returns it."""
        for own, (weights, bias) in zip(self._linear(), layers, strict=True):
            units = self.noise if own is self.action_net else 1
            own.load_state_dict({"weight": torch.tensor((weights / units).T), "bias": torch.tensor(bias / units)})
