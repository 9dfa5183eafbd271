"""Stable-Baselines3 policies that learn each part of the action only where it applies."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy

from ebus_gym.envs import CITY_FEATURES, FEATURES
from ebus_gym.errors import InputError

# PART: Exploration that lasts: each row plays a slightly different policy. It runs on NumPy, for speed.
#
# Rows come in sets of four that meet the same day: two pairs of twins, whose noise is each other's opposite.

Array = NDArray[np.float32]
Layers = Sequence[tuple[Array, Array]]
"""Of a ReLU network: weights (inputs by outputs) and bias."""

SET = 4
_RIDGE = 0.2
"""Directions in which the signals vary less than this are not stretched to the size of the others."""
_HIDDEN_WEIGHT = 0.7
"""Of the last hidden layer among the signals. Through it the policy can learn what is not linear."""
_LOUDER = 1.4
"""For each part of the action, one pair of a set has this many times the noise, and the other as much less."""
_WORTH, _HARMLESS = 0.3, 0.002
"""Noise may cost this share of the difference between twins, or else this share of the whole return."""
_LARGEST = 3.0
"""In mean differences between twins, so that one day that goes badly wrong does not rule an update."""


def means_and_signals(layers: Layers, obs: Array) -> tuple[Array, Array]:
    """The network's actions, and what the noise is a linear function of: 1, the inputs and the last hidden layer."""
    hidden = obs
    for weights, bias in layers[:-1]:
        hidden = hidden @ weights
        hidden += bias
        np.maximum(hidden, 0, out=hidden)
    signals = np.concatenate([np.ones((len(obs), 1), np.float32), obs, hidden], axis=1)
    return hidden @ layers[-1][0] + layers[-1][1], signals


def _even_axes(signals: Array, inputs: int) -> Any:
    """Turns white noise into weights that vary the action evenly over these states, with a mean variance of 1."""
    units = np.ones(signals.shape[1])
    units[1 + inputs :] = _HIDDEN_WEIGHT / max(signals[:, 1 + inputs :].std(), 1e-6)
    variances, axes = np.linalg.eigh(signals.T @ signals / len(signals) * units * units[:, None])
    stretch = (variances > 1e-4) / np.sqrt(np.maximum(variances, 0) + _RIDGE)
    return (axes * stretch).T * units / np.sqrt(variances @ stretch**2)


def _less_twins(returns: Any) -> Any:
    """Each row's return less that of its twin, which is the row beside it."""
    return returns - returns.reshape(-1, 2)[:, ::-1].ravel()


class TwinNoise:
    """One draw for all rows. `sizes` are each part's standard deviation over the observations `seen`."""

    def __init__(self, layers: Layers, seen: Array, sizes: Array, rows: int, rng: np.random.Generator) -> None:
        self._layers, signals = layers, means_and_signals(layers, seen)[1]
        self._first_is_louder = rng.choice([-1.0, 1.0], (rows // SET, len(sizes)))
        weights = np.zeros((rows // SET, 2, len(sizes), signals.shape[1]))
        for part, applies in enumerate(seen[:, 3 - len(sizes) : 3].T > 0):
            if applies.any():
                axes = _even_axes(signals[applies], seen.shape[1])
                weights[:, :, part] = rng.standard_normal(weights[:, :, part].shape) @ axes
        weights *= (sizes * _LOUDER ** np.stack([self._first_is_louder, -self._first_is_louder], axis=1))[..., None]
        self._weights = np.stack([weights, -weights], axis=2).reshape(rows, len(sizes), -1).astype(np.float32)

    def actions(self, obs: Array, rows: Any = slice(None)) -> Array:
        means, signals = means_and_signals(self._layers, obs)
        actions: Array = means + np.einsum("rps,rs->rp", self._weights[rows], signals)
        return actions

    def excess(self, returns: Any) -> Any:
        """For each part: what its noise costs, over what is worth paying for what it shows."""
        worth = max(_WORTH * np.abs(_less_twins(returns)).mean(), _HARMLESS * np.abs(returns).mean(), 1e-9)
        first, second = returns.reshape(-1, 2, 2).mean(axis=2).T
        costs = (second - first) @ self._first_is_louder / len(first) / (_LOUDER**2 - _LOUDER**-2)
        return costs / worth


def twin_gains(returns: Any) -> Any:
    """By how much each row beat its twin, in multiples of the mean difference."""
    gains = _less_twins(returns)
    return np.clip(gains / max(np.abs(gains).mean(), 1e-9), -_LARGEST, _LARGEST)


# PART: Stable-Baselines3 policies that learn each part of the action only where it applies.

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
