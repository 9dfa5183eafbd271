"""Exploration that lasts: each row plays a slightly different policy. It runs on NumPy, for speed.

Rows come in sets of four that meet the same day: two pairs of twins, whose noise is each other's opposite.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
