"""What both kinds do through one table."""

import gymnasium as gym
import pytest

from ebus_gym.envs import CITY_ENV, FULL_ENV, EBusChargingEnv
from ebus_gym.scenario import ScenarioWarning

FLAT_NETWORK = {"extends": "paper", "lines": [{"name": "1", "battery_kwh": 10}]}
FLAT_TOWN = {"extends": "town", "sites": [{"name": "Station", "chargers": 0}]}


@pytest.mark.parametrize(
    "make",
    [
        lambda: EBusChargingEnv(FLAT_NETWORK),
        lambda: gym.make_vec(FULL_ENV, 2, scenario=FLAT_NETWORK),
        lambda: gym.make(CITY_ENV, scenario=FLAT_TOWN),
    ],
    ids=["class", "make_vec", "make"],
)
def test_a_warning_points_at_the_line_that_made_the_environment(make):
    with pytest.warns(ScenarioWarning, match="battery") as caught:
        make()
    assert (caught[0].filename, caught[0].lineno) == (__file__, make.__code__.co_firstlineno)
