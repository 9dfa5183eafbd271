"""What training knows of each model: a clone's loss, and in a city its guards and the margin on its charges."""

import numpy as np
import pytest
import torch
from pytest import approx

from ebus_gym.agents.training.kinds import kind_of
from ebus_gym.envs import CITY_ENV, MODELS, CityFeature, model_of
from tests.agents.policies.test_network import at_a_site, charging


def labels_of(charges):
    return np.column_stack([np.zeros((len(charges), 2)), charges])


def test_a_clone_gets_the_guards_that_its_teacher_seldom_goes_against():
    def guards(charges, obs=None):
        chosen = kind_of(CITY_ENV).guards_for(at_a_site(len(charges)) if obs is None else obs, labels_of(charges))
        return {name for name, is_kept in chosen.items() if is_kept} - {"keeps_reserve"}

    assert guards([0, -1] * 50 + [0.5, -0.5]) == {"keeps_timetable", "keeps_chargers_busy"}
    assert guards([0, -1, 0.5] * 30) == {"keeps_chargers_busy"}
    assert guards([0, -1, -0.5] * 30) == {"keeps_timetable"}
    assert guards([0, -1] * 50, at_a_site(100, night_load=0.3)) == {"keeps_timetable"}


@pytest.mark.parametrize(
    ("holds", "may_hold", "keeps_timetable"), [(0, False, True), (0.6, True, True), (-1, False, False)]
)
def test_a_clone_may_hold_if_its_teacher_does(holds, may_hold, keeps_timetable):
    obs, labels = np.zeros((10, len(CityFeature))), np.zeros((10, 3))
    obs[:, CityFeature.decides_travel], labels[0, 1] = 1, holds
    guards = kind_of(CITY_ENV).guards_for(obs, labels)
    assert (guards["may_hold"], guards["keeps_timetable"]) == (may_hold, keeps_timetable)


@pytest.mark.parametrize("best", [-0.5, -0.45])
def test_the_margin_is_the_one_that_plays_cheapest(best):
    obs = at_a_site(night=False)
    policy = kind_of(CITY_ENV).finished(charging(-0.5), lambda policy: abs(policy(obs)[0, 2] - best))
    assert policy(obs)[0] == approx([0, 0, best])


@pytest.mark.parametrize("env_id", MODELS)
def test_the_loss_counts_only_the_parts_that_apply(env_id):
    model, loss = model_of(env_id), kind_of(env_id).imitation_loss
    labels = torch.full((1, len(model.action_parts)), 0.3)
    for decided in model.action_parts:
        obs = torch.tensor([[float(name == f"decides_{decided}") for name in model.features]])
        counts = [
            bool(loss(labels - 0.2 * x, labels, obs) > loss(labels, labels, obs)) for x in torch.eye(len(labels.T))
        ]
        assert counts == [part == decided for part in model.action_parts]
