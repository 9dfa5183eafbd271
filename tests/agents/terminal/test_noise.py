"""What noise does on average."""

import pytest

from ebus_gym.agents.terminal.noise import expected_s
from ebus_gym.sim import mean_slowdown


@pytest.mark.parametrize("sigma", [0, 0.1, 0.5])
def test_its_expected_link_time_is_the_simulator_s(sigma):
    for command in (0.5, 1, 1.3, 3):
        assert expected_s(command, 1.2, sigma) == pytest.approx(mean_slowdown(sigma, 1.2, command), rel=1e-4)
