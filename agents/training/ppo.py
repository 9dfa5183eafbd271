"""The recipe of `make_ppo` as a training run: on one scenario, or on several in turn."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnvWrapper

from ebus_gym.agents.policies import Policy
from ebus_gym.agents.training.run import Run
from ebus_gym.agents.training.shaped import input_scaling_of, reinforce
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.scenario import AnyScenario
from ebus_gym.wrappers import CorrectionBox, ScaledBox, correct_fcfs
from ebus_gym.wrappers.sb3 import TwinPPO, make_ppo

_ROWS, _EVALUATIONS = 64, 8
_TURN_STEPS = 150_000
"""A scenario's turn ends with the first rollout after so many steps."""
_FINE_NOISE = (0.05, 0.005, 0.15)
"""From a policy: the most noise on travel, hold and charge."""


class _Scaled(VecEnvWrapper):
    """By a scaling that is given."""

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
        super().__init__(env, action_space=CorrectionBox(policy.outputs) if policy.corrects_fcfs else None)
        self._actions_from = policy.actions_from

    def reset(self) -> Any:
        self._obs: Any = self.venv.reset()
        return self._obs

    def step_async(self, actions: Any) -> None:
        self.venv.step_async(self._actions_from(self._obs, actions))

    def step_wait(self) -> Any:
        self._obs, *rest = self.venv.step_wait()
        return self._obs, *rest


def _training_env(run: Run, scenario: AnyScenario, space: ScaledBox) -> Any:
    env = EBusVecEnv(_ROWS, scenario, run.settings.env_id)
    return _Scaled(_Acting(env, run.init) if run.init else correct_fcfs(env), space)


class _Turns(BaseCallback):
    def __init__(self, run: Run, space: ScaledBox) -> None:
        super().__init__()
        self._run, self._space, self._ends = run, space, 0

    def _on_rollout_start(self) -> None:
        if (step := self.model.num_timesteps) >= self._ends:
            self._ends = step + _TURN_STEPS
            self.model.set_env(_training_env(self._run, self._run.scenario_at(step), self._space), force_reset=False)

    def _on_step(self) -> bool:
        return True


def _export(run: Run, model: TwinPPO) -> Policy:
    space: Any = model.observation_space
    start = run.init or Policy(space.offset, space.scale, (), soft=True, corrects_fcfs=True)
    return replace(start, layers=tuple(model.policy.layers()))


def _with_raw_flags(policy: Policy) -> Policy:
    """The same function, with the three `decides_*` inputs left as they are, as they tell the learner what applies."""
    (weights, bias), *others = policy.layers
    off, on = (policy.inputs(np.full_like(policy.offset, flag))[:3] for flag in (0, 1))
    offset, scale, folded = policy.offset.copy(), policy.scale.copy(), weights.copy()
    offset[:3], scale[:3], folded[:3] = 0, 1, weights[:3] * (on - off)[:, None]
    return replace(policy, offset=offset, scale=scale, layers=((folded, bias + off @ weights[:3]), *others))


def train_ppo(run: Run) -> None:
    run.init = run.init and _with_raw_flags(run.init)
    offset, scale = input_scaling_of(run)
    space = ScaledBox(offset.shape, offset, scale, soft=run.init is None or run.init.soft)
    rate = run.settings.learning_rate
    model = make_ppo(
        env=_training_env(run, run.scenarios[0], space),
        learning_rate=LinearSchedule(rate, rate / 10, 1.0),
        policy_kwargs={"hidden": run.settings.hidden} | ({"most_noise": _FINE_NOISE} if run.init else {}),
        seed=run.settings.seed,
    )
    if run.init is not None:
        model.policy.set_layers(run.init.layers)
    reinforce(run, model, partial(_export, run), _EVALUATIONS, [_Turns(run, space)] if len(run.scenarios) > 1 else [])
