"""PPO from scratch with a baseline from branches in place of a critic, so that it can look past the shaping."""

from collections import deque
from collections.abc import Callable, Sequence
from itertools import count, cycle
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ebus_gym.agents.base import Array, Floats
from ebus_gym.agents.policies import Policy
from ebus_gym.agents.training.evolution import with_correction
from ebus_gym.agents.training.networks import Standardise, applicable, checkpoint, make_network, restore
from ebus_gym.agents.training.run import Run, vector_env
from ebus_gym.agents.training.shaped import input_scaling_of
from ebus_gym.envs import FEATURES, TERMINAL_ENV
from ebus_gym.scenario import Scenario
from ebus_gym.wrappers import shape_reward

# PART: Experience in branches: a few rows start from one state and meet one future, so their mean return is the
# baseline.
#
# What is left of a return after that is the effect of the actions, which a critic that sees one bus cannot isolate.

_ROWS, _BRANCHES = 256, 4
_HORIZONS, _MOST_STEPS = 2.4, 2048
"""Branches run for this many horizons, or this many steps."""
_MOMENTS = 1500
"""At which the branches' returns are compared."""


class Experience(NamedTuple):
    """A row for each decision."""

    obs: Array
    means: Array
    actions: Array
    advantages: Floats


def advantages(rewards: Floats, elapsed_s: Floats, horizon_s: float) -> Floats:
    """By step and row: the return, discounted by the clock, less that of the row's siblings from the same moment.

    `elapsed_s` has one more step, for the end. Rewards count until the first sibling stops.
    """
    ends_s = elapsed_s[-1].reshape(-1, _BRANCHES).min(axis=1).repeat(_BRANCHES)
    rewards, discounts = rewards * (elapsed_s[1:] <= ends_s), np.exp(-np.diff(elapsed_s, axis=0) / horizon_s)
    returns = np.zeros_like(elapsed_s)
    for step in reversed(range(len(rewards))):
        returns[step] = rewards[step] + discounts[step] * returns[step + 1]
    tick_s = max(float(elapsed_s.max()), 1) / _MOMENTS
    moments_s = tick_s * np.arange(_MOMENTS + 1)
    by_moment = np.array([np.interp(moments_s, *row) for row in zip(elapsed_s.T, returns.T, strict=True)])
    families = by_moment.reshape(-1, _BRANCHES, len(moments_s))
    siblings = (families.sum(axis=1, keepdims=True) - families) / (_BRANCHES - 1)
    baselines = np.take_along_axis(siblings.reshape(by_moment.shape).T, (elapsed_s / tick_s).round().astype(int), 0)
    relative: Floats = (returns - baselines)[:-1]
    return relative


class Branches:
    """Days of one scenario that are spread over its hours, and go on from one call to the next."""

    def __init__(self, scenario: Scenario, env_id: str, seed: int) -> None:
        self._envs = shape_reward(vector_env(scenario, env_id, _ROWS, "SameStep"))
        self._envs.reset(seed=seed, options={"stagger": True})
        self._day_s = 60 * scenario.day.duration_min
        self._headway_s = float(np.mean([line.headway_s for line in scenario.lines]))

    def play(
        self, policy: Callable[[Array], Array], noise: Array, horizon: float, rng: np.random.Generator
    ) -> Experience:
        """`horizon` is the number of headways in which the discount falls to 1/e."""
        obs, info = self._envs.reset(options={"copy_rows": np.arange(_ROWS) // _BRANCHES * _BRANCHES})
        horizon_s, began_s = horizon * self._headway_s, info["time_s"]
        steps: list[tuple[Any, ...]] = []
        elapsed_s = [np.zeros(_ROWS)]
        while elapsed_s[-1].mean() < _HORIZONS * horizon_s and len(steps) < _MOST_STEPS:
            seen, means = obs, policy(obs)
            actions = means + noise * rng.standard_normal(means.shape, np.float32)
            obs, rewards, ended, _, info = self._envs.step(actions)
            steps.append((seen, means, actions, rewards))
            began_s = began_s - self._day_s * ended
            elapsed_s.append(info["time_s"] - began_s)
        *decisions, rewards = zip(*steps, strict=True)
        seen, means, actions = map(np.concatenate, decisions)
        return Experience(seen, means, actions, advantages(np.array(rewards), np.array(elapsed_s), horizon_s).ravel())


# PART: PPO from scratch with a baseline from branches in place of a critic, so that it can look past the shaping.
#
# The horizon starts short, where the shaping teaches fast, and grows to some headways. Each part of the action has a
# small network of its own, so the many travel decisions do not drown the few at the terminal.

_FIRST_NOISE, _LAST_NOISE = np.array([0.6, 0.12, 0.08]), np.array([0.25, 0.03, 0.03])
"""The standard deviation of travel, hold and charge."""
_FIRST_HORIZON, _LAST_HORIZON = 0.3, 6.0
"""In headways."""
_HASTE = 8
"""Noise and horizon go from first to last with this power of the share of the run that is left."""
_CLIP, _UPDATES, _FEW_DECISIONS, _EPOCHS = 0.2, 12, 20_000, 3
"""Each batch gives so many updates, in one epoch or, if it has few decisions, in several."""
_RIDGE, _WHITEN_EVERY, _EVALUATIONS, _SCENARIOS_AT_ONCE = 0.1, 40, 25, 8


class _Part(nn.Module):
    """One output: a linear function plus a network, of inputs that are whitened so that Adam moves them evenly."""

    centre: Tensor
    whitening: Tensor

    def __init__(self, hidden: Sequence[int], unit: float) -> None:
        super().__init__()
        self.network, self.linear, self._unit = (
            make_network(len(FEATURES), hidden, 1),
            nn.Linear(len(FEATURES), 1),
            unit,
        )
        self.register_buffer("centre", torch.zeros(len(FEATURES)))
        self.register_buffer("whitening", torch.eye(len(FEATURES)))
        for weights in (*self.network[-1].parameters(), *self.linear.parameters()):
            weights.data *= 0.01

    def whiten(self, inputs: Tensor) -> None:
        """Fit the whitening to these inputs. The part's function stays as it is."""
        layers = (self.network[0], self.linear)
        before = [self._on_inputs(layer) for layer in layers]
        variances, axes = torch.linalg.eigh(torch.cov(inputs.double().T))
        self.whitening.copy_(axes / (variances.clamp(min=0) + _RIDGE).sqrt() @ axes.T)
        self.centre.copy_(inputs.mean(dim=0))
        for layer, (weights, bias) in zip(layers, before, strict=True):
            whitened = torch.linalg.solve(self.whitening, weights).T
            layer.load_state_dict({"weight": whitened, "bias": bias + self.centre @ weights})

    def _on_inputs(self, layer: Any) -> tuple[Tensor, Tensor]:
        """A first layer's weights and bias, with the whitening folded in."""
        weights = self.whitening @ layer.weight.T
        return weights, layer.bias - self.centre @ weights

    def forward(self, inputs: Tensor) -> Tensor:
        (weights, bias), (slopes, level) = self._on_inputs(self.network[0]), self._on_inputs(self.linear)
        outputs: Tensor = self.network[1:](torch.addmm(bias, inputs, weights)) + torch.addmm(level, inputs, slopes)
        return self._unit * outputs[:, 0]

    @torch.no_grad()
    def arrays(self) -> tuple[list[tuple[Tensor, Tensor]], Tensor]:
        """The network's layers, and the linear function's weights followed by its bias."""
        *middle, last = (module for module in list(self.network)[1:] if isinstance(module, nn.Linear))
        layers = [self._on_inputs(self.network[0]), *((layer.weight.T, layer.bias) for layer in middle)]
        slopes, level = self._on_inputs(self.linear)
        scaled = self._unit * last.weight.T, self._unit * last.bias
        return [*layers, scaled], self._unit * torch.vstack([slopes, level])


class _Learner:
    def __init__(self, run: Run) -> None:
        torch.manual_seed(run.settings.seed)
        self._inputs = Standardise(None, *input_scaling_of(run))
        units = _FIRST_NOISE[-2 if run.settings.env_id == TERMINAL_ENV else -3 :].tolist()
        self.parts = [_Part(run.settings.hidden, unit) for unit in units]
        modules = nn.ModuleList(self.parts)
        self._optimizer = torch.optim.Adam(modules.parameters(), betas=(0.9, 0.99))
        self.pieces: dict[str, Any] = {"parts": modules, "optimizer": self._optimizer}
        restore(run, self.pieces)

    @torch.no_grad()
    def policy(self) -> Policy:
        """The parts side by side in one network."""
        networks, linear = zip(*(part.arrays() for part in self.parts), strict=True)
        layers = []
        for depth, same_depth in enumerate(zip(*networks, strict=True)):
            weights, biases = zip(*same_depth, strict=True)
            joined = torch.block_diag(*weights) if depth else torch.hstack(weights)
            layers.append((joined.numpy(), torch.cat(biases).numpy()))
        side_by_side = Policy(self._inputs.offset.numpy(), self._inputs.scale.numpy(), tuple(layers))
        return with_correction(side_by_side, torch.hstack(linear).numpy())

    def learn(self, experience: Experience, noise: Array, rate: float, whiten: bool) -> None:
        self._optimizer.param_groups[0]["lr"] = rate
        applies = applicable(experience.obs, len(self.parts)) > 0
        for index, part in enumerate(self.parts):
            rows = np.flatnonzero(applies[:, index])
            if len(rows) < 2 * _UPDATES:
                continue
            inputs = self._inputs(torch.from_numpy(experience.obs[rows]))
            if whiten:
                with torch.no_grad():
                    part.whiten(inputs)
            actions, means = (torch.from_numpy(own[rows, index]) for own in (experience.actions, experience.means))
            gains = torch.from_numpy(experience.advantages[rows]).float()
            gains = ((gains - gains.mean()) / (gains.std() + 1e-9)).clamp(-5, 5)
            epochs = _EPOCHS if len(rows) < _FEW_DECISIONS else 1
            for _ in range(epochs):
                for batch in torch.randperm(len(rows)).chunk(_UPDATES // epochs):
                    closer = (actions[batch] - means[batch]) ** 2 - (actions[batch] - part(inputs[batch])) ** 2
                    self._step(closer / (2 * float(noise[index]) ** 2), gains[batch])

    def _step(self, log_ratios: Tensor, gains: Tensor) -> None:
        """On PPO's clipped objective."""
        ratios = log_ratios.clamp(max=3).exp()
        loss = -torch.minimum(ratios * gains, ratios.clamp(1 - _CLIP, 1 + _CLIP) * gains).mean()
        self._optimizer.zero_grad()
        loss.backward()
        self._optimizer.step()


def train_branching_ppo(run: Run) -> None:
    learner = _Learner(run)
    step, parts, rng = run.step, len(learner.parts), np.random.default_rng(run.training_seeds(run.step, 1))
    scenarios = cycle(run.scenarios[index] for index in rng.permutation(len(run.scenarios)))
    in_play: deque[Branches] = deque(maxlen=min(len(run.scenarios), _SCENARIOS_AT_ONCE))
    for batch in count():
        if step == 0 or step - run.step >= run.steps / _EVALUATIONS or run.step < run.steps <= step:
            run.record(step, learner.policy(), checkpoint(step, learner.pieces))
        if step >= run.steps:
            return
        if len(in_play) < len(run.scenarios) and (batch < _SCENARIOS_AT_ONCE or batch % _SCENARIOS_AT_ONCE == 0):
            in_play.append(Branches(next(scenarios), run.settings.env_id, run.training_seeds(step, 1)[0]))
        left = 1 - step / run.steps
        early = left**_HASTE
        noise = (_LAST_NOISE * (_FIRST_NOISE / _LAST_NOISE) ** early)[-parts:].astype(np.float32)
        horizon = _LAST_HORIZON * (_FIRST_HORIZON / _LAST_HORIZON) ** early
        experience = in_play[batch % len(in_play)].play(learner.policy(), noise, horizon, rng)
        learner.learn(experience, noise, run.settings.learning_rate * left, whiten=batch % _WHITEN_EVERY == 0)
        step += len(experience.obs)
        run.progress(step, "")
