"""Evolution strategies on common seeds: polishes a policy against the true cost of whole days.

Each perturbation and its mirror image play the same day, so most of that day's luck cancels.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ebus_gym._files import npz_bytes
from ebus_gym.agents._base import Array
from ebus_gym.agents.learned._policy import Policy
from ebus_gym.agents.learned._run import Run
from ebus_gym.envs._rollout import play_days

_PAIRS, _DAYS_EACH, _SIGMA, _EVALUATIONS = 64, 2, 0.01, 25


def _flatten(policy: Policy) -> Array:
    return np.concatenate([array.ravel() for layer in policy.layers for array in layer])


def _with_weights(policy: Policy, flat: Array) -> Policy:
    """A policy with these weights. Given a row of them for each member, one that acts for all at once."""
    arrays, members = [], flat.shape[:-1]
    for array in (array for layer in policy.layers for array in layer):
        shape = np.atleast_2d(array).shape if members else array.shape
        arrays.append(np.ascontiguousarray(flat[..., : array.size]).reshape(*members, *shape))
        flat = flat[..., array.size :]
    return replace(policy, layers=tuple(zip(arrays[::2], arrays[1::2], strict=True)))


def _gradient(run: Run, env: Any, policy: Policy, weights: Array, step: int) -> tuple[Array, int]:
    """The direction in which the cost rises, and the steps that it took to find."""
    noise = np.random.default_rng([run.settings.seed, step]).standard_normal((_PAIRS, len(weights)), np.float32)
    members, steps = _with_weights(policy, weights + _SIGMA * np.vstack([noise, -noise])), 0

    def act(obs: Array) -> Array:
        nonlocal steps
        steps += len(obs)
        return members(obs.reshape(2 * _PAIRS, _DAYS_EACH, -1)).reshape(len(obs), -1)

    days = play_days(env, act, 2 * run.training_seeds(step, _PAIRS * _DAYS_EACH))
    plus, minus = np.reshape([day["total_cost"] for day in days], (2, _PAIRS, _DAYS_EACH)).mean(axis=2)
    difference = np.clip((plus - minus) / max(float(np.abs(plus - minus).mean()), 1e-9), -3, 3)
    return (difference @ noise / _PAIRS).astype(np.float32), steps


def train_es(run: Run) -> None:
    assert run.init is not None
    env = run.vector_env(2 * _PAIRS * _DAYS_EACH)
    weights = _flatten(run.init)
    if run.checkpoint.exists():
        with np.load(run.checkpoint) as saved:
            weights, run.step = saved["weights"], int(saved["step"])
    step = run.step
    while True:
        if step == 0 or step - run.step >= run.steps / _EVALUATIONS or run.step < run.steps <= step:
            run.record(step, _with_weights(run.init, weights), npz_bytes(weights=weights, step=step))
        if step >= run.steps:
            return
        gradient, steps = _gradient(run, env, run.init, weights, step)
        weights = weights - np.float32(run.settings.learning_rate * (1 - step / run.steps)) * gradient
        step += steps
        run.progress(step, "")
