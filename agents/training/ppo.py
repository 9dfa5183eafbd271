"""The recipe of `make_ppo` as a training run: on one scenario, or on several in turn.

From scratch, the network learns corrections to FCFS. From a policy it keeps that policy's scaling, correction and
guards, which the training environment then applies for it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnvWrapper

from ebus_gym.agents.policies import Policy
from ebus_gym.agents.training.kinds import kind_of
from ebus_gym.agents.training.networks import input_scaling_of, reinforce
from ebus_gym.agents.training.run import Run
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.scenario import AnyScenario
from ebus_gym.wrappers import CorrectionBox, ScaledBox, correct_fcfs
from ebus_gym.wrappers.sb3 import TwinPPO, make_ppo

_ROWS, _EVALUATIONS = 64, 8
_TURN_STEPS = 150_000
"""A scenario's turn ends with the first rollout after so many steps."""


class _Scaled(VecEnvWrapper):
    """`scale_observation` with a scaling that is given."""

    def __init__(self, env: Any, space: ScaledBox) -> None:
        super().__init__(env, space)
        self._apply = space.apply

    def reset(self) -> Any:
        return self._apply(self.venv.reset())

    def step_wait(self) -> Any:
        obs, *rest = self.venv.step_wait()
        return self._apply(obs), *rest


class _Acting(VecEnvWrapper):
    """Turns a network's outputs into actions as `policy` does: by its correction of FCFS and its guards."""

    def __init__(self, env: Any, policy: Policy) -> None:
        super().__init__(
            env, action_space=CorrectionBox(policy.outputs, policy.env_id) if policy.corrects_fcfs else None
        )
        self._actions_from = policy.actions_from

    def reset(self) -> Any:
        self._obs: Any = self.venv.reset()
        return self._obs

    def step_async(self, actions: Any) -> None:
        self.venv.step_async(self._actions_from(self._obs, actions))

    def step_wait(self) -> Any:
        self._obs, *rest = self.venv.step_wait()
        return self._obs, *rest


class _Turns(BaseCallback):
    """Moves the model on to the environment that `env_at` makes for a step, whenever a scenario's turn is over."""

    def __init__(self, env_at: Callable[[int], Any]) -> None:
        super().__init__()
        self._env_at, self._ends = env_at, 0

    def _on_rollout_start(self) -> None:
        if (step := self.model.num_timesteps) >= self._ends:
            self._ends = step + _TURN_STEPS
            self.model.set_env(self._env_at(step), force_reset=False)

    def _on_step(self) -> bool:
        return True


def _with_raw_flags(policy: Policy, flags: list[int]) -> Policy:
    """The same function, with the `decides_*` inputs left as they are, as they tell the learner what applies."""
    (weights, bias), *others = policy.layers
    off, on = (policy.inputs(np.full_like(policy.offset, flag))[flags] for flag in (0, 1))
    offset, scale, folded = policy.offset.copy(), policy.scale.copy(), weights.copy()
    offset[flags], scale[flags], folded[flags] = 0, 1, weights[flags] * (on - off)[:, None]
    return replace(policy, offset=offset, scale=scale, layers=((folded, bias + off @ weights[flags]), *others))


def train_ppo(run: Run) -> None:
    """Train `TwinPPO` up to the run's steps."""
    env_id, rate, kind = run.settings.env_id, run.settings.learning_rate, kind_of(run.settings.env_id)
    init = run.first_network and _with_raw_flags(run.first_network, kind.flags)
    start = init or Policy(*input_scaling_of(run), (), soft=True, corrects_fcfs=True, env_id=env_id)
    space = ScaledBox(start.offset.shape, start.offset, start.scale, start.soft)

    def env_on(scenario: AnyScenario) -> Any:
        env = EBusVecEnv(_ROWS, scenario, env_id)
        return _Scaled(_Acting(env, init) if init else correct_fcfs(env), space)

    def policy(model: TwinPPO) -> Policy:
        return replace(start, layers=tuple(model.policy.layers()))

    model = make_ppo(
        env=env_on(run.scenarios[0]),
        learning_rate=LinearSchedule(rate, rate / 10, 1.0),
        policy_kwargs={"hidden": run.settings.hidden} | ({"most_noise": kind.fine_noise(init)} if init else {}),
        seed=run.settings.seed,
    )
    if init is not None:
        model.policy.set_layers(init.layers)
    turns = [_Turns(lambda step: env_on(run.scenario_at(step)))] if len(run.scenarios) > 1 else []
    reinforce(run, model, policy, _EVALUATIONS, turns)
