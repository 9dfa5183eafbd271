"""TorchRL collects from the native vector environment. It is no dependency, so these tests skip without it."""

import gymnasium as gym
import pytest

from ebus_gym.wrappers import discrete_actions, keep_reserve, relative_reward, scale_observation
from tests.city_support import CITY, quiet

pytest.importorskip("torchrl")


def wrapped(env):
    return scale_observation(discrete_actions(keep_reserve(relative_reward(env))))


@pytest.mark.parametrize(
    ("wrap", "mode", "options"),
    [(lambda env: env, "SameStep", {}), (wrapped, "Disabled", {"cost_parts": True, "observation": "fleet"})],
)
def test_its_collector_gets_what_a_single_environment_gives_across_days(wrap, mode, options):
    from torchrl.collectors import Collector
    from torchrl.envs import GymWrapper

    town = quiet(["06:00"], ["06:30"], prices=[{"start": "00:00", "per_kwh": 0.1}, {"start": "07:00", "per_kwh": 0.2}])
    envs = wrap(gym.make_vec(CITY, 2, scenario=[town, town], autoreset_mode=mode, **options))
    collector = Collector(GymWrapper(envs, categorical_action_encoding=True), None, frames_per_batch=160)
    steps, single = next(iter(collector))[1], wrap(gym.make(CITY, scenario=town, **options))
    single.reset()  # nothing in this town is left to chance
    for step in steps:
        _, reward, ended, *_ = single.step(step["action"].numpy())
        assert (step["next", "reward"].item(), step["next", "done"].item()) == (pytest.approx(reward, abs=1e-5), ended)
        if ended:
            single.reset()
    assert steps["next", "done"].sum() > 1
