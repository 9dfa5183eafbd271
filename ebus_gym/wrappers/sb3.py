"""Parts for Stable-Baselines3's PPO that suit this task, and a recipe made of them. Needs the `train` extra."""

from ebus_gym._errors import require_extra

require_extra("train", "The SB3 parts", "stable_baselines3")

from ebus_gym.wrappers._sb3_buffers import ElapsedTimeBuffer  # noqa: E402
from ebus_gym.wrappers._sb3_buses import FollowBuses  # noqa: E402
from ebus_gym.wrappers._sb3_policies import MaskedPolicy, SteadyPolicy  # noqa: E402
from ebus_gym.wrappers._sb3_recipe import make_ppo  # noqa: E402
from ebus_gym.wrappers._sb3_twins import TwinPPO  # noqa: E402

__all__ = ["ElapsedTimeBuffer", "FollowBuses", "MaskedPolicy", "SteadyPolicy", "TwinPPO", "make_ppo"]

for _part in (ElapsedTimeBuffer, MaskedPolicy, SteadyPolicy):
    _part.__module__ = __name__  # the name under which saved models look for it
