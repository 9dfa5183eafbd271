"""Generated networks."""

import pytest

from ebus_gym.scenario import check_scenario, generate_scenario
from tests.support import TERMINAL, play


@pytest.fixture(scope="module")
def generated():
    return [generate_scenario(seed) for seed in range(1000, 1060)]


def test_generated_networks_are_sound(generated):
    for scenario in generated:
        assert all(finding.severity == "warning" for finding in check_scenario(scenario))
        day = play(scenario, env_id=TERMINAL)[1]  # FCFS's same day, in fewer steps
        assert day["min_soc"] > 0 and day.get("punctuality", 1) > 0.3, scenario.name


def test_generated_networks_are_varied(generated):
    lines = [x for scenario in generated for x in scenario.lines]
    assert {1, 2, 9} <= {len(scenario.lines) for scenario in generated} <= set(range(1, 11))
    assert 180 <= min(x.headway_s for x in lines) < 240 and 4800 < max(x.headway_s for x in lines) <= 5400
    for has in (
        lambda s: all(x.departures for x in s.lines),
        lambda s: not any(x.departures for x in s.lines),
        lambda s: len({bool(x.departures) for x in s.lines}) == 2,
        lambda s: any("too few buses" in finding.message for finding in check_scenario(s)),
        lambda s: len(s.prices) > 1,
        lambda s: s.passengers.profile,
        lambda s: s.lines[0].capacity,
    ):
        assert 4 <= sum(bool(has(scenario)) for scenario in generated) <= 50
