"""Evolution strategies for the terminal model's general policy, on one bus network or on many. It needs no torch.

A trial is one day of one network, played many times with the gains nudged at random, in opposite pairs. The weights
then move against the slope of the cost, and the nudges' shape follows its curvature. A trial's cost differences count
relative to their own mean size, so a network that is already well run teaches as much as a costly one.
"""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ebus_gym.agents.base import Array, Floats
from ebus_gym.agents.terminal.general import DECISIONS, GAINS, SHAPE, GeneralAgent, GeneralPolicy, outlook_of
from ebus_gym.agents.training.run import Run, reading, some_of
from ebus_gym.envs import EBusChargingVectorEnv, play_days
from ebus_gym.scenario import Scenario
from ebus_gym.sim import Network
from ebus_gym.utils import npz_bytes

_KINDS, _CONTEXTS, _ = SHAPE
_PAIRS = 63
_FAINT, _EVENED = 0.1, 0.7
"""A direction of the context is left alone below this share of the strongest, and else nudged by a power of it."""
_RIDGE = 0.1
"""Added to the variance of the context in each direction, so that those that hardly vary are not blown up."""
_CLEAR_WIN, _CLOSE_CALL_WEIGHT = 0.01, 2.0
"""A day on which the policy does not save this share of FCFS's cost counts so many times."""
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


# One trial


class _Trial(NamedTuple):
    """What a trial found."""

    slope: Floats
    """Of the cost, as a change of the weights."""
    curvature: Floats
    """By kind of line, a matrix over the nudges' random draws: above 0 in directions where large ones cost more."""
    steps: int


def _contexts(scenario: Scenario) -> list[Floats]:
    """By kind of line: a row for each period in which a line is at least partly of that kind."""
    by_kind = outlook_of(Network.of(scenario)).context.reshape(-1, _KINDS, _CONTEXTS).astype(np.float64)
    return [own[own[:, 0] > _FAINT] for own in by_kind.swapaxes(0, 1)]


def _context_axes(scenarios: Sequence[Scenario]) -> Floats:
    """By kind of line, the coordinates in which weights move. They half even out how much the contexts vary."""
    axes = np.zeros((_KINDS, _CONTEXTS, _CONTEXTS))
    for kind, by_network in enumerate(zip(*map(_contexts, scenarios), strict=True)):
        moments = [own.T @ own / len(own) for own in by_network if len(own)] or [np.eye(_CONTEXTS)]
        variances, directions = np.linalg.eigh(np.mean(moments, axis=0))
        stretch = (np.maximum(variances, 0) + _RIDGE) ** -0.25
        axes[kind] = directions * stretch / np.sqrt(variances @ stretch**2)
    return axes


class _Nudging:
    """The random changes to one kind of line's weights, in those directions that this network can tell apart."""

    def __init__(self, contexts: Floats, axes: Floats, nudges: Floats, rng: np.random.Generator) -> None:
        _, strengths, directions = np.linalg.svd(contexts @ axes / np.sqrt(max(len(contexts), 1)), full_matrices=False)
        kept = strengths > _FAINT * strengths.max(initial=0)
        self._strengths, self._directions = strengths[kept], axes @ directions[kept].T
        self._shares = self._strengths**_EVENED / np.linalg.norm(self._strengths**_EVENED)
        self._blend = float(np.sqrt(np.mean(contexts[:, 0] ** 2))) if len(contexts) else 0.0
        self._draws = rng.standard_normal((_PAIRS, len(self._shares), len(GAINS)))
        self._of_gains = self._draws @ nudges.T

    def changes(self) -> Floats:
        """Of the weights, by pair."""
        changes: Floats = (self._blend * self._directions * self._shares / self._strengths) @ self._of_gains
        return changes

    def slope(self, differences: Floats) -> Floats:
        """From each pair's difference in cost."""
        by_direction = np.tensordot(differences, self._of_gains, 1) / _PAIRS
        slope: Floats = (self._directions * self._strengths / self._shares) @ by_direction
        return slope

    def curvature(self, ranks: Floats) -> Floats:
        """From the rank of each pair's sum of costs."""
        weighted = self._draws * ranks[:, None, None] * self._shares[:, None] ** 2
        curvature: Floats = weighted.reshape(-1, len(GAINS)).T @ self._draws.reshape(-1, len(GAINS)) / _PAIRS
        return curvature


def _run_trial(scenario: Scenario, weights: Floats, nudges: Floats, axes: Floats, seed: int) -> _Trial:
    """By kind of line, `nudges` is the matrix that turns standard normal draws into changes of the gains."""
    rng, steps = np.random.default_rng(seed), 0
    kinds = [_Nudging(*own, rng) for own in zip(_contexts(scenario), axes, nudges, strict=True)]
    changes = np.stack([kind.changes() for kind in kinds], axis=1)
    members = np.concatenate([weights + changes, weights - changes, [weights, 0 * weights]])
    envs = EBusChargingVectorEnv(len(members), scenario)
    agent = GeneralAgent(envs, GeneralPolicy(members.astype(np.float32), nudges.astype(np.float32)))

    def act(obs: Array) -> Array:
        nonlocal steps
        steps += len(obs)
        return agent.act(obs)

    *nudged, cost, fcfs_cost = (day["total_cost"] for day in play_days(envs, act, [seed] * len(members)))
    plus, minus = np.reshape(nudged, (2, _PAIRS))
    differences = np.clip((plus - minus) / max(float(np.abs(plus - minus).mean()), 1e-9), -3, 3)
    differences *= 1 if fcfs_cost - cost > _CLEAR_WIN * abs(fcfs_cost) else _CLOSE_CALL_WEIGHT
    ranks = ((plus + minus).argsort().argsort() + 0.5) / _PAIRS - 0.5
    slopes, curvatures = [kind.slope(differences) for kind in kinds], [kind.curvature(ranks) for kind in kinds]
    return _Trial(np.array(slopes), np.array(curvatures), steps)


# The search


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


def _learn(search: _Search, trial: _Trial, start: Floats, rate: float) -> None:
    search.weights = search.weights - rate * (trial.slope + _DECAY * (search.weights - start))
    search.nudges = np.array(list(map(_reshaped, search.nudges, trial.curvature)))
    search.step += trial.steps


def _search_until(run: Run, search: _Search, start: Floats, axes: Floats, until: float) -> None:
    """Run trials on the pool, and learn from each, up to this step."""
    chances = 1 / (_SMALL_STOPS + np.array([_stops_a_day(scenario) for scenario in run.scenarios]))
    under_way: deque[Future[_Trial]] = deque()
    last_steps = 0
    while True:
        left = max(1 - search.step / run.steps, 0)
        while len(under_way) < _UNDER_WAY and search.step + len(under_way) * last_steps < until:
            seed = run.training_seeds(search.trials, 1)[0]
            scenario = run.scenarios[np.random.default_rng(seed).choice(len(chances), p=chances / chances.sum())]
            nudges = search.nudges * _LAST_NUDGE ** (1 - left)
            under_way.append(run.pool.submit(_run_trial, scenario, search.weights, nudges, axes, seed))
            search.trials += 1
        if not under_way:
            return
        trial = under_way.popleft().result()
        _learn(search, trial, start, run.settings.learning_rate * left)
        last_steps = trial.steps
        run.progress(search.step, "")


def train_general(run: Run, init: GeneralPolicy) -> None:
    """Search from this policy, or from the run's checkpoint, up to the run's steps."""
    start = init.weights.astype(np.float64)
    search = _Search(start, init.nudges.astype(np.float64))

    def record() -> None:
        weights, nudges = search.weights.astype(np.float32), search.nudges.astype(np.float32)
        run.record(search.step, GeneralPolicy(weights, nudges), npz_bytes(**vars(search)))

    if run.checkpoint.exists():
        with reading(run.checkpoint), np.load(run.checkpoint) as saved:
            search = _Search(saved["weights"], saved["nudges"], int(saved["step"]), int(saved["trials"]))
    else:
        record()
    axes = _context_axes(some_of(run.scenarios, _NETWORKS_FOR_AXES))
    while search.step < run.steps:
        _search_until(run, search, start, axes, min(search.step + run.steps / _EVALUATIONS, run.steps))
        record()
