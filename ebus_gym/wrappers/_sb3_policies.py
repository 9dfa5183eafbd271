"""Stable-Baselines3 policies that learn each part of the action only where it applies."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy

from ebus_gym._errors import InputError
from ebus_gym.envs import CITY_FEATURES, FEATURES
from ebus_gym.wrappers._twin_noise import Array, Layers

_EXPLORATION = (0.6, 0.12, 0.08)
"""The starting standard deviation of travel, hold and charge. Useful holds and charges are small."""
_WIDTHS = (len(FEATURES), len(CITY_FEATURES))
_FIXED = {"net_arch", "activation_fn", "features_extractor_class"}


def open_decision(obs: Any, shape: tuple[int, ...], user: str) -> Any:
    """The features of the open decision, by row, from a batch of observations that each have this shape.

    Of stacked frames, it is the last. Columns that a wrapper has added after the features are left out.
    """
    size = math.prod(shape)
    rows, frames = obs.reshape(-1, size), [width for width in _WIDTHS if size % width == 0]
    features = rows[:, -frames[0] :] if frames else rows[:, : max(_WIDTHS) if size > max(_WIDTHS) else min(_WIDTHS)]
    flags = features[:, :3]
    if (flags * (1 - flags)).any() or not (frames or size < 2 * min(_WIDTHS)):
        raise InputError(
            f"{user} needs the decides_* features as they are, but a wrapper such as VecNormalize has changed or "
            "moved them. Scale with scale_observation."
        )
    return features


class _MaskedGaussian(DiagGaussianDistribution):
    obs: torch.Tensor

    @property
    def mask(self) -> torch.Tensor:
        """Only learning asks for it, so a model still acts under wrappers that hide it."""
        applies: torch.Tensor = open_decision(self.obs, self.obs.shape[1:], "MaskedPolicy")
        return applies[:, 3 - self.action_dim : 3]

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        log_probs: torch.Tensor = self.distribution.log_prob(actions)
        return (log_probs * self.mask).sum(dim=1)

    def entropy(self) -> torch.Tensor:
        entropies: torch.Tensor = self.distribution.entropy()
        return (entropies * self.mask).sum(dim=1)


class MaskedPolicy(ActorCriticPolicy):
    """An `MlpPolicy` that learns each part of the action only from the decisions to which it applies.

    It explores each part at its own scale, to which `log_std_init` is added.
    """

    action_dist: _MaskedGaussian

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if self.use_sde:
            raise InputError("MaskedPolicy has its own exploration, and cannot be used with use_sde=True.")
        self.action_dist = _MaskedGaussian(len(self.log_std))
        with torch.no_grad():
            self.log_std.add_(torch.tensor(_EXPLORATION[-len(self.log_std) :]).log())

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
        self.action_dist = _MaskedGaussian(len(self.log_std))
        self.action_dist.obs = (obs["decision"] if isinstance(obs, dict) else obs).clone()


class SteadyPolicy(MaskedPolicy):
    """For `TwinPPO`: a ReLU network that starts at 0, has no critic, and leaves the size of its noise to the learner.

    `most_noise` is the standard deviation with which travel, hold and charge are first explored.
    Its outputs are in units of the present noise, so that the optimiser's steps shrink with that.
    """

    def __init__(
        self,
        *args: Any,
        hidden: Sequence[int] = (32, 32),
        most_noise: Sequence[float] = (0.1, 0.015, 0.2),
        **kwargs: Any,
    ) -> None:
        if fixed := sorted(kwargs.keys() & _FIXED):
            raise InputError(f"SteadyPolicy is a plain ReLU network. Give it `hidden`, and not {', '.join(fixed)}.")
        super().__init__(*args, net_arch={"pi": list(hidden), "vf": []}, activation_fn=torch.nn.ReLU, **kwargs)
        self._most_noise = np.array(most_noise[-len(self.log_std) :], np.float32)
        self.log_std.requires_grad_(False).copy_(torch.tensor(self._most_noise).log())
        torch.nn.init.zeros_(self._linear()[-1].weight)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"hidden": self.net_arch["pi"], "most_noise": self._most_noise.tolist()}  # type: ignore[call-overload]
        return {key: value for key, value in super()._get_constructor_parameters().items() if key not in _FIXED} | own

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Any:
        return self.action_dist.proba_distribution(self.log_std.exp() * self.action_net(latent_pi), self.log_std)

    @property
    def noise(self) -> Array:
        """Each part's standard deviation."""
        sizes: Array = self.log_std.exp().cpu().numpy()
        return sizes

    def change_noise(self, factors: Any, ceiling: float) -> None:
        """Multiply it, up to `ceiling` times the most. The mean actions stay as they are."""
        layers = self.layers()
        self.log_std.copy_(torch.tensor(np.minimum(factors * self.noise, ceiling * self._most_noise)).log())
        self.set_layers(layers)

    def _linear(self) -> list[Any]:
        return [*list(self.mlp_extractor.policy_net)[::2], self.action_net]

    def layers(self) -> Layers:
        """A copy on NumPy: the weights (inputs by outputs) and the bias of each layer."""
        *hidden, last = [[x.detach().cpu().numpy().T.copy() for x in own.parameters()] for own in self._linear()]
        return [*((weights, bias) for weights, bias in hidden), (last[0] * self.noise, last[1] * self.noise)]

    def set_layers(self, layers: Layers) -> None:
        for own, (weights, bias) in zip(self._linear(), layers, strict=True):
            units = self.noise if own is self.action_net else 1
            own.load_state_dict({"weight": torch.tensor((weights / units).T), "bias": torch.tensor(bias / units)})
