"""What a city's clone has beside its network: the guards that suit its teacher, and a margin on its charges."""

import numpy as np
import pytest
from pytest import approx

from ebus_gym.agents.policies import Policy
from ebus_gym.agents.training.kinds import kind_of
from ebus_gym.envs import CITY_ENV
from ebus_gym.envs import CityFeature as F

WIDTH = len(F)


def at_a_site(count=1, night=True, night_load=1.0):
    obs = np.zeros((count, WIDTH), np.float32)
    obs[:, [F.decides_charge, F.at_night_stand, F.night_load]] = 1, night, night_load
    return obs


def charging(charge, **guards):
    layers = ((np.zeros((WIDTH, 3), np.float32), np.float32([0, 0, charge])),)
    return Policy.from_bytes(Policy(np.zeros(WIDTH), np.ones(WIDTH), layers, **guards).to_bytes())


def labels_of(charges):
    return np.column_stack([np.zeros((len(charges), 2)), charges])


@pytest.mark.parametrize(("asked", "taken"), [(-0.99, -1), (-0.6, 0), (0.4, 0.4)])
def test_in_a_busy_night_a_guarded_bus_charges_for_the_whole_quarter_hour_or_not_at_all(asked, taken):
    policy = charging(asked, keeps_chargers_busy=True)
    assert policy(at_a_site())[0, 2] == approx(taken)
    for other in (at_a_site(night=False), at_a_site(night_load=0.3)):
        assert policy(other)[0, 2] == approx(asked)


def test_a_clone_gets_the_guards_that_its_teacher_seldom_goes_against():
    def guards(charges, obs=None):
        chosen = kind_of(CITY_ENV).guards_for(at_a_site(len(charges)) if obs is None else obs, labels_of(charges))
        return {name for name, is_kept in chosen.items() if is_kept} - {"keeps_reserve"}

    assert guards([0, -1] * 50 + [0.5, -0.5]) == {"keeps_timetable", "keeps_chargers_busy"}
    assert guards([0, -1, 0.5] * 30) == {"keeps_chargers_busy"}
    assert guards([0, -1, -0.5] * 30) == {"keeps_timetable"}
    assert guards([0, -1] * 50, at_a_site(100, night_load=0.3)) == {"keeps_timetable"}


@pytest.mark.parametrize("best", [-0.5, -0.45])
def test_the_margin_is_the_one_that_plays_cheapest(best):
    obs = at_a_site(night=False)
    policy = kind_of(CITY_ENV).finished(charging(-0.5), lambda policy: abs(policy(obs)[0, 2] - best))
    assert policy(obs)[0] == approx([0, 0, best])
