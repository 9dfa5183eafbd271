"""Evolution strategies on common seeds: polishes a policy against the true cost of whole days.

A day's cost says too little to steer thousands of weights. So the search is over a linear correction from
the features to the action. Each perturbation and its mirror image play the same day, so most of that day's
luck cancels.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ebus_gym.agents.base import Array
from ebus_gym.agents.policies import INPUT_BOUND, Policy
from ebus_gym.agents.training.kinds import kind_of
from ebus_gym.agents.training.run import Run, reading, some_of, vector_env
from ebus_gym.envs import play_days
from ebus_gym.utils import npz_bytes

_PAIRS = 192
"""Of perturbations, in each step of the search."""
_EVALUATIONS, _SCENARIOS_FOR_DIRECTIONS = 20, 16
_RIDGE = 0.03
"""Added to the variance of the inputs in each direction, so that those that hardly vary are not blown up."""
_PERTURBATION = (0.3, 0.04, 0.025)
"""How far one perturbation typically moves travel, hold and charge."""


def _with_correction(policy: Policy, correction: Array) -> Policy:
    """One network that adds `correction` (features and a bias, by outputs) to the policy's output.

    Each hidden layer gets a unit for each output, lifted so that it stays on the linear side of its ReLU.
    """
    lift = INPUT_BOUND * np.abs(correction).sum(axis=0)
    (first, first_bias), *middle, (last, last_bias) = policy.layers
    same = np.eye(policy.outputs, dtype=np.float32)
    layers = [(np.hstack([first, correction[:-1]]), np.append(first_bias, correction[-1] + lift))]
    for weights, bias in middle:
        wider = np.pad(weights, (0, len(same)))
        wider[-len(same) :, -len(same) :] = same
        layers.append((wider, np.pad(bias, (0, len(same)))))
    return replace(policy, layers=(*layers, (np.vstack([last, same]), last_bias - lift)))


def without_correction(policy: Policy, checkpoint: Path) -> Policy:
    """The network that a run's policy began as: `_with_correction` undone.

    The bias of the correction is mixed with the network's own. That of the run's checkpoint is taken out.
    """
    added, correction = policy.outputs, _read(checkpoint)[0]
    (first, first_bias), *middle, (last, last_bias) = policy.layers
    layers = [(first[:, :-added], first_bias[:-added])]
    layers += [(weights[:-added, :-added], bias[:-added]) for weights, bias in middle]
    return replace(policy, layers=(*layers, (last[:-added], last_bias + first_bias[-added:] - correction[-1])))


def _read(checkpoint: Path) -> tuple[Array, int]:
    """Its correction and its step."""
    with reading(checkpoint), np.load(checkpoint) as saved:
        return saved["correction"], int(saved["step"])


def _directions(run: Run, policy: Policy) -> Array:
    """By output, a matrix that turns white noise into corrections that vary it evenly over the states met."""
    seen: list[Array] = []

    def act(obs: Array) -> Array:
        seen.append(obs)
        return policy(obs)

    for scenario in some_of(run.scenarios, _SCENARIOS_FOR_DIRECTIONS):
        play_days(vector_env(scenario, run.settings.env_id, 8), act, run.training_seeds(0, 8))
    obs, kind, directions = np.concatenate(seen), kind_of(run.settings.env_id), []
    inputs = np.column_stack([policy.inputs(obs), np.ones(len(obs))])
    for applies, size in zip(kind.applicable(obs).T, kind.by_part(*_PERTURBATION), strict=True):
        own = inputs[applies > 0]
        variances, axes = np.linalg.eigh(own.T @ own / max(len(own), 1))
        stretch = (variances > 1e-4) / np.sqrt(np.maximum(variances, 0) + _RIDGE)
        directions.append(size * (axes * stretch) @ axes.T / max(np.sqrt(variances @ stretch**2), 1e-9))
    return np.array(directions, np.float32)


def _gradient(run: Run, policy: Policy, correction: Array, directions: Array, step: int) -> tuple[Array, int]:
    """The direction in which the cost rises, and the steps that it took to find."""
    rng, steps = np.random.default_rng([run.settings.seed, step]), 0
    noise = np.einsum("oij,poj->poi", directions, rng.standard_normal((_PAIRS, *correction.T.shape), np.float32))
    members = correction.T + np.vstack([noise, -noise])
    weights, biases = np.ascontiguousarray(members[..., :-1]), members[..., -1]

    def act(obs: Array) -> Array:
        nonlocal steps
        steps += len(obs)
        inputs = policy.inputs(obs)
        return policy.actions_from(obs, policy.outputs_from(inputs, np.einsum("poi,pi->po", weights, inputs) + biases))

    env = vector_env(run.scenario_at(step), run.settings.env_id, 2 * _PAIRS)
    days = play_days(env, act, 2 * run.training_seeds(step, _PAIRS))
    plus, minus = np.reshape([day["total_cost"] for day in days], (2, _PAIRS))
    difference = np.clip((plus - minus) / max(float(np.abs(plus - minus).mean()), 1e-9), -3, 3)
    return np.einsum("p,poi->io", difference / _PAIRS, noise).astype(np.float32), steps


def train_es(run: Run) -> None:
    """Search for the correction of the run's starting network."""
    init = run.first_network
    assert init is not None
    directions = _directions(run, init)
    correction = np.zeros((directions.shape[1], init.outputs), np.float32)
    if run.checkpoint.exists():
        correction, run.step = _read(run.checkpoint)
    step = run.step
    while True:
        if step == 0 or step - run.step >= run.steps / _EVALUATIONS or run.step < run.steps <= step:
            run.record(step, _with_correction(init, correction), npz_bytes(correction=correction, step=step))
        if step >= run.steps:
            return
        gradient, steps = _gradient(run, init, correction, directions, step)
        correction = correction - np.float32(run.settings.learning_rate * (1 - step / run.steps)) * gradient
        step += steps
        run.progress(step, "")
