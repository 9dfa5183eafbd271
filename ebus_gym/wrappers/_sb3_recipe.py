"""The recipe that learns on every scenario of either model, put together from its parts."""

from typing import Any

from stable_baselines3.common.utils import LinearSchedule

from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.scenario import ScenarioLike
from ebus_gym.wrappers._correction import correct_fcfs
from ebus_gym.wrappers._sb3_policies import SteadyPolicy
from ebus_gym.wrappers._sb3_twins import TwinPPO
from ebus_gym.wrappers._scaling import scale_observation

_ROWS = 64


def make_ppo(scenario: ScenarioLike = "paper", *, env: Any = None, **settings: Any) -> TwinPPO:
    """A model that starts as FCFS. Call its `learn`, and its `save` for a zip that `ebus benchmark` plays.

    `env` replaces the wrapped `EBusVecEnv` on `scenario`, and `settings` are any of `PPO`'s.
    """
    env = scale_observation(correct_fcfs(EBusVecEnv(_ROWS, scenario)), soft=True) if env is None else env
    usual: dict[str, Any] = {
        "policy": SteadyPolicy,
        "learning_rate": LinearSchedule(3e-3, 3e-4, 1.0),
        "clip_range": 0.3,
        "n_steps": 256,
        "batch_size": 1024,
        "n_epochs": 1,
        "vf_coef": 0.0,
        "normalize_advantage": False,
        "device": "cpu",
    }
    return TwinPPO(env=env, **(usual | settings))
