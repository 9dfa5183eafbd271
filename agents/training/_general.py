"""Evolution strategies for the general policy, on one network or on many. It needs no torch."""

from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np

from ebus_gym.agents._base import Floats
from ebus_gym.agents.general._feedback import DECISIONS, GAINS
from ebus_gym.agents.general._policy import GeneralPolicy
from ebus_gym.agents.training._run import Run, reading
from ebus_gym.agents.training._trial import Trial, context_axes, run_trial
from ebus_gym.agents.training._validation import some_of
from ebus_gym.scenario import Scenario
from ebus_gym.utils import npz_bytes

_EVALUATIONS, _NETWORKS_FOR_AXES = 8, 128
_UNDER_WAY = 4
"""Trials at once. Each is used in the order of its start, so the result does not depend on the workers."""
_LAST_NUDGE = 0.4
"""Nudges shrink to this share of their size by the run's end."""
_NUDGE_BOUNDS = (0.003, 0.25)
_TOGETHER = np.array(DECISIONS)[:, None] == np.array(DECISIONS)
"""Only the gains of one kind of decision are nudged in concert."""
_RESHAPING = 0.1 * _TOGETHER + 0.2 * np.eye(len(GAINS))
"""How fast the nudges' shape follows the cost's curvature, as in xNES (Glasmachers and others, 2010)."""
_DECAY = 0.003
"""Towards the starting weights, so that those on which the cost hardly depends do not wander."""
_SMALL_STOPS = 3000
"""A small network teaches as much as a large one, so the chance of a trial is 1 / (this + a day's stops)."""


@dataclass
class _Search:
    """What a checkpoint holds."""

    weights: Floats
    nudges: Floats
    step: int = 0
    trials: int = 0


def _stops_a_day(scenario: Scenario) -> float:
    day_s = 60 * scenario.day.duration_min
    return sum(len(line.stops) * (len(line.departures) or day_s / line.headway_s) for line in scenario.lines)


def _reshaped(nudges: Floats, curvature: Floats) -> Floats:
    """Narrower where the cost curves up, and wider elsewhere, with the same volume."""
    curvature = curvature - np.trace(curvature) / len(curvature) * np.eye(len(curvature))
    left, sizes, right = np.linalg.svd(nudges - nudges @ (_RESHAPING * curvature))
    reshaped: Floats = _TOGETHER * ((left * np.clip(sizes, *_NUDGE_BOUNDS)) @ right)
    return reshaped


def _learn(search: _Search, trial: Trial, start: Floats, rate: float) -> None:
    search.weights = search.weights - rate * (trial.slope + _DECAY * (search.weights - start))
    search.nudges = np.array(list(map(_reshaped, search.nudges, trial.curvature)))
    search.step += trial.steps


def _search_until(run: Run, search: _Search, start: Floats, axes: Floats, until: float) -> None:
    chances = 1 / (_SMALL_STOPS + np.array([_stops_a_day(scenario) for scenario in run.scenarios]))
    under_way: deque[Future[Trial]] = deque()
    last_steps = 0
    while True:
        left = max(1 - search.step / run.steps, 0)
        while len(under_way) < _UNDER_WAY and search.step + len(under_way) * last_steps < until:
            seed = run.training_seeds(search.trials, 1)[0]
            scenario = run.scenarios[np.random.default_rng(seed).choice(len(chances), p=chances / chances.sum())]
            nudges = search.nudges * _LAST_NUDGE ** (1 - left)
            under_way.append(run.pool.submit(run_trial, scenario, search.weights, nudges, axes, seed))
            search.trials += 1
        if not under_way:
            return
        trial = under_way.popleft().result()
        _learn(search, trial, start, run.settings.learning_rate * left)
        last_steps = trial.steps
        run.progress(search.step, "")


def train_general(run: Run, init: GeneralPolicy) -> None:
    start = init.weights.astype(np.float64)
    search = _Search(start, init.nudges.astype(np.float64))

    def record() -> None:
        weights, nudges = search.weights.astype(np.float32), search.nudges.astype(np.float32)
        policy = GeneralPolicy(weights, nudges)
        run.record(search.step, policy, npz_bytes(**vars(search)))

    if run.checkpoint.exists():
        with reading(run.checkpoint), np.load(run.checkpoint) as saved:
            search = _Search(saved["weights"], saved["nudges"], int(saved["step"]), int(saved["trials"]))
    else:
        record()
    axes = context_axes(some_of(run.scenarios, _NETWORKS_FOR_AXES))
    while search.step < run.steps:
        _search_until(run, search, start, axes, min(search.step + run.steps / _EVALUATIONS, run.steps))
        record()
