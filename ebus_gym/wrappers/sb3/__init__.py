"""Parts for Stable-Baselines3's PPO that suit this task, and a recipe made of them. Needs the `train` extra."""
# ruff: noqa: E402

from ebus_gym.errors import require_extra

require_extra("train", "The SB3 parts", "stable_baselines3")

from ebus_gym.wrappers.sb3.adapter import Sb3Wrapper
from ebus_gym.wrappers.sb3.credit import ElapsedTimeBuffer, FollowBuses
from ebus_gym.wrappers.sb3.policies import MaskedPolicy, SteadyPolicy
from ebus_gym.wrappers.sb3.twins import TwinPPO, make_ppo

__all__ = ["ElapsedTimeBuffer", "FollowBuses", "MaskedPolicy", "SteadyPolicy", "TwinPPO", "make_ppo"]

for _part in (ElapsedTimeBuffer, FollowBuses, MaskedPolicy, SteadyPolicy, TwinPPO):
    _part.__module__ = __name__  # the name under which saved models look for it
